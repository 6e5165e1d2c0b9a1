// Package source reads people from a target's views.
package source

import (
	"context"
	_ "embed"
	"fmt"
	"sync/atomic"
	"time"

	"github.com/jackc/pgx/v5"

	"varco/shared/config"
	"varco/shared/ledger"
	"varco/shared/postgres"
)

// Patience is how long a read keeps giving way to the application before it fails with [postgres.ErrGaveWay].
const Patience = 10 * time.Second

// A View is one target's window on the source database.
type View struct {
	// Ledger, if set, remembers the view's life-cycle columns, so that the loss of one is a problem.
	Ledger *ledger.Ledger

	db      *postgres.DB
	target  *config.Target
	shape   atomic.Pointer[shape]
	doubted atomic.Int64 // when a row's error last renewed the shape, in Unix seconds
}

// New returns target's view. It asks the database nothing yet.
func New(db *postgres.DB, target *config.Target) *View { return &View{db: db, target: target} }

// Check compares the settings with the views as they are now. What does not fit
// comes back as [config.Problems].
func (v *View) Check(ctx context.Context) error {
	_, err := v.describe(ctx)
	return err
}

// Prepare does ahead what a first read would do, so that [Snapshot.With] need not wait for it.
func (v *View) Prepare(ctx context.Context) error {
	_, err := v.described(ctx)
	return err
}

// described renews the description each minute, so that a long-lived process
// notices a column such as END_DATE that the view has gained.
func (v *View) described(ctx context.Context) (*shape, error) {
	if s := v.shape.Load(); s != nil && time.Since(s.taken) < time.Minute && s.groupsProblem == nil {
		return s, nil
	}
	s, err := v.describe(ctx)
	if s == nil {
		return nil, err
	}
	return s, nil
}

func (v *View) describe(ctx context.Context) (*shape, error) {
	s, err := describe(ctx, v.db, v.target)
	if s != nil && v.Ledger != nil {
		if lost := s.lostColumns(ctx, v.Ledger); lost != nil {
			s, err = nil, lost
		}
	}
	v.shape.Store(s)
	return s, err
}

// Read calls read with one consistent snapshot of the views. Its transaction
// holds locks on source tables, so read must not wait for anything else. It gives
// way to the application, and read may therefore be called more than once.
func (v *View) Read(ctx context.Context, read func(*Snapshot) error) error {
	return v.transact(ctx, "READ ONLY", read)
}

// Update is [View.Read] in a transaction that may write. A write to a row that
// has changed since the snapshot fails.
func (v *View) Update(ctx context.Context, update func(*Snapshot) error) error {
	return v.transact(ctx, "READ WRITE", update)
}

//go:embed altered.sql
var alteredSQL string

func (v *View) transact(ctx context.Context, mode string, work func(*Snapshot) error) error {
	// A parallel worker's locks and scans are its own, and would escape altered.sql.
	begin := fmt.Sprintf(`BEGIN ISOLATION LEVEL REPEATABLE READ %s; SET LOCAL jit = off; SET LOCAL max_parallel_workers_per_gather = 0;
		SET LOCAL TIME ZONE %s; SET LOCAL idle_in_transaction_session_timeout = '10s'`, mode, postgres.Quote(v.target.Zone.String()))
	for retried := false; ; retried = true {
		s, err := v.described(ctx)
		if err != nil {
			return err
		}
		err = v.db.Yield(ctx, begin, Patience, func(tx pgx.Tx) error {
			if err := work(&Snapshot{shape: s, tx: tx}); err != nil {
				return withoutValues(err)
			}
			var altered bool
			if err := tx.QueryRow(ctx, alteredSQL).Scan(&altered); err != nil || !altered {
				return err
			}
			return fmt.Errorf("a migration altered a table while it was being read; %w", postgres.ErrGaveWay)
		})
		if retried || !v.mayHaveChanged(err) {
			return err
		}
		v.shape.Store(nil)
	}
}

// mayHaveChanged reports whether err may come from a view that was replaced
// since it was described. A column with a new type looks like a bad row; since
// bad rows come in runs, only one a second is doubted.
func (v *View) mayHaveChanged(err error) bool {
	now := time.Now().Unix()
	return OfTheSchema(err) || inClass(err, "22") && v.doubted.Swap(now) != now
}
