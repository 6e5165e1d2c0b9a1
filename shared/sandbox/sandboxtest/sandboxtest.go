// Package sandboxtest gives tests the servers of package sandbox, and closes them afterwards.
//
// Database, Samba, AWS and the Shared functions use one server for the whole test binary, started
// on first use, so a package that calls them needs:
//
//	func TestMain(m *testing.M) { sandboxtest.Main(m) }
package sandboxtest

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"os"
	"strings"
	"sync"
	"testing"
	"time"

	"varco/shared/sandbox"
)

// patience is long because it only matters when a test is about to fail, or the machine is very busy.
const patience = time.Minute

// Database returns the superuser's URL for a new, empty database on the shared PostgreSQL.
// Roles belong to the whole server: give them names of the test's own, or use Postgres.
func Database(tb testing.TB) string {
	tb.Helper()
	return copyOf(tb, "template1")
}

// A Template is a database that is prepared once, for many tests to copy.
type Template struct {
	Prepare func(ctx context.Context, url string) error

	once sync.Once
	name string
	err  error
}

// Database is [Database] with what Prepare has made in it.
func (t *Template) Database(tb testing.TB) string {
	tb.Helper()
	server := sharedPostgres(tb)
	t.once.Do(func() {
		var url string
		t.name = uniqueName()
		if url, t.err = server.CreateDatabase(binary.running, t.name); t.err == nil {
			t.err = t.Prepare(binary.running, url)
		}
	})
	must(tb, t.err)
	return copyOf(tb, t.name)
}

func sharedPostgres(tb testing.TB) *sandbox.Postgres {
	tb.Helper()
	server, err := binary.postgres.get(func(ctx context.Context) (*sandbox.Postgres, error) {
		return sandbox.StartPostgres(ctx, sandbox.PostgresOptions{})
	})
	must(tb, err)
	return server
}

func copyOf(tb testing.TB, original string) string {
	tb.Helper()
	server, name := sharedPostgres(tb), uniqueName()
	url, err := server.CopyDatabase(tb.Context(), name, original)
	must(tb, err)
	tb.Cleanup(func() {
		ctx, cancel := context.WithTimeout(context.WithoutCancel(tb.Context()), patience)
		defer cancel()
		if err := server.DropDatabase(ctx, name); err != nil {
			tb.Log(err) // only disk space is at stake, and only until the server is closed
		}
	})
	return url
}

// Postgres returns a PostgreSQL of the test's own, which it may stop or kill.
// The settings are server parameters, each as "name=value".
func Postgres(tb testing.TB, settings ...string) *sandbox.Postgres {
	tb.Helper()
	return private(tb, func(ctx context.Context) (*sandbox.Postgres, error) {
		return sandbox.StartPostgres(ctx, sandbox.PostgresOptions{Settings: settings})
	})
}

// Standby returns a streaming standby of the primary, with the same password and settings.
func Standby(tb testing.TB, primary *sandbox.Postgres) *sandbox.Postgres {
	tb.Helper()
	return private(tb, func(ctx context.Context) (*sandbox.Postgres, error) { return sandbox.StartStandby(ctx, primary) })
}

// PgBouncer returns a PgBouncer in transaction mode, in front of the server.
func PgBouncer(tb testing.TB, server *sandbox.Postgres) *sandbox.PgBouncer {
	tb.Helper()
	return private(tb, func(ctx context.Context) (*sandbox.PgBouncer, error) { return sandbox.StartPgBouncer(ctx, server) })
}

// OpenLDAP returns an OpenLDAP of the test's own.
func OpenLDAP(tb testing.TB, options sandbox.OpenLDAPOptions) *sandbox.Directory {
	tb.Helper()
	return private(tb, func(ctx context.Context) (*sandbox.Directory, error) {
		return sandbox.StartOpenLDAP(ctx, options)
	})
}

// SharedOpenLDAP returns the OpenLDAP that all tests with these options share. Work in a Subtree.
func SharedOpenLDAP(tb testing.TB, options sandbox.OpenLDAPOptions) *sandbox.Directory {
	tb.Helper()
	return sharedDirectory(tb, sandbox.StartOpenLDAP, options)
}

// OpenLDAPReplica returns a replica of an OpenLDAP that has the option Provider.
func OpenLDAPReplica(tb testing.TB, provider *sandbox.Directory, options sandbox.ReplicaOptions) *sandbox.Directory {
	tb.Helper()
	return private(tb, func(ctx context.Context) (*sandbox.Directory, error) {
		return sandbox.StartOpenLDAPReplica(ctx, provider, options)
	})
}

// DS389 returns a 389 Directory Server of the test's own. Without root the test is skipped, unless CI=true.
func DS389(tb testing.TB, options sandbox.DS389Options) *sandbox.Directory {
	tb.Helper()
	return private(tb, func(ctx context.Context) (*sandbox.Directory, error) {
		directory, err := sandbox.Start389DS(ctx, options)
		skipWithoutRoot(tb, err)
		return directory, err
	})
}

