// Package sitetest builds a whole site on real servers, for tests.
package sitetest

import (
	"context"
	"log/slog"
	"maps"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/jackc/pgx/v5"

	"varco/shared/ledger"
	"varco/shared/postgres"
	"varco/shared/sandbox"
	"varco/shared/sandbox/sandboxtest"
	"varco/shared/secrets"
	"varco/shared/site"
)

// Options describe a test's site.
type Options struct {
	// Settings is the settings file. It may use env:DATABASE_URL and
	// env:VARCO_SECRET_KEY and, given a Directory, file:ca.pem, env:LDAP_URL,
	// env:LDAP_BASE_DN, env:LDAP_ADMIN and env:LDAP_ADMIN_PWD.
	Settings string
	SQL      string // run before Varco's triggers are installed
	Database string // a URL; empty is a new database on the shared server

	// Directory, if set, gets a subtree for this test, with Containers in it.
	// The site reaches it through a proxy that counts its requests.
	Directory  *sandbox.Directory
	Containers []string

	Env   map[string]string // more variables, or other values
	Files map[string]string // to put beside the settings file
	Store secrets.Store
}

// A Site is a migrated site, with its clock and its log in the test's hands.
type Site struct {
	*site.Site
	T          testing.TB
	Target     *site.Target // the first
	ConfigPath string
	Directory  *sandbox.Directory
	Proxy      *sandbox.LDAPProxy
	BaseDN     string

	store secrets.Store
	mu    sync.Mutex
	env   map[string]string
	now   time.Time // zero is the real time
	log   strings.Builder
}

// migrated has Varco's schema, which takes longer to make than many a test takes to run.
var migrated = sandboxtest.Template{Prepare: func(ctx context.Context, url string) error {
	address, err := secrets.ParseRef(url, "")
	if err != nil {
		return err
	}
	db, err := postgres.Open(postgres.Options{URL: address})
	if err != nil {
		return err
	}
	defer db.Close()
	_, err = ledger.New(db).Migrate(ctx)
	return err
}}

// New builds and migrates a site, which is closed when the test ends.
func New(tb testing.TB, o Options) *Site {
	tb.Helper()
	if o.Database == "" {
		o.Database = migrated.Database(tb)
	}
	s := &Site{T: tb, Directory: o.Directory, store: o.Store, ConfigPath: filepath.Join(tb.TempDir(), "varco.yaml")}
	s.env = map[string]string{"DATABASE_URL": o.Database, "VARCO_SECRET_KEY": "a key for tests and for nothing else"}
	if d := o.Directory; d != nil {
		s.Proxy, s.BaseDN = sandboxtest.LDAPProxy(tb, d), sandboxtest.Subtree(tb, d, o.Containers...)
		maps.Copy(s.env, map[string]string{"LDAP_URL": s.Proxy.URL, "LDAP_BASE_DN": s.BaseDN, "LDAP_ADMIN": d.ServiceDN, "LDAP_ADMIN_PWD": d.ServicePassword})
		ca, err := os.ReadFile(d.CAFile)
		s.Must(err)
		s.write("ca.pem", string(ca))
	}
	maps.Copy(s.env, o.Env)
	for name, content := range o.Files {
		s.write(name, content)
	}
	conn, err := pgx.Connect(tb.Context(), o.Database)
	s.Must(err)
	defer conn.Close(tb.Context())
	_, err = conn.Exec(tb.Context(), o.SQL)
	s.Must(err)
	s.Configure(o.Settings)
	return s
}

func (s *Site) write(name, content string) {
	s.Must(os.WriteFile(filepath.Join(filepath.Dir(s.ConfigPath), name), []byte(content), 0o600))
}

// Configure replaces the settings, as a new deployment would, and migrates.
func (s *Site) Configure(settings string) {
	s.T.Helper()
	s.write(filepath.Base(s.ConfigPath), settings)
	s.Site = s.Another()
	s.Target = s.Targets[0]
	_, err := s.Migrate(s.T.Context())
	s.Must(err)
}

