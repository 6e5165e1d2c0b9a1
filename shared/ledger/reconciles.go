package ledger

import (
	"context"
	"encoding/json"
	"errors"
	"time"

	"github.com/jackc/pgx/v5"

	"varco/shared/postgres"
)

// Progress is how far a reconcile has come, and what it has found.
type Progress struct {
	Listed     bool   `json:"listed,omitempty"`     // the target's entries were searched for orphans
	FirstLoad  bool   `json:"first_load,omitempty"` // whoever is new is expected
	After      string `json:"after,omitempty"`      // the last subject compared
	Compared   int    `json:"compared"`
	Drifted    int    `json:"drifted"`    // subjects that need a write
	Unrecorded int    `json:"unrecorded"` // right on the target, but Varco's own record is missing or old
	Unplanned  int    `json:"unplanned"`  // subjects whose record is wrong
	Queued     int    `json:"queued"`
	Orphans    int    `json:"orphans"`
}

// A Reconciliation is a target's latest reconcile, or the one under way.
type Reconciliation struct {
	Requested  bool      `json:"requested"` // since it started, by a TRUNCATE or the schedule
	StartedAt  time.Time `json:"started_at,omitzero"`
	FinishedAt time.Time `json:"finished_at,omitzero"`
	Progress
	Error string `json:"error,omitempty"`
}

// Unfinished reports whether there is a reconcile to continue.
func (r Reconciliation) Unfinished() bool { return !r.StartedAt.IsZero() && r.FinishedAt.IsZero() }

// An Orphan is an entry in one of Varco's containers that matches nobody.
type Orphan struct {
	EntryID string `json:"entry_id"`
	DN      string `json:"dn"`
}

// NewOrphan returns an entry of any kind of target, with what people call it.
func NewOrphan(entryID, name string) Orphan { return Orphan{entryID, name} }

// Name returns what people call the entry. On a directory that is its DN.
func (o Orphan) Name() string { return o.DN }

// MarshalJSON gives the name under both its names.
func (o Orphan) MarshalJSON() ([]byte, error) {
	type plain Orphan
	return json.Marshal(struct {
		plain
		Name string `json:"name"`
	}{plain(o), o.Name()})
}

// Reconciliation returns target's latest reconcile.
func (l *Ledger) Reconciliation(ctx context.Context, target string) (r Reconciliation, err error) {
	err = l.db.Scan(ctx, statement("reconcile-state"), []any{target}, &r.Requested, moment(&r.StartedAt), moment(&r.FinishedAt), &r.Progress, text(&r.Error))
	return r, err
}

// RequestReconcile asks for target to be reconciled by whoever next looks.
func (l *Ledger) RequestReconcile(ctx context.Context, target string) error {
	_, err := l.db.Exec(ctx, `UPDATE varco.target SET reconcile_requested_at = now() WHERE name = $1`, target)
	return err
}

// ErrReconciling says that another process is reconciling the target.
var ErrReconciling = errors.New("another reconcile of this target is running; see varco status")

// LockReconcile makes this process the only one that reconciles target, until
// it calls release or does not call alive for five minutes.
func (l *Ledger) LockReconcile(ctx context.Context, target string) (alive func() error, release func(), err error) {
	return l.Monopolise(ctx, "reconcile "+target, ErrReconciling)
}

// Monopolise is [Ledger.LockReconcile] for any work that has a name. Its error is taken if another process has that.
func (l *Ledger) Monopolise(ctx context.Context, name string, taken error) (alive func() error, release func(), err error) {
	tx, err := l.db.Begin(ctx, "BEGIN; SET LOCAL idle_in_transaction_session_timeout = '5min'")
	if err != nil {
		return nil, nil, err
	}
	release = func() { postgres.Rollback(ctx, tx) }
	locked, err := tryLock(ctx, tx, `SELECT pg_try_advisory_xact_lock(hashtextextended('varco ' || $1, 0))`, name)
	if err == nil && !locked {
		err = taken
	}
	if err != nil {
		release()
		return nil, nil, err
	}
	alive = func() error {
		_, err := tx.Exec(ctx, "SELECT")
		return err
	}
	return alive, release, nil
}

