package ledger

import (
	"context"

	"github.com/jackc/pgx/v5"
)

// A Refusal is a target's latest of one subject, where the record or the target may have been at fault.
type Refusal struct {
	Subject   string
	Sign      string // the same for refusals that are alike
	Witnessed bool   // the target has accepted somebody else since
	Retry     bool   // when it does, the subject's failure is to be tried again
}

// Refusals returns those of subjects, and others with these signs that no acceptance has followed.
func (l *Ledger) Refusals(ctx context.Context, target string, subjects, signs []string) ([]Refusal, error) {
	return collect(ctx, l, pgx.RowToStructByPos[Refusal], "refusals", target, subjects, signs)
}

// Unrefused returns up to limit subjects who have access, wait for target, and have not been refused by it.
func (l *Ledger) Unrefused(ctx context.Context, target string, limit int) ([]string, error) {
	return collect(ctx, l, pgx.RowTo[string], "unrefused", target, limit)
}

// ProbeFirst puts subjects at the head of those that target, which is down, is tried with.
func (l *Ledger) ProbeFirst(ctx context.Context, target string, subjects []string) error {
	_, err := l.db.Exec(ctx, statement("probe-first"), target, subjects)
	return err
}
