package ledger

import (
	"context"
	"errors"

	"github.com/jackc/pgx/v5"

	"varco/shared/postgres"
)

// HasRows is the trait of a view that is not empty. The others are names of columns.
const HasRows = "rows"

// ViewTraits returns what target's view has been seen to have.
func (l *Ledger) ViewTraits(ctx context.Context, target, view string) ([]string, error) {
	traits, err := postgres.Collect(ctx, l.db, pgx.RowTo[string], statement("view-traits"), target, view)
	if isMissing(err) {
		err = ErrNotMigrated
	}
	return traits, err
}

// NoteViewTraits adds to what target's view has been seen to have.
func (l *Ledger) NoteViewTraits(ctx context.Context, target, view string, traits []string) error {
	_, err := l.db.Exec(ctx, statement("note-view-traits"), target, view, traits)
	return err
}

// FeedsMany reports whether target has more working accounts than could all leave for good reasons.
func (l *Ledger) FeedsMany(ctx context.Context, target string) (many bool, err error) {
	err = l.db.Scan(ctx, statement("feeds-many"), []any{target, smallSite}, &many)
	return many, err
}

// Reloading returns a table that tx has read and that, as far as tx can see, has
// been truncated and not yet filled again; or nothing.
func Reloading(ctx context.Context, tx pgx.Tx) (table string, err error) {
	if err = tx.QueryRow(ctx, statement("reloading")).Scan(&table); errors.Is(err, pgx.ErrNoRows) {
		err = nil
	}
	return table, err
}

// EndReloads notes which truncated tables have been filled again, and reports
// whether any has. Snapshots that are taken afterwards may read those.
func (l *Ledger) EndReloads(ctx context.Context) (ended bool, err error) {
	err = l.db.Yield(ctx, begin, 0, func(tx pgx.Tx) error {
		return tx.QueryRow(ctx, `SELECT varco.end_reloads()`).Scan(&ended)
	})
	if errors.Is(err, postgres.ErrGaveWay) {
		return false, nil
	}
	return ended, err
}
