package ledger

import (
	"context"
	"fmt"
	"slices"
	"time"

	"github.com/jackc/pgx/v5"

	"varco/shared/postgres"
)

// Work is one subject's account, with its open deliveries merged into one request.
type Work struct {
	Account       Account
	Version       Version // of the account as it was read
	Deliveries    []int64
	Attempts      int      // since the subject last succeeded or failed
	MayCreate     bool     // one of them is an insert in the source, a resync, an unblock or an extend
	ForcePassword bool     // one of them is a resync --passwords
	Changed       []string // the source columns that they updated
	Locked        bool     // false if another worker has the subject
	Inserted      bool     // one of them is an insert or a varco.notify, which name no columns
	Named         bool     // one of them is a resync of a few subjects, and not of everybody
	// Announced says that one of them comes from the source or an operator, and is not [Outcome.Spent].
	Announced bool
	BySource  bool // that one is not an operator's
	FirstLoad bool // one of them is from a target's first reconcile
	Unblocks  bool // one of them is an unblock
	Extends   bool // one of them is an extend
	Live      bool // one of them is no bulk work, nor Varco's own second look

	Exceptions Exceptions

	Removal, Change Ruling // the brake's records, in its two counts

	waiting bool      // some delivery has not failed, and so has a retry clock
	surplus bool      // it has failed deliveries beyond those that a batch can record
	also    pgx.Batch // see [Outcome.Also]
}

// HasFailed reports whether the subject has an open failure, and nothing that will try it again.
func (w *Work) HasFailed() bool { return len(w.Deliveries) > 0 && !w.waiting }

// A Batch holds the locks of some subjects of one target, in a transaction that
// touches no source table. The outcomes are recorded in that same transaction,
// so a worker that has lost its locks can record nothing.
//
// Until then it holds no table and no snapshot, since a target may keep it waiting. The
// application's writes would queue behind a VACUUM FULL of varco.change that waited for it.
type Batch struct {
	Work   []*Work // one for each distinct subject
	Health Health

	target string
	tx     pgx.Tx
}

// Lock tries the lock of each subject, then loads the subjects' work. The server
// frees the locks if it hears nothing for the time given as hold.
func (l *Ledger) Lock(ctx context.Context, target string, subjects []string, hold time.Duration) (*Batch, error) {
	tx, err := l.db.Begin(ctx, fmt.Sprintf("%s; SET LOCAL idle_in_transaction_session_timeout = %d; SAVEPOINT tables", begin, hold.Milliseconds()))
	if err != nil {
		return nil, err
	}
	b := &Batch{target: target, tx: tx}
	var queries pgx.Batch
	var locked []string
	freeTables(&queries) // which the driver has locked by preparing these statements
	queries.Queue(statement("share-targets"), target)
	queries.Queue(statement("try-lock"), target, subjects).Query(func(rows pgx.Rows) (err error) {
		locked, err = pgx.CollectRows(rows, pgx.RowTo[string])
		return err
	})
	queries.Queue("SAVEPOINT tables")
	queries.Queue(statement("health"), target).QueryRow(func(row pgx.Row) error { return renamedIfMissing(row.Scan(b.Health.columns()...)) })
	var bySubject map[string]*Work
	b.Work, bySubject = l.queueWork(&queries, target, subjects)
	freeTables(&queries)
	if err := tx.SendBatch(ctx, &queries).Close(); err != nil {
		b.Release(ctx)
		return nil, err
	}
	for _, subject := range locked {
		bySubject[subject].Locked = true
	}
	return b, nil
}

func freeTables(queries *pgx.Batch) {
	queries.Queue("ROLLBACK TO SAVEPOINT tables")
	queries.Queue("RELEASE SAVEPOINT tables")
}

// freeSnapshot follows a query in a transaction that stays open. The server keeps
// a query's snapshot until the next statement, and CREATE INDEX CONCURRENTLY waits for it.
const freeSnapshot = "SHOW jit"

// tryLock runs a query that takes a lock if it is free, and says whether it did.
func tryLock(ctx context.Context, tx pgx.Tx, sql string, args ...any) (locked bool, err error) {
	var try pgx.Batch
	try.Queue(sql, args...).QueryRow(func(row pgx.Row) error { return row.Scan(&locked) })
	try.Queue(freeSnapshot)
	err = tx.SendBatch(ctx, &try).Close()
	return locked, err
}

// Peek loads the subjects' work without locks, for those who only look. A change that is still to be dispatched announces too.
func (l *Ledger) Peek(ctx context.Context, target string, subjects []string) ([]*Work, error) {
	var queries pgx.Batch
	work, bySubject := l.queueWork(&queries, target, subjects)
	queries.Queue(statement("announced-meanwhile"), target, subjects, ownOperations()).Query(func(rows pgx.Rows) error {
		announced, err := pgx.CollectRows(rows, pgx.RowTo[string])
		for _, subject := range announced {
			bySubject[subject].Announced, bySubject[subject].BySource = true, true
		}
		return err
	})
	return work, l.db.Transact(ctx, begin, func(tx pgx.Tx) error { return tx.SendBatch(ctx, &queries).Close() })
}

