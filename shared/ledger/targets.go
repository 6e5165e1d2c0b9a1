package ledger

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/jackc/pgx/v5"
)

// Health says whether a target may be contacted.
type Health struct {
	Paused     bool      `json:"paused"`
	DownSince  time.Time `json:"down_since,omitzero"`
	DownReason string    `json:"down_reason,omitempty"`
	ProbeDue   bool      `json:"-"`
}

// Down reports whether the last attempt to reach the target failed.
func (h Health) Down() bool { return !h.DownSince.IsZero() }

func (h *Health) columns() []any {
	return []any{&h.Paused, moment(&h.DownSince), text(&h.DownReason), &h.ProbeDue}
}

// Health returns target's health.
func (l *Ledger) Health(ctx context.Context, target string) (h Health, err error) {
	err = l.db.Scan(ctx, statement("health"), []any{target}, h.columns()...)
	return h, renamedIfMissing(err)
}

// renamedIfMissing explains the error of a statement that found no row of the target's.
func renamedIfMissing(err error) error {
	if errors.Is(err, pgx.ErrNoRows) {
		return fmt.Errorf("%w: it has been renamed or forgotten; restart this process with the present settings", ErrNoTarget)
	}
	return err
}

// OfferProbe reports whether this dispatcher is the one to send a probe to a target that is down.
func (l *Ledger) OfferProbe(ctx context.Context, target string) (bool, error) {
	tag, err := l.db.Exec(ctx, statement("offer-probe"), target)
	return tag.RowsAffected() > 0, err
}

// TakeProbe reports whether it is this worker's turn to try a target that is down. With
// [Batch.LockProbe] that is one at a time, so a wrong password costs one bind, not one per student.
func (l *Ledger) TakeProbe(ctx context.Context, target string) (bool, error) {
	tag, err := l.db.Exec(ctx, statement("take-probe"), target)
	return tag.RowsAffected() > 0, err
}

// SetPaused stops or resumes all work on target. Its changes keep queueing.
func (l *Ledger) SetPaused(ctx context.Context, target string, paused bool) error {
	_, err := l.db.Exec(ctx, `UPDATE varco.target SET paused = $2 WHERE name = $1`, target, paused)
	return err
}

// Status is a target's health and backlog.
type Status struct {
	Target string `json:"target"`
	Health
	Waiting        int       `json:"waiting"`  // deliveries not yet tried
	Retrying       int       `json:"retrying"` // deliveries awaiting another attempt
	RetryReason    string    `json:"retry_reason,omitempty"`
	Oldest         time.Time `json:"oldest,omitzero"`        // the earliest change among both
	Failed         int       `json:"failed"`                 // subjects
	Held           int       `json:"held"`                   // subjects
	HeldChanges    int       `json:"held_changes,omitempty"` // of those, for an unannounced change
	Allowance      int       `json:"allowance,omitempty"`
	AllowanceUntil time.Time `json:"allowance_until,omitzero"`
}

// Troubled reports whether anything needs an operator, or another attempt.
func (s Status) Troubled() bool { return s.Down() || s.Retrying+s.Failed+s.Held > 0 }

// HeldNoun is what to call the things that are held: "removal" if they all are, and otherwise "change".
func (s Status) HeldNoun() string {
	if s.HeldChanges > 0 {
		return "change"
	}
	return "removal"
}

// Status returns target's health and backlog.
func (l *Ledger) Status(ctx context.Context, target string) (Status, error) {
	s := Status{Target: target}
	err := l.db.Scan(ctx, statement("status"), []any{target}, &s.Paused, moment(&s.DownSince), text(&s.DownReason),
		&s.Allowance, moment(&s.AllowanceUntil), &s.Waiting, &s.Retrying, moment(&s.Oldest), text(&s.RetryReason), &s.Failed, &s.Held, &s.HeldChanges)
	return s, renamedIfMissing(err)
}

// Intake is the state of the first level, which all targets share.
type Intake struct {
	New              int       `json:"new"`
	Oldest           time.Time `json:"oldest,omitzero"`
	Unresolved       int       `json:"unresolved"` // changes whose subject could not be found
	UnresolvedReason string    `json:"unresolved_reason,omitempty"`
	LastRun          time.Time `json:"last_run,omitzero"` // of the dispatcher
}

// Intake returns the state of the first level.
func (l *Ledger) Intake(ctx context.Context) (i Intake, err error) {
	err = l.db.Scan(ctx, statement("intake"), nil, &i.New, moment(&i.Oldest), &i.Unresolved, text(&i.UnresolvedReason), moment(&i.LastRun))
	return i, err
}