// Shared389DS is DS389 for all tests with these options. Work in a Subtree.
func Shared389DS(tb testing.TB, options sandbox.DS389Options) *sandbox.Directory {
	tb.Helper()
	return sharedDirectory(tb, sandbox.Start389DS, options)
}

func sharedDirectory[O any](tb testing.TB, start func(context.Context, O) (*sandbox.Directory, error), options O) *sandbox.Directory {
	tb.Helper()
	server, _ := binary.directories.LoadOrStore(fmt.Sprintf("%#v", options), &shared[*sandbox.Directory]{})
	directory, err := server.(*shared[*sandbox.Directory]).get(func(ctx context.Context) (*sandbox.Directory, error) {
		return start(ctx, options)
	})
	skipWithoutRoot(tb, err)
	must(tb, err)
	return directory
}

// OwnSamba is Samba for one test and its subtests. It gives the machine's one domain controller
// back when they end, and not when the binary does. A package uses one or the other.
func OwnSamba(tb testing.TB) *sandbox.Directory {
	tb.Helper()
	return private(tb, func(ctx context.Context) (*sandbox.Directory, error) {
		directory, err := sandbox.StartSamba(ctx)
		skipWithoutRoot(tb, err)
		return directory, err
	})
}

func skipWithoutRoot(tb testing.TB, err error) {
	tb.Helper()
	if errors.Is(err, sandbox.ErrNeedsRoot) && os.Getenv("CI") != "true" {
		tb.Skipf("test left out: %v", err)
	}
}

// Samba returns the shared domain controller. Work in a Subtree, and remember that login names
// are unique across the domain. Without root the test is skipped, unless CI=true.
func Samba(tb testing.TB) *sandbox.Directory {
	tb.Helper()
	directory, err := binary.samba.get(sandbox.StartSamba)
	skipWithoutRoot(tb, err)
	must(tb, err)
	return directory
}

// AWS returns the shared ministack. Give queues and secrets names of the test's own.
func AWS(tb testing.TB) *sandbox.AWS {
	tb.Helper()
	server, err := binary.aws.get(sandbox.StartAWS)
	must(tb, err)
	return server
}

// SimpleSAMLphp returns an identity provider of the test's own. Only Debian 12 has the package,
// so elsewhere the test is skipped, unless CI=true.
func SimpleSAMLphp(tb testing.TB, options sandbox.IdentityProviderOptions) *sandbox.IdentityProvider {
	tb.Helper()
	return private(tb, func(ctx context.Context) (*sandbox.IdentityProvider, error) {
		provider, err := sandbox.StartSimpleSAMLphp(ctx, options)
		if _, missing := errors.AsType[*sandbox.NotInstalledError](err); missing && os.Getenv("CI") != "true" {
			tb.Skipf("test left out: %v", err)
		}
		return provider, err
	})
}

// MailServer returns an aiosmtpd of the test's own, with STARTTLS or, if implicitTLS is set, TLS from the start.
func MailServer(tb testing.TB, implicitTLS bool) *sandbox.MailServer {
	tb.Helper()
	return private(tb, func(ctx context.Context) (*sandbox.MailServer, error) {
		return sandbox.StartMailServer(ctx, implicitTLS)
	})
}

// Proxy returns a TCP proxy to a loopback address, closed when the test ends.
func Proxy(tb testing.TB, upstream string) *sandbox.Proxy {
	tb.Helper()
	return private(tb, func(context.Context) (*sandbox.Proxy, error) { return sandbox.StartProxy(upstream) })
}

// LDAPProxy returns a proxy in front of the directory, closed when the test ends.
func LDAPProxy(tb testing.TB, upstream *sandbox.Directory) *sandbox.LDAPProxy {
	tb.Helper()
	return private(tb, func(context.Context) (*sandbox.LDAPProxy, error) { return sandbox.StartLDAPProxy(upstream) })
}

// Subtree creates an organizational unit for this test alone, and returns its DN. Each container
// is made inside it, in order, and is either a name ("Studenti") or a relative DN ("ou=Corsi,ou=Gruppi").
func Subtree(tb testing.TB, directory *sandbox.Directory, containers ...string) (baseDN string) {
	tb.Helper()
	baseDN = "ou=" + uniqueName() + "," + directory.BaseDN
	dns := []string{baseDN}
	for _, container := range containers {
		if !strings.Contains(container, "=") {
			container = "ou=" + container
		}
		dns = append(dns, container+","+baseDN)
	}
	must(tb, directory.AddContainers(dns...))
	return baseDN
}

// Eventually waits until the condition holds, and fails the test if that takes over a minute.
func Eventually(tb testing.TB, what string, condition func() bool) {
	tb.Helper()
	deadline := time.Now().Add(patience)
	for pause := 2 * time.Millisecond; !condition(); pause = min(2*pause, 100*time.Millisecond) {
		if time.Now().After(deadline) {
			tb.Fatalf("still waiting after %s: %s", patience, what)
		}
		time.Sleep(pause)
	}
}

func uniqueName() string { return "test_" + strings.ToLower(rand.Text()[:10]) }

func must(tb testing.TB, err error) {
	tb.Helper()
	if err != nil {
		tb.Fatal(err)
	}
}
