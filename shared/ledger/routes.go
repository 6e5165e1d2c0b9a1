package ledger

import (
	"context"
	"errors"
	"fmt"

	"github.com/jackc/pgx/v5"

	"varco/shared/config"
	"varco/shared/postgres"
)

// Enrol has changes fan out to targets from now on, whichever process takes them.
// With replace, their types take the place of those that they were enrolled with.
func (l *Ledger) Enrol(ctx context.Context, targets []*config.Target, replace bool) error {
	var writes pgx.Batch
	for _, t := range targets {
		writes.Queue(statement("enrol"), t.Name, t.Types, replace)
	}
	return l.db.Transact(ctx, "BEGIN", func(tx pgx.Tx) error { return tx.SendBatch(ctx, &writes).Close() })
}

// Enrolled returns the names of the targets that changes fan out to.
func (l *Ledger) Enrolled(ctx context.Context) ([]string, error) {
	return postgres.Collect(ctx, l.db, pgx.RowTo[string], `SELECT target FROM varco.route ORDER BY target`)
}

// An OtherTarget is one that has work, and that the settings lack.
type OtherTarget struct {
	Name              string
	Waiting, Accounts int
}

// OtherTargets returns the targets that have work, but for those named.
func (l *Ledger) OtherTargets(ctx context.Context, names []string) ([]OtherTarget, error) {
	return postgres.Collect(ctx, l.db, pgx.RowToStructByPos[OtherTarget], statement("other-targets"), names)
}

// ErrNoTarget says that the database does not know a target.
var ErrNoTarget = errors.New("the database has no target of that name")

// targetTables are those whose column "target" says whose a row is. The audit keeps the names of its day.
func targetTables() []string {
	return []string{
		"account", "delivery", "failure", "removal", "unannounced", "preview", "refusal", "tally", "reconcile", "orphan", "route", "view_trait", "process",
		"exception", "app_grant", "application", "notice",
	}
}

// RenameTarget gives all that is known of a target to another name. What that name has gathered meanwhile is merged in.
func (l *Ledger) RenameTarget(ctx context.Context, from, to string) error {
	return l.withoutWorkers(ctx, []string{from, to}, func(tx pgx.Tx) error {
		var clashes, entries int
		if err := tx.QueryRow(ctx, statement("rename-clashes"), from, to).Scan(&clashes, &entries); err != nil {
			return err
		} else if 2*clashes > entries {
			return fmt.Errorf("%s has made entries of its own for most people who have one on %s (%d of them), so it is another target; keep it and forget %[2]s, or the other way round", to, from, clashes)
		}
		var writes pgx.Batch
		writes.Queue(statement("rename-merge"), from, to, writtenMark)
		writes.Queue(statement("rename-clear"), from, to)
		for _, table := range append(targetTables(), "change") {
			writes.Queue("UPDATE varco."+table+" SET target = $2 WHERE target = $1", from, to)
		}
		writes.Queue(statement("rename-finish"), from, to)
		return tx.SendBatch(ctx, &writes).Close()
	})
}

// ForgetTarget deletes all that is known of a target. Its entries stay where they are.
func (l *Ledger) ForgetTarget(ctx context.Context, name string) error {
	return l.withoutWorkers(ctx, []string{name}, func(tx pgx.Tx) error {
		var writes pgx.Batch
		for _, table := range targetTables() {
			writes.Queue("DELETE FROM varco."+table+" WHERE target = $1", name)
		}
		writes.Queue(`DELETE FROM varco.target WHERE name = $1`, name)
		return tx.SendBatch(ctx, &writes).Close()
	})
}

// withoutWorkers runs work while no batch of the targets, and no fan-out, is under way. The first target must exist.
func (l *Ledger) withoutWorkers(ctx context.Context, targets []string, work func(pgx.Tx) error) error {
	return l.db.Transact(ctx, "BEGIN", func(tx pgx.Tx) error {
		for _, name := range append(targets, fanOutLock) {
			if _, err := tx.Exec(ctx, statement("lock-target"), name); err != nil {
				return err
			}
		}
		if tag, err := tx.Exec(ctx, `SELECT FROM varco.target WHERE name = $1`, targets[0]); err != nil {
			return err
		} else if tag.RowsAffected() == 0 {
			return fmt.Errorf("%s: %w", targets[0], ErrNoTarget)
		}
		return work(tx)
	})
}

// fanOutLock is a name that no target has.
const fanOutLock = ""