// Another opens the site again, with connections of its own, as a second process would.
func (s *Site) Another() *site.Site {
	s.T.Helper()
	settings, err := site.Load(s.ConfigPath, s.Getenv)
	s.Must(err)
	opened, err := site.Open(settings, site.Options{
		Secrets: secrets.Resolver{Store: s.store, Getenv: s.Getenv},
		Now:     s.Clock,
		Log:     slog.New(slog.NewJSONHandler(logWriter{s}, &slog.HandlerOptions{Level: slog.LevelDebug})),
	})
	s.Must(err)
	s.T.Cleanup(opened.Close)
	return opened
}

// Must fails the test on an error.
func (s *Site) Must(err error) {
	s.T.Helper()
	if err != nil {
		s.T.Fatal(err)
	}
}

// Getenv reads the site's environment.
func (s *Site) Getenv(name string) string {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.env[name]
}

// Setenv changes the site's environment, as a rotation would.
func (s *Site) Setenv(name, value string) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.env[name] = value
}

// Environ returns the site's environment as NAME=value, for a child process.
func (s *Site) Environ() []string {
	s.mu.Lock()
	defer s.mu.Unlock()
	environ := []string{"VARCO_CONFIG=" + s.ConfigPath}
	for name, value := range s.env {
		environ = append(environ, name+"="+value)
	}
	return environ
}

// Clock is the time of life cycles: the real one until it is set.
func (s *Site) Clock() time.Time {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.now.IsZero() {
		return time.Now()
	}
	return s.now
}

// SetClock stops the clock at now.
func (s *Site) SetClock(now time.Time) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.now = now
}

// At stops the clock at a time such as "2027-05-31 23:59" in the site's zone.
func (s *Site) At(local string) {
	s.T.Helper()
	now, err := time.ParseInLocation("2006-01-02 15:04", local, s.Config.Zone)
	s.Must(err)
	s.SetClock(now)
}

type logWriter struct{ s *Site }

func (w logWriter) Write(line []byte) (int, error) {
	w.s.mu.Lock()
	defer w.s.mu.Unlock()
	return w.s.log.Write(line)
}

// Logged returns all that the site has logged.
func (s *Site) Logged() string {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.log.String()
}

// Exec runs SQL on the source database; without arguments it may be several statements.
func (s *Site) Exec(sql string, args ...any) {
	s.T.Helper()
	_, err := s.DB.Exec(s.T.Context(), sql, args...)
	s.Must(err)
}

// Query returns the one column of a query's rows.
func Query[T any](s *Site, sql string, args ...any) []T {
	s.T.Helper()
	values, err := postgres.Collect(s.T.Context(), s.DB, pgx.RowTo[T], sql, args...)
	s.Must(err)
	return values
}

// Operator acts as an operator called "test".
func (s *Site) Operator() site.Operator { return site.Operator{Site: s.Site, Name: "test"} }

// Work is `varco run --until-idle`. It returns what is left.
func (s *Site) Work() site.Status {
	s.T.Helper()
	s.Must(s.RunUntilIdle(s.T.Context(), s.Targets, nil))
	status, err := s.Status(s.T.Context(), s.Targets)
	s.Must(err)
	return status
}

// Settle is [Site.Work] that fails the test if anything is left.
func (s *Site) Settle() {
	s.T.Helper()
	if status := s.Work(); status.Troubled() {
		s.T.Fatalf("work is left: %+v\nfailures: %v", status, s.Failures())
	}
}

// ResyncAll queues everybody on every target.
func (s *Site) ResyncAll() {
	s.T.Helper()
	for _, t := range s.Targets {
		_, err := s.Operator().ResyncAll(s.T.Context(), t, false)
		s.Must(err)
	}
}

// Failures returns the reasons of all open failures, by subject.
func (s *Site) Failures() map[string]string {
	s.T.Helper()
	return Query[map[string]string](s, `SELECT coalesce(jsonb_object_agg(subject, reason), '{}') FROM varco.failure WHERE closed_at IS NULL`)[0]
}

// Stored returns every row of every table of Varco's as text, to search for what must not be there.
func (s *Site) Stored() string {
	s.T.Helper()
	var all strings.Builder
	for _, table := range Query[string](s, `SELECT format('varco.%I', tablename) FROM pg_tables WHERE schemaname = 'varco'`) {
		all.WriteString(strings.Join(Query[string](s, "SELECT t::text FROM "+table+" t"), "\n"))
	}
	return all.String()
}
