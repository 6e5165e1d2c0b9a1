package catalogue

import (
	"context"
	"errors"
	"strings"
	"time"

	"github.com/jackc/pgx/v5"

	"varco/shared/ledger"
	"varco/shared/postgres"
	"varco/shared/terminal"
)

// An Operation is a line of the catalogue's log.
type Operation struct {
	At          time.Time `json:"at"`
	Actor       string    `json:"actor"`
	Action      string    `json:"action"`
	Application string    `json:"application"`
	Detail      string    `json:"detail"` // or why it was refused
	Refused     bool      `json:"refused"`
}

func (op Operation) columns() []any {
	name := terminal.Clip(op.Application, MaxName)
	return []any{postgres.Storable(op.Actor), postgres.Storable(op.Action), postgres.Storable(name), postgres.Storable(op.Detail), op.Refused}
}

// commit does work and records op, or does neither.
func (c *Catalogue) commit(ctx context.Context, op Operation, work func(pgx.Tx) error) error {
	return c.DB.Transact(ctx, "BEGIN", func(tx pgx.Tx) error {
		if err := work(tx); err != nil {
			return err
		}
		return op.record(ctx, tx)
	})
}

// record writes to the audit too, which keeps it for good.
func (op Operation) record(ctx context.Context, tx pgx.Tx) error {
	if _, err := tx.Exec(ctx, statement("log"), op.columns()...); err != nil {
		return err
	}
	return ledger.AuditIn(ctx, tx, op.Actor, op.Action, InAudit, op.Application+": "+op.Detail)
}

// InAudit is what the audit has in a target's place for an operation, whose detail may tell of a draft.
const InAudit = "the catalogue"

// NoteRefusal logs op if *err is a [RefusalError]. It takes pointers so that it can be deferred.
func (c *Catalogue) NoteRefusal(ctx context.Context, op *Operation, err *error) {
	if refusal, ok := errors.AsType[*RefusalError](*err); ok {
		c.Refused(ctx, *op, refusal.Reason)
	}
}

// Refused logs an operation that was not done. A refusal stands whether or not that works.
func (c *Catalogue) Refused(ctx context.Context, op Operation, reason string) {
	ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), tryTime)
	defer cancel()
	op.Detail, op.Refused = reason, true
	_, _ = c.DB.Exec(ctx, statement("log"), op.columns()...)
}

// Log returns operations, newest first: those on one application unless that is empty, and perhaps only the refused ones.
func (c *Catalogue) Log(ctx context.Context, application string, onlyRefused bool, page ledger.Page) ([]Operation, error) {
	return postgres.Collect(ctx, c.DB, func(row pgx.CollectableRow) (Operation, error) {
		op, err := pgx.RowToStructByPos[Operation](row)
		c.DB.Unspell(&op.Actor, &op.Application, &op.Detail)
		return op, err
	}, statement("read-log"), postgres.Storable(strings.TrimSpace(application)), onlyRefused, page.Limit, page.Offset)
}
