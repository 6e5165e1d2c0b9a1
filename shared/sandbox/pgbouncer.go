package sandbox

import (
	"context"
	"errors"
	"fmt"
	"os/exec"
	"syscall"
)

// pgBouncerSettings takes the server's host and port, then PgBouncer's own. With auth_user it asks
// the server for passwords, so a role made later can log in too.
const pgBouncerSettings = `[databases]
* = host=%s port=%s auth_user=postgres

[pgbouncer]
listen_addr = %s
listen_port = %s
unix_socket_dir =
auth_file = users.txt
pool_mode = transaction
`

// PgBouncer is a private PgBouncer in transaction mode, with otherwise default settings.
// It serves every database and role of one PostgreSQL.
type PgBouncer struct {
	*server
	password string
}

// StartPgBouncer returns once a query passes through to the running server.
func StartPgBouncer(ctx context.Context, upstream *Postgres) (_ *PgBouncer, err error) {
	program, ok := findProgram("pgbouncer", "/usr/sbin")
	if !ok {
		return nil, &NotInstalledError{Program: "PgBouncer", Package: "pgbouncer", Part: "test"}
	}
	s, err := newServer("PgBouncer")
	if err != nil {
		return nil, err
	}
	b := &PgBouncer{server: s, password: upstream.password}
	defer closeOnError(&err, b.Close)

	s.stopSignal = syscall.SIGKILL // it has no data, and newer versions answer SIGTERM by waiting for their clients
	s.probe = func(ctx context.Context) error { return execute(ctx, b.URL("postgres"), "SELECT") }
	s.command = func() *exec.Cmd {
		cmd := exec.Command(program, "pgbouncer.ini")
		// The port is not known sooner, and only the file can give it.
		settings := fmt.Sprintf(pgBouncerSettings, loopback, portOf(upstream.address), loopback, portOf(s.address))
		cmd.Err = s.write("pgbouncer.ini", settings)
		return cmd
	}
	if err := errors.Join(s.giveUpRoot(), s.write("users.txt", fmt.Sprintf("%q %q\n", "postgres", b.password))); err != nil {
		return nil, err
	}
	if err := s.startOnFreePort(ctx); err != nil {
		return nil, err
	}
	return b, nil
}

// URL returns the superuser's connection string for a database, through PgBouncer.
func (b *PgBouncer) URL(database string) string { return superuserURL(b.address, b.password, database) }
