package main

import (
	"context"
	"errors"
	"os"
	"os/exec"
	"strconv"
	"strings"
	"testing"

	"github.com/jackc/pgx/v5"
	"github.com/rogpeppe/go-internal/testscript"

	"varco/shared/sandbox"
	"varco/shared/sandbox/sandboxtest"
)

func TestMain(m *testing.M) {
	testscript.Main(sandboxtest.Runner{M: m}, map[string]func(){"varco": main})
}

// quickExit spares each run of the command the second that the race detector waits at exit.
const quickExit = "GORACE=atexit_sleep_ms=0"

func TestScripts(t *testing.T) {
	t.Parallel()
	testscript.Run(t, testscript.Params{
		Dir:                 "testdata/script",
		RequireExplicitExec: true,
		Setup: func(env *testscript.Env) error {
			env.Vars = append(env.Vars, quickExit, "VARCO_CONFIG=varco.yaml") // and never an installed service's
			env.Values["test"] = env.T()
			return nil
		},
		Cmds: map[string]func(*testscript.TestScript, bool, []string){"exits": exits, "servers": servers, "mailserver": mailServer, "sql": execSQL},
	})
}

// exits STATUS PROGRAM ARG... runs a program, and requires that very exit status.
func exits(ts *testscript.TestScript, _ bool, args []string) {
	status := 0
	err := ts.Exec(args[1], args[2:]...)
	if exit, ok := errors.AsType[*exec.ExitError](err); ok {
		status = exit.ExitCode()
	} else {
		ts.Check(err)
	}
	if strconv.Itoa(status) != args[0] {
		ts.Fatalf("exit status %d, want %s", status, args[0])
	}
}

// mailServer starts one, which MAIL_URL, MAIL_LOGIN and mail-ca.pem lead to.
func mailServer(ts *testscript.TestScript, _ bool, _ []string) {
	server := sandboxtest.MailServer(ts.Value("test").(testing.TB), false)
	ts.Setenv("MAIL_URL", server.URL)
	ts.Setenv("MAIL_LOGIN", server.Login)
	ts.Check(os.Symlink(server.CAFile, ts.MkAbs("mail-ca.pem")))
}

// servers gives the script the site of testdata/site, not yet migrated.
// With the argument without-directory, its OpenLDAP is down.
func servers(ts *testscript.TestScript, _ bool, args []string) {
	tb := ts.Value("test").(testing.TB)
	database, directory := sandboxtest.Database(tb), sandboxtest.OpenLDAP(tb, sandbox.OpenLDAPOptions{})
	ts.Check(directory.AddContainers("ou=People"))
	for name, value := range map[string]string{
		"DATABASE_URL": database, "VARCO_SECRET_KEY": "a key for tests and for nothing else", "LDAPTLS_CACERT": directory.CAFile,
		"LDAP_URL": directory.URL, "LDAP_BASE_DN": directory.BaseDN, "LDAP_ADMIN": directory.AdminDN, "LDAP_ADMIN_PWD": directory.AdminPassword,
	} {
		ts.Setenv(name, value)
	}
	for name, source := range map[string]string{"varco.yaml": "testdata/site/varco.yaml", "schema.sql": "testdata/site/schema.sql", "ca.pem": directory.CAFile} {
		content, err := os.ReadFile(source)
		ts.Check(err)
		ts.Check(os.WriteFile(ts.MkAbs(name), content, 0o600))
	}
	execSQL(ts, false, []string{ts.ReadFile("schema.sql")})
	if len(args) > 0 && args[0] == "without-directory" {
		directory.Stop()
	}
}

// sql STATEMENT... runs SQL on the script's database.
func execSQL(ts *testscript.TestScript, _ bool, args []string) {
	ctx := context.Background()
	conn, err := pgx.Connect(ctx, ts.Getenv("DATABASE_URL"))
	ts.Check(err)
	defer conn.Close(ctx)
	_, err = conn.Exec(ctx, strings.Join(args, " "))
	ts.Check(err)
}
