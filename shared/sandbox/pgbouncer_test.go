package sandbox_test

import (
	"errors"
	"net/url"
	"testing"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgconn"

	"varco/shared/sandbox/sandboxtest"
)

func TestPgBouncerLendsOneConnectionToClientsInTurn(t *testing.T) {
	t.Parallel()
	server := sandboxtest.Postgres(t)
	_, err := server.CreateDatabase(t.Context(), "records")
	must(t, err)
	database := sandboxtest.PgBouncer(t, server).URL("records")

	first, err := pgx.Connect(t.Context(), database)
	must(t, err)
	defer first.Close(t.Context())
	_, err = first.Exec(t.Context(), "SET work_mem = '7MB'")
	must(t, err)
	if got := query(t, database, "SELECT current_database() || ' ' || current_setting('work_mem')"); got != "records 7MB" {
		t.Errorf("a second client sees %q, want the session that the first one used", got)
	}
}

func TestPgBouncerAdmitsAnyRoleWithItsPassword(t *testing.T) {
	t.Parallel()
	server := sandboxtest.Postgres(t)
	database, err := url.Parse(sandboxtest.PgBouncer(t, server).URL("postgres"))
	must(t, err)
	query(t, server.URL("postgres"), "CREATE ROLE ada LOGIN PASSWORD 'secret'")

	database.User = url.UserPassword("ada", "secret")
	if got := query(t, database.String(), "SELECT current_user::text"); got != "ada" {
		t.Errorf("logged in as %q", got)
	}
	database.User = url.UserPassword("ada", "wrong")
	_, err = pgx.Connect(t.Context(), database.String())
	if _, refused := errors.AsType[*pgconn.PgError](err); !refused {
		t.Errorf("got %v, want a refusal of the wrong password", err)
	}
}
