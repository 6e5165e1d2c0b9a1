package ledger

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/jackc/pgx/v5"
)

// ErrBothHaveEntries says that a relink would leave one of two entries to nobody.
var ErrBothHaveEntries = errors.New("both keys have an entry")

// Relink hands a subject's accounts, exceptions, grants and notices on the targets to another key, all or none, and queues both keys.
// It returns the targets on which there was an account or an exception to hand over.
func (l *Ledger) Relink(ctx context.Context, targets []string, from, to string) (moved []string, err error) {
	err = l.withoutWorkers(ctx, slices.Sorted(slices.Values(targets)), func(tx pgx.Tx) error {
		rows, _ := tx.Query(ctx, statement("relink-clash"), targets, from, to)
		if clashes, err := pgx.CollectRows(rows, pgx.RowTo[string]); err != nil {
			return err
		} else if len(clashes) > 0 {
			return fmt.Errorf("%w on %s", ErrBothHaveEntries, strings.Join(clashes, ", "))
		}
		if _, err := tx.Exec(ctx, statement("relink-clear"), targets, from, to); err != nil {
			return err
		}
		rows, _ = tx.Query(ctx, statement("relink-without-account"), targets, from, to)
		if moved, err = pgx.CollectRows(rows, pgx.RowTo[string]); err != nil {
			return err
		}
		rows, _ = tx.Query(ctx, statement("relink"), targets, from, to, Replay)
		if moved, err = pgx.AppendRows(moved, rows, pgx.RowTo[string]); err != nil || len(moved) == 0 {
			return err
		}
		slices.Sort(moved)
		var writes pgx.Batch
		writes.Queue(statement("relink-exceptions"), moved, from, to)
		for _, table := range []string{"app_grant", "notice"} {
			writes.Queue("UPDATE varco."+table+" SET subject = $3 WHERE subject = $2 AND target = ANY ($1)", moved, from, to)
		}
		return tx.SendBatch(ctx, &writes).Close()
	})
	return moved, err
}
