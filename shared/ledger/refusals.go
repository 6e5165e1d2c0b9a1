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
