//go:build compat

package compat

import (
	"context"
	"crypto/rand"
	"net/url"
	"os"
	"path/filepath"
	"regexp"
	"testing"

	"github.com/jackc/pgx/v5"

	"varco/shared/sandbox"
	"varco/shared/sandbox/sandboxtest"
)

// The database's roles, none of them a superuser.
const (
	ownerRole       = "owner"       // owns the watched tables, and migrates
	applicationRole = "application" // writes to them, and has no right on Varco's
	varcoRole       = "varco"       // the functions and the other commands
)

// A site is the servers of one installation, and the Varco that is deployed on them.
type site struct {
	t        *testing.T
	folder   string // holds the settings
	deployed version

	postgres    *sandbox.Postgres
	application *pgx.Conn
	stack       *stack

	// The targets.
	directory *sandbox.Directory
	requests  *sandbox.LDAPProxy // Varco's way to the directory
	canteen   *pgx.Conn
	library   *library

	variables []string
}

// install returns a site that has nobody yet, on which release has been migrated and deployed.
func install(t *testing.T, release version) *site {
	s := &site{t: t, folder: t.TempDir(), deployed: release, postgres: sandboxtest.Postgres(t), stack: newStack(t), library: newLibrary(t)}
	s.exec(s.connect(s.postgres.URL("postgres")), s.read("testdata/source.sql"))
	s.application = s.connect(s.urlOf(applicationRole))

	canteenURL, err := s.postgres.CreateDatabase(t.Context(), "canteen")
	must(t, err)
	s.canteen = s.connect(canteenURL)
	s.exec(s.canteen, s.read("testdata/canteen.sql"))

	s.directory = sandboxtest.OpenLDAP(t, sandbox.OpenLDAPOptions{PPolicy: true})
	s.requests = sandboxtest.LDAPProxy(t, s.directory)
	must(t, s.directory.AddContainers("ou=People", "ou=Groups"))

	s.write("varco.yaml", s.read("testdata/varco.yaml"))
	s.write("ca.pem", s.read(s.directory.CAFile))
	s.variables = append(s.stack.cloud.Env(),
		"VARCO_SECRET_KEY="+rand.Text()+rand.Text(),
		"LDAP_URL="+s.requests.URL,
		"LDAP_BASE_DN="+s.directory.BaseDN,
		"LDAP_ADMIN="+s.directory.AdminDN,
		"LDAP_ADMIN_PWD="+s.directory.AdminPassword,
		"CANTEEN_URL="+canteenURL,
		"LIBRARY_URL="+s.library.url)

	s.migrate(release)
	s.grant(release)
	return s
}

// grant makes the functions' role as the release's own manual says. A site does that once,
// so an upgrade that needs one more grant is one that breaks it.
func (s *site) grant(release version) {
	manual := s.read(filepath.Join(release.source, "docs/deploying.md"))
	grants := regexp.MustCompile("(?s)```sql\n(CREATE ROLE varco .*?)```").FindStringSubmatch(manual)
	if grants == nil {
		s.t.Fatalf("docs/deploying.md of %s has no block of grants", release.name)
	}
	s.exec(s.connect(s.urlOf(ownerRole)), grants[1]+"ALTER ROLE varco PASSWORD 'test'")
}

// commit is one transaction of the application.
func (s *site) commit(sql string) {
	s.t.Helper()
	s.exec(s.application, sql)
}

func (s *site) urlOf(role string) string {
	address := url.URL{Scheme: "postgres", User: url.UserPassword(role, "test"), Host: s.postgres.Addr(), Path: "/postgres", RawQuery: "sslmode=disable"}
	return address.String()
}

func (s *site) connect(address string) *pgx.Conn {
	s.t.Helper()
	conn, err := pgx.Connect(s.t.Context(), address)
	must(s.t, err)
	s.t.Cleanup(func() { _ = conn.Close(context.WithoutCancel(s.t.Context())) })
	return conn
}

func (s *site) exec(conn *pgx.Conn, sql string) {
	s.t.Helper()
	if _, err := conn.Exec(s.t.Context(), sql); err != nil {
		s.t.Fatalf("%v, in:\n%s", err, sql)
	}
}

func query[T any](t *testing.T, conn *pgx.Conn, sql string, args ...any) []T {
	t.Helper()
	rows, _ := conn.Query(t.Context(), sql, args...)
	values, err := pgx.CollectRows(rows, pgx.RowTo[T])
	must(t, err)
	return values
}

func (s *site) read(path string) string {
	s.t.Helper()
	text, err := os.ReadFile(path)
	must(s.t, err)
	return string(text)
}

func (s *site) write(name, text string) {
	s.t.Helper()
	must(s.t, os.WriteFile(filepath.Join(s.folder, name), []byte(text), 0o600))
}

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}
