package sandbox

import (
	"cmp"
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"net/url"
	"os"
	"os/exec"
	"os/user"
	"path/filepath"
	"runtime"
	"slices"
	"strconv"
	"strings"
	"syscall"

	"github.com/jackc/pgx/v5"
)

// PostgresOptions adjusts a private PostgreSQL. The zero value suits tests.
type PostgresOptions struct {
	// Durable flushes commits to disk, as a production server does. Without it they still survive Kill.
	Durable bool
	// Settings are server parameters, each as "name=value".
	Settings []string
}

// Postgres is a private PostgreSQL cluster in UTF-8, which asks every role for its password.
type Postgres struct {
	*server
	password string
	options  *PostgresOptions
}

// StartPostgres creates a cluster and returns once it accepts connections.
func StartPostgres(ctx context.Context, options PostgresOptions) (*Postgres, error) {
	return startPostgres(ctx, options, rand.Text(), (*Postgres).initdb)
}

// startPostgres starts a server on the data that a program makes. That program is in the folder bin.
func startPostgres(ctx context.Context, options PostgresOptions, password string,
	makeData func(p *Postgres, bin string) *exec.Cmd,
) (_ *Postgres, err error) {
	bin, err := findPostgres()
	if err != nil {
		return nil, err
	}
	s, err := newServer("PostgreSQL")
	if err != nil {
		return nil, err
	}
	p := &Postgres{server: s, password: password, options: &options}
	defer closeOnError(&err, p.Close)

	// SIGKILL would orphan the backends and leak shared memory. SIGQUIT is PostgreSQL's own
	// crash: no checkpoint, and recovery at the next start.
	s.stopSignal, s.killSignal = syscall.SIGINT, syscall.SIGQUIT
	s.probe = func(ctx context.Context) error { return p.execute(ctx, "SELECT") }
	s.command = func() *exec.Cmd {
		cmd := exec.Command(filepath.Join(bin, "postgres"), "-D", s.path("data"), "-p", portOf(s.address))
		cmd.Args = append(cmd.Args, options.arguments()...)
		cmd.Env = []string{"LC_ALL=C"} // on macOS it refuses to start with no locale
		// Tests make thousands of connections, each a process that would link itself and grow its heap by small steps.
		if !options.Durable {
			cmd.Env = append(cmd.Env, "LD_BIND_NOW=1", "GLIBC_TUNABLES=glibc.malloc.top_pad=16777216:glibc.malloc.trim_threshold=268435456:glibc.malloc.hugetlb=1")
		}
		return cmd
	}
	if err := errors.Join(s.giveUpRoot(), s.write("password", password)); err != nil {
		return nil, err
	}
	if err := s.prepare(ctx, makeData(p, bin)); err != nil {
		return nil, err
	}
	if err := s.startOnFreePort(ctx); err != nil {
		return nil, err
	}
	return p, nil
}

// URL returns the superuser's connection string for a database. The database "postgres" always exists.
func (p *Postgres) URL(database string) string { return superuserURL(p.address, p.password, database) }

func superuserURL(address, password, database string) string {
	u := url.URL{
		Scheme:   "postgres",
		User:     url.UserPassword("postgres", password),
		Host:     address,
		Path:     "/" + database,
		RawQuery: "sslmode=disable",
	}
	return u.String()
}

// Addr returns the host and port that the server listens on.
func (p *Postgres) Addr() string { return p.address }

// CreateDatabase creates an empty database and returns its URL.
func (p *Postgres) CreateDatabase(ctx context.Context, name string) (string, error) {
	return p.CopyDatabase(ctx, name, "template1")
}

// CopyDatabase creates a copy of a database that nobody is connected to, and returns its URL.
func (p *Postgres) CopyDatabase(ctx context.Context, name, original string) (string, error) {
	if err := p.execute(ctx, "CREATE DATABASE "+pgx.Identifier{name}.Sanitize()+" TEMPLATE "+pgx.Identifier{original}.Sanitize()); err != nil {
		return "", fmt.Errorf("create database %q: %w", name, err)
	}
	return p.URL(name), nil
}

