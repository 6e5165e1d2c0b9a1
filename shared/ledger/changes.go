package ledger

import (
	"context"
	"errors"
	"strings"
	"time"

	"github.com/jackc/pgx/v5"

	"varco/shared/config"
	"varco/shared/postgres"
)

// The operations of the changes that operators ask for.
const (
	Resync = "resync" // may create an entry, like an insert in the source
	Replay = "replay"
)

// The operations of the changes that grants and notices ask for. Their types are GRANT and NOTICE.
const (
	Grant  = "grant"
	Revoke = "revoke" // by hand, or at the grant's end
	Notice = "notice"
)

// firstLoad is the operation of a reconcile that fills a target.
const firstLoad = "load"

// ownOperations are those that announce nothing: by which Varco has itself look at somebody, and exceptions and grants, which say nothing of the view.
func ownOperations() []string {
	return []string{"due", "reconcile", "recheck", firstLoad, blockOperation, unblockOperation, extendOperation, unextendOperation, Grant, Revoke, Notice}
}

// operatorsOperations are those that announce, and do not come from the source.
func operatorsOperations() []string {
	return []string{Resync, Replay}
}

// A Request asks for subjects to be looked at on one target.
type Request struct {
	Operation     string
	Subjects      []string
	Bulk          bool
	ForcePassword bool
}

// Enqueue records a first-level change for each subject of the request.
func (l *Ledger) Enqueue(ctx context.Context, target string, r Request) error {
	_, err := l.db.Exec(ctx, statement("enqueue"), target, r.Operation, r.Subjects, r.Bulk, r.ForcePassword, strings.ToUpper(r.Operation))
	return err
}

// liveRequest is the most subjects that a request may name and still go ahead of bulk work.
const liveRequest = 100

// IsBulk reports whether the request waits behind live changes: it says so, or names many.
func (r Request) IsBulk() bool { return r.Bulk || len(r.Subjects) > liveRequest }

// EnqueueIn is [Ledger.Enqueue] in the caller's transaction, for changes of the given type.
func EnqueueIn(ctx context.Context, tx pgx.Tx, target, changeType string, r Request) error {
	_, err := tx.Exec(ctx, statement("enqueue"), target, r.Operation, r.Subjects, r.IsBulk(), r.ForcePassword, changeType)
	return err
}

// A Summons is a change that the operator's own process is about to deliver.
type Summons struct {
	Type, Operation, Subject string
	Target                   string   // empty for all of Targets, and all that are enrolled
	Targets                  []string // of this process
}

// Summon records the change and its deliveries in the caller's transaction, in which it must come before any other lock.
func Summon(ctx context.Context, tx pgx.Tx, s Summons) error {
	var writes pgx.Batch
	writes.Queue(statement("share-targets"), fanOutLock)
	writes.Queue(statement("summon"), s.Subject, s.Target, s.Operation, s.Targets, s.Type)
	return tx.SendBatch(ctx, &writes).Close()
}

// FanOut turns up to limit live or bulk changes into a delivery for each target
// that wants them, atomically, and returns how many changes it took. Targets
// that are enrolled get theirs even if they are not among those given.
func (l *Ledger) FanOut(ctx context.Context, targets []*config.Target, bulk bool, limit int) (taken int, err error) {
	// An idle dispatcher asks many times a second; this keeps that to one short read.
	const peek = `SELECT id FROM varco.change WHERE state = 'new' AND bulk BETWEEN $1 AND $1 ORDER BY bulk, id LIMIT 1`
	if first, err := postgres.CollectAfter(ctx, l.db, fromHead, pgx.RowTo[int64], peek, bulk); err != nil || len(first) == 0 {
		return 0, err
	}
	var names, types []string
	for _, t := range targets {
		wanted := t.Types
		if len(wanted) == 0 {
			wanted = []string{""}
		}
		for _, name := range wanted {
			names, types = append(names, t.Name), append(types, name)
		}
	}
	err = l.db.Transact(ctx, begin, func(tx pgx.Tx) error {
		if _, err := tx.Exec(ctx, statement("share-targets"), fanOutLock); err != nil {
			return err
		}
		tag, err := tx.Exec(ctx, statement("fan-out"), bulk, limit, names, types)
		taken = int(tag.RowsAffected())
		return err
	})
	if err != nil {
		return 0, err
	}
	return taken, nil
}

// EnqueueDue records a change for each account of target that is due at now and
// is not waiting already. If rules differ from those that the due times came
// from, every account is due.
func (l *Ledger) EnqueueDue(ctx context.Context, target, rules string, now time.Time) (queued int, err error) {
	err = l.db.Transact(ctx, "BEGIN", func(tx pgx.Tx) error {
		// Two notifiers take turns, so the second sees what the first queued.
		if _, err := tx.Exec(ctx, `SELECT pg_advisory_xact_lock(hashtextextended('varco notifier ' || $1, 0))`, target); err != nil {
			return err
		}
		var before string
		if err := tx.QueryRow(ctx, `SELECT life_rules FROM varco.target WHERE name = $1`, target).Scan(text(&before)); errors.Is(err, pgx.ErrNoRows) {
			return nil // it has been renamed or forgotten under this process
		} else if err != nil {
			return err
		}
		retried, err := tx.Exec(ctx, statement("retry-failed"), target, nil, now)
		if err != nil {
			return err
		}
		tag, err := tx.Exec(ctx, statement("enqueue-due"), pgx.QueryExecModeExec, target, now, before != "" && before != rules)
		if queued = int(retried.RowsAffected() + tag.RowsAffected()); err == nil && before != rules {
			_, err = tx.Exec(ctx, `UPDATE varco.target SET life_rules = $2 WHERE name = $1`, target, rules)
		}
		return err
	})
	return queued, err
}

// NoteRules records rules as the origin of target's due times, unless it has one.
func (l *Ledger) NoteRules(ctx context.Context, target, rules string) error {
	_, err := l.db.Exec(ctx, `UPDATE varco.target SET life_rules = $2 WHERE name = $1 AND life_rules IS NULL`, target, rules)
	return err
}

// ForgetOwnChanges removes the changes that tx's own statements have recorded.
func ForgetOwnChanges(ctx context.Context, tx pgx.Tx) error {
	_, err := tx.Exec(ctx, `DELETE FROM varco.change WHERE state = 'new' AND xmin = pg_current_xact_id()::xid`)
	return err
}

// Prune deletes some of the history that finished more than days ago. It takes
// little at a time, so as not to delay live changes: 10,000 a run is 14 million a day.
func (l *Ledger) Prune(ctx context.Context, days int) error {
	return l.db.Transact(ctx, begin, func(tx pgx.Tx) error {
		if _, err := tx.Exec(ctx, statement("prune-changes"), days, 10_000); err != nil {
			return err
		}
		_, err := tx.Exec(ctx, statement("prune-records"), days)
		return err
	})
}
