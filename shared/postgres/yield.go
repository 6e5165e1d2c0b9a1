package postgres

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgconn"
)

// ErrGaveWay says that a transaction left a table to its owners, and did nothing.
var ErrGaveWay = errors.New("giving way to it")

// longestMoment bounds both how long [DB.Yield] waits for a lock and how long it
// takes to notice that it is in somebody's way.
const longestMoment = 200 * time.Millisecond

// moment is well under deadlock_timeout. A session looks for a deadlock, and
// aborts itself, only after waiting that long; by then we are out of its way.
func (db *DB) moment() time.Duration {
	return max(min(db.server.Load().deadlockTimeout/5, longestMoment), time.Millisecond)
}

// Yield is [DB.Transact] for work on tables that belong to an application. It
// waits only a moment for a lock, and is cancelled once somebody waits for one
// of its own. It then starts again, as it does if work returns [ErrGaveWay].
// When its patience or its context runs out, the error is that one.
func (db *DB) Yield(ctx context.Context, begin string, patience time.Duration, work func(pgx.Tx) error) error {
	end := time.Now().Add(patience)
	var gaveWay error
	for rest := longestMoment / 4; ; rest = min(2*rest, time.Second) {
		err := db.Transact(ctx, begin, func(tx pgx.Tx) error { return db.politely(ctx, tx, work) })
		switch {
		case errors.Is(err, ErrGaveWay):
			gaveWay = err
		case err == nil || gaveWay == nil || !errors.Is(ctx.Err(), context.DeadlineExceeded):
			return err
		}
		if time.Now().After(end) {
			return gaveWay
		}
		select {
		case <-ctx.Done():
			return gaveWay
		case <-time.After(rest):
		}
	}
}

// politely has a lookout cancel work, since a function's WHEN OTHERS does not catch that.
// It would catch lock_timeout, and give a wrong answer: that is only for when the lookout cannot look.
func (db *DB) politely(ctx context.Context, tx pgx.Tx, work func(pgx.Tx) error) error {
	var session int
	lastResort := 4 * db.moment()
	const limit = `SELECT pg_backend_pid() FROM set_config('lock_timeout', $1, true)`
	if err := tx.QueryRow(ctx, limit, fmt.Sprint(lastResort.Milliseconds())).Scan(&session); err != nil {
		return err
	}
	watching, stop := context.WithCancel(ctx)
	defer stop()
	report := make(chan sighting, 1)
	started := time.Now()
	go func() { report <- db.lookOut(watching, tx.Conn().PgConn(), session, started) }()
	err := work(tx)
	ended := time.Now()
	stop()

	const lockTimeout, deadlock, queryCancelled = "55P03", "40P01", "57014"
	switch seen, code := <-report, Code(err); {
	case seen.waiting, code == lockTimeout, code == deadlock:
		return fmt.Errorf("another transaction, such as a migration, has locked a table; %w", ErrGaveWay)
	case seen.inTheWay && code == queryCancelled:
		return fmt.Errorf("another transaction, such as a migration, is waiting for a table; %w", ErrGaveWay)
	case err == nil && seen.longestGap(ended) >= lastResort:
		return fmt.Errorf("no second connection could be had, as in a pool that is too small, to see whether a migration was in the way; %w", ErrGaveWay)
	}
	return err
}

// A sighting is what the lookout saw of one transaction.
type sighting struct {
	waiting, inTheWay bool
	looks             [][2]time.Time // when each was asked and answered; the first is the start
}

// longestGap returns how long the transaction may have gone unseen.
func (s sighting) longestGap(end time.Time) (longest time.Duration) {
	for i, look := range s.looks {
		next := end
		if i+1 < len(s.looks) && s.looks[i+1][1].Before(end) {
			next = s.looks[i+1][1]
		}
		longest = max(longest, next.Sub(look[0]))
	}
	return longest
}

// waitsOrBlocks does not count it as being in the way of Varco's own sessions, which can
// wait. A name that does not say "varco" may have come with the application's own URL.
const waitsOrBlocks = `
	SELECT coalesce(bool_or(pid = $1), false),
	       coalesce(bool_or($1 = ANY (pg_blocking_pids(pid))
	           AND pid NOT IN (SELECT pid FROM pg_stat_activity WHERE application_name = current_setting('application_name')
	                           AND (application_name ILIKE '%varco%' OR locktype = 'advisory'))), false)
	FROM pg_locks WHERE NOT granted`

// lookOut cancels conn's statements while its session waits for a lock or blocks
// another, until ctx ends. Most transactions are over before it first looks.
func (db *DB) lookOut(ctx context.Context, conn *pgconn.PgConn, session int, started time.Time) sighting {
	seen := sighting{looks: [][2]time.Time{{started, started}}}
	for {
		select {
		case <-ctx.Done():
			return seen
		case <-time.After(db.moment()):
		}
		// Cut short, a look would cost its connection, and a cancel could hit the next transaction.
		brief, done := tidying(ctx)
		var waiting, inTheWay bool
		asked := time.Now()
		err := db.atOnce(brief, db.lookout, true, func(batch *pgx.Batch) {
			batch.Queue(waitsOrBlocks, session).QueryRow(func(row pgx.Row) error { return row.Scan(&waiting, &inTheWay) })
		})
		if err == nil {
			seen.looks = append(seen.looks, [2]time.Time{asked, time.Now()})
			seen.waiting, seen.inTheWay = seen.waiting || waiting, seen.inTheWay || inTheWay
		}
		if (waiting || inTheWay) && ctx.Err() == nil {
			_ = conn.CancelRequest(brief)
		}
		done()
	}
}