// StartReconcile forgets target's previous progress.
func (l *Ledger) StartReconcile(ctx context.Context, target string) error {
	_, err := l.db.Exec(ctx, statement("reconcile-start"), target)
	return err
}

// A Checkpoint is one step of a reconcile.
type Checkpoint struct {
	Progress
	Candidates []Orphan // with the first step: the entries that no account has
	Matched    []string // the ids of candidates that turned out to be somebody's
	Differing  []string // subjects to queue
}

// SaveCheckpoint queues the subjects that differ and saves the progress, both
// or neither. It returns how many it queued.
func (l *Ledger) SaveCheckpoint(ctx context.Context, target string, c Checkpoint) (queued int, err error) {
	err = l.db.Transact(ctx, begin, func(tx pgx.Tx) error {
		if len(c.Differing) > 0 {
			retried, err := tx.Exec(ctx, statement("retry-failed"), target, c.Differing, nil)
			if err != nil {
				return err
			}
			added, err := tx.Exec(ctx, statement("enqueue-drift"), target, c.Differing, c.FirstLoad)
			if err != nil {
				return err
			}
			queued = int(retried.RowsAffected() + added.RowsAffected())
			c.Queued += queued
		}
		var writes pgx.Batch
		if queued == 0 { // if the server loses this, the page is only compared again
			writes.Queue("SET LOCAL synchronous_commit = off")
		}
		if c.Compared == 0 {
			queueOrphans(&writes, target, false, c.Candidates)
		}
		writes.Queue(`DELETE FROM varco.orphan WHERE target = $1 AND NOT confirmed AND entry_id = ANY ($2)`, target, c.Matched)
		writes.Queue(`UPDATE varco.reconcile SET progress = $2, error = NULL WHERE target = $1`, target, c.Progress)
		return tx.SendBatch(ctx, &writes).Close()
	})
	return queued, err
}

// FinishReconcile publishes target's orphans. Unresolved changes close once
// all of targets have been compared since they were recorded.
func (l *Ledger) FinishReconcile(ctx context.Context, target string, p Progress, orphans []Orphan, targets []string) error {
	var writes pgx.Batch
	queueOrphans(&writes, target, false, nil)
	queueOrphans(&writes, target, true, orphans)
	writes.Queue(`UPDATE varco.reconcile SET progress = $2, error = NULL, finished_at = now(), covers_until = started_at WHERE target = $1`, target, p)
	writes.Queue(statement("cover-unresolved"), targets)
	return l.db.Transact(ctx, begin, func(tx pgx.Tx) error { return tx.SendBatch(ctx, &writes).Close() })
}

func queueOrphans(writes *pgx.Batch, target string, confirmed bool, orphans []Orphan) {
	writes.Queue(`DELETE FROM varco.orphan WHERE target = $1 AND confirmed = $2`, target, confirmed)
	writes.Queue(statement("save-candidates"), target, confirmed,
		column(orphans, func(o *Orphan) string { return o.EntryID }), column(orphans, func(o *Orphan) string { return o.DN }))
}

// FailReconcile notes why target's reconcile stopped. The next one continues it.
func (l *Ledger) FailReconcile(ctx context.Context, target string, cause error) error {
	_, err := l.db.Exec(ctx, `UPDATE varco.reconcile SET error = $2 WHERE target = $1`, target, storable(cause.Error()))
	return err
}

// Orphans returns those of target's last finished reconcile or, if confirmed is
// false, the candidates of the one under way.
func (l *Ledger) Orphans(ctx context.Context, target string, confirmed bool, page Page) ([]Orphan, error) {
	const sql = `SELECT entry_id, dn FROM varco.orphan WHERE target = $1 AND confirmed = $2 ORDER BY entry_id LIMIT nullif($3, 0) OFFSET $4`
	orphans, err := postgres.Collect(ctx, l.db, pgx.RowToStructByPos[Orphan], sql, target, confirmed, page.Limit, page.Offset)
	for i := range orphans {
		l.db.Unspell(&orphans[i].EntryID, &orphans[i].DN)
	}
	return orphans, err
}
