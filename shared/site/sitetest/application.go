package sitetest

import (
	"context"
	"testing"

	"github.com/jackc/pgx/v5"
)

// An Application is a session of the records' owners. It is as impatient as they
// are: being kept waiting for a lock is an error, which fails the test.
type Application struct {
	*pgx.Conn
	tb testing.TB
}

// Connect opens an application's session to a database, until the test ends.
func Connect(tb testing.TB, url string) Application {
	tb.Helper()
	config, err := pgx.ParseConfig(url)
	if err != nil {
		tb.Fatal(err)
	}
	config.RuntimeParams["application_name"], config.RuntimeParams["client_encoding"], config.RuntimeParams["lock_timeout"] = "records", "UTF8", "5s"
	conn, err := pgx.ConnectConfig(tb.Context(), config)
	if err != nil {
		tb.Fatal(err)
	}
	tb.Cleanup(func() { _ = conn.Close(context.WithoutCancel(tb.Context())) })
	return Application{conn, tb}
}

// Application opens an application's session to the site's database.
func (s *Site) Application() Application { return Connect(s.T, s.Getenv("DATABASE_URL")) }

// Do runs statements, which may begin a transaction and leave it open.
func (a Application) Do(sql string) {
	a.tb.Helper()
	if _, err := a.Exec(a.tb.Context(), sql); err != nil {
		a.tb.Fatalf("the application failed: %v, in: %s", err, sql)
	}
}

// AwaitBlocked waits until one of Varco's sessions is waiting for a lock.
func (s *Site) AwaitBlocked() {
	s.T.Helper()
	s.Await(`SELECT EXISTS (SELECT FROM pg_stat_activity WHERE datname = current_database() AND application_name = 'varco' AND wait_event_type = 'Lock')`)
}
