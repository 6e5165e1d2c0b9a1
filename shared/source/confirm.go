package source

import (
	"context"
	_ "embed"
	"errors"
	"fmt"

	"github.com/jackc/pgx/v5"

	"varco/shared/postgres"
)

var (
	//go:embed altered.sql
	alteredSQL string
	//go:embed outdated.sql
	outdatedSQL string
)

var errOutdated = errors.New("a migration has changed the view's columns")

// descriptions are those that one read has relied on.
type descriptions struct{ of map[*View]*shape }

// confirm returns an error if what tx has read cannot be believed. Neither case is
// an error to PostgreSQL: a rewritten table has no rows, and a key of a new type matches nobody.
func (d *descriptions) confirm(ctx context.Context, tx pgx.Tx) error {
	var views, signatures []string
	for _, s := range d.of {
		for _, r := range []relation{s.main, s.groups} {
			if r.columns != nil {
				views, signatures = append(views, r.sql), append(signatures, r.signature)
			}
		}
	}
	var altered, outdated bool
	var questions pgx.Batch
	questions.Queue(alteredSQL).QueryRow(func(row pgx.Row) error { return row.Scan(&altered) })
	questions.Queue(outdatedSQL, views, signatures).QueryRow(func(row pgx.Row) error { return row.Scan(&outdated) })
	switch err := tx.SendBatch(ctx, &questions).Close(); {
	case err != nil:
		return err
	case altered:
		return fmt.Errorf("a migration altered a table while it was being read; %w", postgres.ErrGaveWay)
	case outdated:
		return errOutdated
	}
	return nil
}

// forget has each view described again.
func (d *descriptions) forget() {
	for view := range d.of {
		view.shape.Store(nil)
	}
}