// mostDeliveries is how many one batch records: about a second's work. One large
// UPDATE can leave a few people with many more, which take several looks.
const mostDeliveries = 20_000

// queueWork returns empty work for each subject, which running queries fills in.
func (l *Ledger) queueWork(queries *pgx.Batch, target string, subjects []string) ([]*Work, map[string]*Work) {
	var work []*Work
	bySubject := make(map[string]*Work, len(subjects))
	for _, subject := range subjects {
		if bySubject[subject] == nil {
			bySubject[subject] = &Work{Account: Account{Subject: subject}}
			work = append(work, bySubject[subject])
		}
	}
	queries.Queue(statement("accounts"), target, subjects).Query(func(rows pgx.Rows) error {
		for rows.Next() {
			account, version, err := l.scanAccount(rows)
			if err != nil {
				return err
			}
			bySubject[account.Subject].Account, bySubject[account.Subject].Version = account, version
		}
		return rows.Err()
	})
	queries.Queue(statement("open-deliveries"), target, subjects).Query(func(rows pgx.Rows) error {
		var (
			subject, operation         string
			id                         int64
			attempts                   int
			failed, spent, bulk, force bool
			columns                    []string
		)
		own, operators := ownOperations(), operatorsOperations()
		_, err := pgx.ForEachRow(rows, []any{&subject, &id, &attempts, &failed, &spent, &operation, &bulk, &force, &columns}, func() error {
			w := bySubject[subject]
			if !failed {
				w.waiting, w.Attempts = true, max(w.Attempts, attempts)
			}
			if len(w.Deliveries) <= mostDeliveries/len(work) {
				w.Deliveries = append(w.Deliveries, id)
			} else if failed {
				w.surplus = true
			}
			if !spent && !slices.Contains(own, operation) {
				w.Announced, w.BySource = true, w.BySource || !slices.Contains(operators, operation)
			}
			w.Live = w.Live || !bulk && operation != "recheck"
			w.FirstLoad = w.FirstLoad || operation == firstLoad
			w.Inserted = w.Inserted || operation == "insert" || operation == "notify"
			w.Named = w.Named || operation == Resync && !bulk
			w.Unblocks, w.Extends = w.Unblocks || operation == unblockOperation, w.Extends || operation == extendOperation
			w.MayCreate = w.MayCreate || operation == "insert" || operation == Resync || w.Unblocks || w.Extends
			w.ForcePassword = w.ForcePassword || force
			for _, name := range columns {
				if !slices.Contains(w.Changed, name) {
					w.Changed = append(w.Changed, name)
				}
			}
			return nil
		})
		return err
	})
	queries.Queue(statement("rulings"), target, subjects).Query(func(rows pgx.Rows) error {
		return eachRuling(rows, func(subject string, in Count, r Ruling) {
			if in == Removals {
				bySubject[subject].Removal = r
			} else {
				bySubject[subject].Change = r
			}
		})
	})
	l.queueExceptions(queries, target, subjects, bySubject)
	return work, bySubject
}

// Guard runs work while holding a lock on each name: exclusive where names says
// true, and otherwise shared. It is for things that subjects have in common,
// such as a group that one worker removes while another joins it.
func (b *Batch) Guard(ctx context.Context, names map[string]bool, work func()) error {
	var keys []string
	var exclusive []bool
	for name, alone := range names {
		keys, exclusive = append(keys, name), append(exclusive, alone)
	}
	var lock pgx.Batch
	lock.Queue("SAVEPOINT guard")
	lock.Queue(statement("lock-names"), keys, exclusive)
	lock.Queue(freeSnapshot)
	if err := b.tx.SendBatch(ctx, &lock).Close(); err != nil {
		return err
	}
	work()
	// This frees the locks taken since the savepoint, and keeps the subjects'.
	ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), 2*time.Second)
	defer cancel()
	_, err := b.tx.Exec(ctx, "ROLLBACK TO SAVEPOINT guard")
	return err
}

// Confirm returns an error if the locks have been lost.
func (b *Batch) Confirm(ctx context.Context) error {
	if err := ctx.Err(); err != nil {
		return err
	}
	// Cancelling a query closes its connection, which the outcomes still need.
	ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), 5*time.Second)
	defer cancel()
	if _, err := b.tx.Exec(ctx, "SELECT"); err != nil {
		return fmt.Errorf("the subjects' locks were lost: %w", err)
	}
	return nil
}

// Release gives up the locks, unless [Batch.Record] has done so.
func (b *Batch) Release(ctx context.Context) { postgres.Rollback(ctx, b.tx) }

// LockProbe reports whether no other batch is trying the target, which is down,
// and keeps it so. Unlike a lease, the lock ends with a worker that dies.
func (b *Batch) LockProbe(ctx context.Context) (mine bool, err error) {
	return tryLock(ctx, b.tx, statement("lock-probe"), b.target)
}
