package chaos

import (
	"context"
	"errors"
	"fmt"
	"strings"
	"sync"
	"time"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgconn"
)

// An application owns the source database. It does one thing at a time, so
// whoever makes it wait for a lock is Varco.
type application struct {
	w         *world
	conn      *pgx.Conn // nil until it is needed, and after an error
	era       int64     // the cluster's, when conn was opened
	committed int
	diary     diary
}

// A diary is what the application has done since the last quiet point.
type diary struct {
	sent      []sending
	changes   int  // that Varco should have recorded
	unwatched int  // those among them that may have met no trigger
	replaced  bool // whether a table was reloaded or swapped
}

func newApplication(w *world) *application {
	a := &application{w: w}
	w.t.Cleanup(a.disconnect)
	return a
}

func (a *application) takeDiary() diary {
	taken := a.diary
	a.diary = diary{}
	return taken
}

func (a *application) connect(ctx context.Context) (*pgx.Conn, error) {
	return pgx.Connect(ctx, a.w.cluster.primary.Load().URL("postgres")+"&application_name=registry&lock_timeout=3s")
}

func (a *application) disconnect() {
	if a.conn != nil {
		_ = a.conn.Close(context.Background()) // the server may be gone
		a.conn = nil
	}
}

// must ends the test at an error of the application's.
func (a *application) must(err error) {
	a.w.t.Helper()
	if err == nil {
		return
	}
	if server, ok := errors.AsType[*pgconn.PgError](err); ok {
		err = fmt.Errorf("%w\n%s\n%s", err, server.Detail, server.Where)
	}
	a.w.t.Fatalf("seed %d: the application failed: %v\nwith these faults:\n%s", *seed, err, lastLines(a.w.output.take(), 30, faultMark))
}

// commit commits the transactions without a pause.
func (a *application) commit(transactions []transaction) {
	a.w.t.Helper()
	a.must(a.stream(a.w.t.Context(), transactions, 0))
}

// during calls strike while the transactions are being committed.
func (a *application) during(transactions []transaction, strike func()) {
	a.w.t.Helper()
	ctx, cancel := context.WithCancel(a.w.t.Context())
	var stream sync.WaitGroup
	var err error
	// Deferred, since a strike that waits in vain ends the test, and this may be why.
	defer func() {
		cancel()
		stream.Wait()
		if !errors.Is(err, context.Canceled) {
			a.must(err)
		}
	}()
	stream.Go(func() { err = a.stream(ctx, transactions, 500*time.Millisecond) })
	strike()
	stream.Wait()
}

// stream spreads the transactions over a time.
func (a *application) stream(ctx context.Context, transactions []transaction, over time.Duration) error {
	started := time.Now()
	for i, tx := range transactions {
		time.Sleep(time.Until(started.Add(over * time.Duration(i) / time.Duration(len(transactions)))))
		sql := "BEGIN; " + strings.Join(tx.statements, "; ")
		if tx.rollBack {
			sql += "; ROLLBACK"
		} else {
			a.committed++
			a.diary.changes += len(tx.statements)
			a.diary.sent = append(a.diary.sent, sending{writes: a.w.requests.Counts().Writes, people: tx.people})
			sql += fmt.Sprintf("; UPDATE progress SET done = %d; COMMIT", a.committed)
		}
		if err := a.exactlyOnce(ctx, sql); err != nil {
			return err
		}
	}
	return nil
}

// exactlyOnce runs a transaction, however often the server dies. It forgives no other error.
func (a *application) exactlyOnce(ctx context.Context, sql string) error {
	giveUp := time.Now().Add(patience)
	for again := false; ; again = true {
		err := a.try(ctx, sql, again)
		if err == nil || ctx.Err() != nil {
			return ctx.Err()
		}
		if !isDisconnection(err) || !a.w.cluster.downSince(a.era) || time.Now().After(giveUp) {
			return err
		}
		a.disconnect()
		time.Sleep(glance)
	}
}

func (a *application) try(ctx context.Context, sql string, again bool) (err error) {
	if a.conn == nil {
		a.era = a.w.cluster.era.Load()
		if a.conn, err = a.connect(ctx); err != nil {
			return err
		}
	}
	if again {
		var done int // FOR UPDATE waits for a commit that is still under way
		if err := a.conn.QueryRow(ctx, "SELECT done FROM progress FOR UPDATE").Scan(&done); err != nil || done == a.committed {
			return err
		}
	}
	_, err = a.conn.Exec(ctx, sql)
	return err
}

// isDisconnection reports whether err is what a server gives that is stopping, gone or starting.
func isDisconnection(err error) bool {
	server, answered := errors.AsType[*pgconn.PgError](err)
	return !answered || server.Code == "57P01" || server.Code == "57P02" || server.Code == "57P03"
}