// DropDatabase deletes a database, ending any connections to it.
func (p *Postgres) DropDatabase(ctx context.Context, name string) error {
	if err := p.execute(ctx, "DROP DATABASE IF EXISTS "+pgx.Identifier{name}.Sanitize()+" WITH (FORCE)"); err != nil {
		return fmt.Errorf("drop database %q: %w", name, err)
	}
	return nil
}

func (p *Postgres) execute(ctx context.Context, sql string) error {
	return execute(ctx, p.URL("postgres"), sql)
}

func execute(ctx context.Context, database, sql string) error {
	conn, err := pgx.Connect(ctx, database)
	if err != nil {
		return err
	}
	_, err = conn.Exec(ctx, sql)
	return errors.Join(err, conn.Close(ctx))
}

func (p *Postgres) initdb(bin string) *exec.Cmd {
	locale := "C.UTF-8"
	if runtime.GOOS != "linux" {
		locale = "en_US.UTF-8"
	}
	// MD5 rather than SCRAM, whose 4,096 rounds would be most of the cost of each connection.
	return exec.Command(filepath.Join(bin, "initdb"),
		"--pgdata", p.path("data"), "--username", "postgres", "--pwfile", p.path("password"),
		"--auth", "md5", "--encoding", "UTF8", "--locale", locale, "--no-sync")
}

func (o PostgresOptions) arguments() []string {
	// The WAL is kept for a standby that is behind. A replication slot would outlive its standby.
	settings := []string{"max_connections=300", "timezone=UTC", "password_encryption=md5", "wal_keep_size=256MB"}
	if !o.Durable {
		settings = append(settings, "fsync=off", "full_page_writes=off", "wal_init_zero=off")
	}
	// The last value wins, so no option can open the server to the network.
	settings = slices.Concat(settings, o.Settings, []string{"listen_addresses=" + loopback, "unix_socket_directories="})
	var arguments []string
	for _, setting := range settings {
		name, value, _ := strings.Cut(setting, "=")
		arguments = append(arguments, "-c", strings.TrimSpace(name)+"="+strings.TrimSpace(value))
	}
	return arguments
}

// findPostgres returns the folder of the server's programs: the one on PATH, or else the newest.
func findPostgres() (string, error) {
	var folders []string
	for _, pattern := range []string{
		"/usr/lib/postgresql/*/bin", "/usr/pgsql-*/bin",
		"/opt/homebrew/opt/postgresql*/bin", "/usr/local/opt/postgresql*/bin",
	} {
		matches, _ := filepath.Glob(pattern) // fails only for a malformed pattern
		folders = append(folders, matches...)
	}
	slices.SortStableFunc(folders, func(a, b string) int { return cmp.Compare(versionIn(b), versionIn(a)) })
	program, ok := findProgram("postgres", folders...)
	if !ok {
		return "", &NotInstalledError{Program: "PostgreSQL's server", Package: "postgresql", Part: "demo"}
	}
	program, err := filepath.EvalSymlinks(program)
	return filepath.Dir(program), err
}

// versionIn returns the number in a path such as /usr/lib/postgresql/15/bin, or 0.
func versionIn(path string) float64 {
	version, _ := strconv.ParseFloat(strings.TrimFunc(path, func(r rune) bool { return r < '0' || r > '9' }), 64)
	return version
}

// giveUpRoot hands the server to another user if need be: PostgreSQL and PgBouncer refuse to run as root.
func (s *server) giveUpRoot() (err error) {
	if os.Geteuid() != 0 {
		return nil
	}
	if s.owner, err = unprivilegedAccount(); err != nil {
		return err
	}
	return s.own(s.dir)
}

func unprivilegedAccount() (*account, error) {
	for _, name := range []string{"postgres", "nobody"} {
		u, err := user.Lookup(name)
		if err != nil {
			continue
		}
		// Signed, because nobody is -2 on macOS.
		uid, uidErr := strconv.ParseInt(u.Uid, 10, 64)
		gid, gidErr := strconv.ParseInt(u.Gid, 10, 64)
		if uidErr == nil && gidErr == nil {
			return &account{uid: uint32(uid), gid: uint32(gid)}, nil
		}
	}
	return nil, errors.New(`PostgreSQL does not run as root, and there is no user "postgres" or "nobody"; run this as an ordinary user`)
}
