package chaos

import (
	"crypto/rand"
	"errors"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/aws/aws-sdk-go-v2/aws"
	"github.com/aws/aws-sdk-go-v2/service/secretsmanager"
	"github.com/go-ldap/ldap/v3"
	"github.com/jackc/pgx/v5"

	"varco/shared/sandbox"
	"varco/shared/sandbox/sandboxtest"
)

const (
	target = "students"
	// patience is how long Varco may do nothing while there is work. Its longest
	// wait after a few failures is a minute.
	patience = 3 * time.Minute
	// glance is the time between two looks at something that is awaited.
	glance = 100 * time.Millisecond
)

// A world is the servers, and Varco's programs around them. Varco reaches the
// servers through the proxies; the test goes to them directly.
type world struct {
	t      *testing.T
	folder string

	cluster   *cluster
	directory *sandbox.Directory
	cloud     *sandbox.AWS
	aws       aws.Config

	directoryNet *sandbox.Proxy
	requests     *sandbox.LDAPProxy

	app                                     *application
	runs, dispatchers, workers, reconcilers []*program
	queue                                   *fifo // nil unless the path has one
	output                                  transcript
	skips                                   int
}

func newWorld(t *testing.T) *world {
	w := &world{t: t, folder: t.TempDir(), cloud: sandboxtest.AWS(t), cluster: newCluster(t)}
	w.build()
	w.directory = sandboxtest.OpenLDAP(t, sandbox.OpenLDAPOptions{
		PPolicy: true, Access: `access to * by dn.regex="^cn=varco," manage by * break`,
		Database: `limits dn.regex="^cn=varco," size.prtotal=unlimited`, // for a reconcile
	})
	w.requests = sandboxtest.LDAPProxy(t, w.directory)
	w.directoryNet = sandboxtest.Proxy(t, strings.TrimPrefix(w.requests.URL, "ldaps://"))
	w.aws = sandbox.AWSConfig(w.cloud.Endpoint)

	w.app = newApplication(w)
	w.exec(w.read("testdata/schema.sql") + w.read("testdata/views.sql"))
	w.must(w.directory.AddContainers("ou=People", "ou=Disabled", "ou=Groups"))
	w.withDirectory(func(conn *ldap.Conn) {
		account := ldap.NewAddRequest(w.dn("cn=varco"), nil)
		account.Attribute("objectClass", []string{"person"})
		account.Attribute("sn", []string{"varco"})
		w.must(conn.Add(account))
	})

	w.setSecret("key", secretMark+rand.Text())
	w.rotateDatabasePassword()
	w.rotateDirectoryPassword()
	for file, secrets := range map[string]string{"run.yaml": "file:", "lambda.yaml": "secretsmanager:" + w.secretID("")} {
		values := map[string]string{"SECRETS": secrets, "URL": "ldaps://" + w.directoryNet.Addr, "CA": w.directory.CAFile, "BASE": w.directory.BaseDN}
		w.write(file, os.Expand(w.read("testdata/varco.yaml"), func(name string) string { return values[name] }))
	}
	w.varco("migrate")
	return w
}

func (w *world) must(err error) {
	w.t.Helper()
	if err != nil {
		w.t.Fatal(err)
	}
}

func (w *world) read(name string) string {
	text, err := os.ReadFile(name)
	w.must(err)
	return string(text)
}

// write replaces a file at once, so that no program reads half of it.
func (w *world) write(name, text string) {
	name = filepath.Join(w.folder, name)
	w.must(errors.Join(os.WriteFile(name+".new", []byte(text), 0o600), os.Rename(name+".new", name)))
}

func (w *world) dn(relative string) string { return relative + "," + w.directory.BaseDN }

func (w *world) withDirectory(work func(*ldap.Conn)) {
	conn, err := w.directory.Dial()
	w.must(err)
	defer conn.Close()
	work(conn)
}

func (w *world) exec(sql string) {
	w.t.Helper()
	_, err := w.cluster.db.Exec(w.t.Context(), sql)
	w.must(err)
}

func query[T any](w *world, sql string, args ...any) []T {
	w.t.Helper()
	rows, _ := w.cluster.db.Query(w.t.Context(), sql, args...)
	values, err := pgx.CollectRows(rows, pgx.RowTo[T])
	w.must(err)
	return values
}

