package ledger

import (
	"context"
	"time"

	"github.com/jackc/pgx/v5"

	"varco/shared/postgres"
)

// A Run is one execution of the dispatcher or the notifier.
type Run struct {
	ID      int64  `json:"id"`
	Kind    string `json:"kind"`
	Changes int    `json:"changes"` // taken, or recorded by the notifier
	Sent    int    `json:"sent"`    // deliveries that a queue accepted
}

// RecordRun runs work and keeps a record of it. A run that was killed keeps its
// start and has no end.
func (l *Ledger) RecordRun(ctx context.Context, kind string, work func(*Run) error) (Run, error) {
	run := Run{Kind: kind}
	short, cancel := context.WithTimeout(ctx, 15*time.Second)
	defer cancel()
	ids, err := postgres.CollectAfter(short, l.db, catchUp, pgx.RowTo[int64], `INSERT INTO varco.run (kind) VALUES ($1) RETURNING id`, kind)
	if err != nil {
		return run, err
	}
	run.ID = ids[0]
	failure := work(&run)
	var reason string
	if failure != nil && ctx.Err() == nil {
		reason = storable(failure.Error())
	}
	short, cancel = context.WithTimeout(context.WithoutCancel(ctx), 5*time.Second)
	defer cancel()
	_, err = l.db.Exec(short, `UPDATE varco.run SET finished_at = now(), changes = $2, sent = $3, error = $4 WHERE id = $1`,
		run.ID, run.Changes, run.Sent, null(reason))
	if failure != nil {
		return run, failure
	}
	return run, err
}

const auditSQL = `INSERT INTO varco.audit (actor, action, target, detail) VALUES ($1, $2, $3, $4)`

// Audit records that an operator did something.
func (l *Ledger) Audit(ctx context.Context, actor, action, target, detail string) error {
	_, err := l.db.Exec(ctx, auditSQL, storable(actor), action, target, storable(detail))
	return err
}

// AuditIn is [Ledger.Audit] in the caller's transaction.
func AuditIn(ctx context.Context, tx pgx.Tx, actor, action, target, detail string) error {
	_, err := tx.Exec(ctx, auditSQL, storable(actor), action, target, storable(detail))
	return err
}