// secretID gives each run of the test its own names, since ministack outlives it.
func (w *world) secretID(name string) string {
	return filepath.Base(filepath.Dir(w.folder)) + "/" + name
}

func (w *world) setSecret(name, value string) {
	w.write(name, value)
	_, err := sandbox.StoreSecret(w.t.Context(), secretsmanager.NewFromConfig(w.aws), w.secretID(name), value)
	w.must(err)
}

// The two rotations change the server first and cut its connections, so that the old password is really refused.

func (w *world) rotateDatabasePassword() {
	password := secretMark + rand.Text()
	w.exec("ALTER ROLE varco PASSWORD '" + password + "'")
	w.cluster.hosts.Cut()
	w.setSecret("database", w.cluster.url("varco", password))
}

func (w *world) rotateDirectoryPassword() {
	password := secretMark + rand.Text()
	w.withDirectory(func(conn *ldap.Conn) {
		change := ldap.NewModifyRequest(w.dn("cn=varco"), nil)
		change.Replace("userPassword", []string{password})
		w.must(conn.Modify(change))
	})
	w.directoryNet.Cut()
	w.setSecret("directory", password)
}

// await repeats condition, which takes at most a glance, until it holds. It fails the test if Varco stops writing before that.
func (w *world) await(what string, condition func() bool) {
	w.t.Helper()
	started := time.Now()
	writes, active, skipped := w.requests.Counts().Writes, started, started
	for !condition() {
		if now := w.requests.Counts().Writes; now != writes {
			writes, active, skipped = now, time.Now(), time.Now()
		}
		if time.Since(active) > patience || time.Since(started) > 10*patience {
			w.t.Fatalf("no end to the wait for %s. Open:\n%s\nThe last output:\n%s", what, strings.Join(w.open(), "\n"), lastLines(w.output.take(), 30, ""))
		}
		if w.queue != nil && time.Since(skipped) > time.Second && w.queue.isEmpty() {
			w.skipAhead()
			skipped = time.Now()
		}
	}
}

// skipAhead stands in for the 15 minutes after which a message that was lost is
// sent again. It only moves times: the dispatcher and the workers do the rest.
func (w *world) skipAhead() {
	w.skips++
	w.exec(`UPDATE varco.delivery SET due_at = greatest(now(), due_at - interval '15 minutes') WHERE (change_id, target) IN (
			SELECT change_id, target FROM varco.delivery WHERE state IN ('pending', 'sent') AND due_at > now() FOR UPDATE SKIP LOCKED)`)
	w.exec(`UPDATE varco.target SET probe_at = probe_at - interval '15 minutes', probe_sent_at = probe_sent_at - interval '15 minutes'`)
}

// awaitQuiet waits until Varco has nothing more that it means to do.
func (w *world) awaitQuiet() {
	w.t.Helper()
	const idle = `SELECT NOT EXISTS (SELECT FROM varco.change WHERE state = 'new')
		AND NOT EXISTS (SELECT FROM varco.delivery WHERE state IN ('pending', 'sent', 'held'))
		AND NOT EXISTS (SELECT FROM varco.reconcile WHERE finished_at IS NULL)
		AND NOT EXISTS (SELECT FROM varco.target t LEFT JOIN varco.reconcile r ON r.target = t.name
			WHERE t.reconcile_requested_at > coalesce(r.started_at, '-infinity'))`
	w.await("a quiet point", func() bool {
		time.Sleep(glance)
		return query[bool](w, idle)[0] && (w.queue == nil || w.queue.isEmpty()) && query[bool](w, idle)[0]
	})
}

// open returns some of the rows that stand for unfinished or failed work. No
// record of the source is ever wrong, so a failure counts even if it was mended.
func (w *world) open() []string {
	return query[string](w, `
		(SELECT 'change ' || to_json(c) FROM varco.change c WHERE state <> 'dispatched' LIMIT 5) UNION ALL
		(SELECT 'delivery ' || to_json(d) FROM varco.delivery d WHERE finished_at IS NULL LIMIT 5) UNION ALL
		(SELECT 'failure ' || to_json(f) FROM varco.failure f LIMIT 5)`)
}
