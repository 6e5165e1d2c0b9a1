package record_test

import (
	"context"
	"encoding/json"
	"encoding/pem"
	"fmt"
	"net/http"
	"net/http/httptest"
	"net/url"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/jackc/pgx/v5"

	"varco/shared/sandbox"
	"varco/shared/sandbox/sandboxtest"
	"varco/shared/site"
	"varco/shared/site/sitetest"
)

func TestMain(m *testing.M) { sandboxtest.Main(m) }

const threeTargets = `
database: env:DATABASE_URL
secret_key: env:VARCO_SECRET_KEY
watch: [{table: person, type: PERSON, key: pers_id, subject: pers_id}]
targets:
  directory:
    kind: ldap
    settings:
      EPI_SQL_VIEW: person
      LDAP_PROVIDER_URL: env:LDAP_URL
      LDAP_TLS_CA: file:ca.pem
      LDAP_BASE_DN: env:LDAP_BASE_DN
      LDAP_ADMIN: env:LDAP_ADMIN
      LDAP_ADMIN_PWD: env:LDAP_ADMIN_PWD
      LDAP_USER_SEARCH_INFO: uid=@USER_ID@
      LDAP_SUBCONTEXT_NAME: uid=@USER_ID@, ou=People
    attributes: [{name: uid, value: "@USER_ID@"}, {name: cn, value: "@NAME@"}, {name: sn, value: "@NAME@"}]
  library:
    kind: webservice
    settings: {EPI_SQL_VIEW: person, WS_URL: env:WS_URL, WS_TLS_CA: library.pem}
    attributes: [{name: name, value: "@NAME@"}]
  canteen:
    kind: database
    settings: {EPI_SQL_VIEW: person, DB_URL: env:DB_URL, DB_TABLE: diner, DB_KEY_COLUMN: id}
    attributes: [{name: name, value: "@NAME@"}]
`

// behindProxy returns address with a proxy in place of its host.
func behindProxy(t *testing.T, address string) (string, *sandbox.Proxy) {
	t.Helper()
	parsed, err := url.Parse(address)
	if err != nil {
		t.Fatal(err)
	}
	proxy := sandboxtest.Proxy(t, parsed.Host)
	parsed.Host = proxy.Addr
	return parsed.String(), proxy
}

func TestOneChangeReachesThreeKindsOfTargetAndAStoppedOneDelaysOnlyItself(t *testing.T) {
	t.Parallel()
	var patron atomic.Value
	library := httptest.NewTLSServer(http.HandlerFunc(func(_ http.ResponseWriter, r *http.Request) {
		var message struct{ Attributes struct{ Name string } }
		if json.NewDecoder(r.Body).Decode(&message) == nil {
			patron.Store(message.Attributes.Name)
		}
	}))
	defer library.Close()
	libraryURL, libraryProxy := behindProxy(t, library.URL)
	canteen := sandboxtest.Database(t)
	canteenURL, canteenProxy := behindProxy(t, canteen)
	s := sitetest.New(t, sitetest.Options{
		Settings: threeTargets, SQL: `CREATE TABLE person (pers_id int, user_id text, name text)`,
		Directory: sandboxtest.OpenLDAP(t, sandbox.OpenLDAPOptions{}), Containers: []string{"People"},
		Env:   map[string]string{"WS_URL": libraryURL, "DB_URL": canteenURL},
		Files: map[string]string{"library.pem": string(pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: library.Certificate().Raw}))},
	})
	conn, err := pgx.Connect(t.Context(), canteen)
	s.Must(err)
	defer conn.Close(t.Context())
	_, err = conn.Exec(t.Context(), `CREATE TABLE diner (id int PRIMARY KEY, name text)`)
	s.Must(err)
	has := map[string]func(name string) bool{
		"directory": func(name string) bool { return len(s.Entries("(sn="+name+")")) == 1 },
		"library":   func(name string) bool { return patron.Load() == name },
		"canteen": func(name string) (found bool) {
			s.Must(conn.QueryRow(t.Context(), `SELECT EXISTS (SELECT FROM diner WHERE name = $1)`, name).Scan(&found))
			return found
		},
	}

	ctx, stop := context.WithCancel(t.Context())
	var running sync.WaitGroup
	defer running.Wait()
	defer stop()
	running.Go(func() {
		if err := s.Run(ctx, s.Targets); err != nil {
			t.Error(err)
		}
	})
	s.Exec(`INSERT INTO person VALUES (1, 'anna', 'Anna')`)
	for target := range has {
		sandboxtest.Eventually(t, "Anna reaches the "+target, func() bool { return has[target]("Anna") })
	}

	type front interface {
		Refuse(bool)
		Cut()
	}
	for stopped, server := range map[string]front{"directory": s.Proxy, "library": libraryProxy, "canteen": canteenProxy} {
		server.Refuse(true)
		server.Cut()
		name := "Without " + stopped
		s.Exec(`UPDATE person SET name = $1`, name)
		for target := range has {
			sandboxtest.Eventually(t, name+": the "+target+" is right, or known to be down", func() bool {
				health, err := s.Ledger.Health(ctx, target)
				s.Must(err)
				return health.Down() == (target == stopped) && has[target](name) == (target != stopped)
			})
		}
		server.Refuse(false)
		sandboxtest.Eventually(t, "the "+stopped+" catches up", func() bool { return has[stopped](name) })
	}
	if failed := sitetest.Query[int](s, `SELECT count(*) FROM varco.failure`)[0]; failed > 0 {
		t.Errorf("the outages failed %d records", failed)
	}
}

// load reads a settings file with one target.
func load(t *testing.T, kind, settings, attributes string) (*site.Settings, error) {
	t.Helper()
	path := filepath.Join(t.TempDir(), "varco.yaml")
	text := fmt.Sprintf("{database: x, secret_key: x, targets: {t: {kind: %s, settings: {EPI_SQL_VIEW: v, %s}, attributes: [%s]}}}", kind, settings, attributes)
	if err := os.WriteFile(path, []byte(text), 0o600); err != nil {
		t.Fatal(err)
	}
	return site.Load(path, func(string) string { return "" })
}

const (
	service = "WS_URL: 'https://library.example', "
	table   = "DB_URL: x, DB_TABLE: diner, DB_KEY_COLUMN: id, "
)

func TestEverySettingIsDocumented(t *testing.T) {
	t.Parallel()
	page, err := os.ReadFile("../../../docs/targets.md")
	if err != nil {
		t.Fatal(err)
	}
	for kind, settings := range map[string]string{"webservice": service, "database": table} {
		loaded, err := load(t, kind, settings, "")
		if err != nil {
			t.Fatal(err)
		}
		for _, name := range loaded.Targets[0].Settings.Known() {
			if !slices.ContainsFunc(strings.Split(string(page), "\n"), func(line string) bool {
				return strings.HasPrefix(line, "| `") && strings.Contains(strings.Split(line, "|")[1], "`"+name+"`")
			}) {
				t.Errorf("docs/targets.md has no row for %s", name)
			}
		}
	}
}

func TestWrongSettingsAreRefusedWithARemedy(t *testing.T) {
	t.Parallel()
	const password = `{name: pw, value: "@PW@", password: SSHA/U8}`
	for _, c := range []struct{ kind, settings, attributes, want string }{
		{"webservice", "", "", "WS_URL is missing"},
		{"webservice", "WS_URL: library.example/hunter2", "", "is not a web address"},
		{"webservice", "WS_URL: 'http://library.example'", "", "or set WS_INSECURE_PLAINTEXT"},
		{"webservice", "WS_URL: 'https://a:hunter2@library.example'", "", "put it in WS_HEADERS"},
		{"webservice", service + "WS_TIMEOUT: 5000", "", "from 1 to 60"},
		{"webservice", service + "WS_HEADERS: {Authorization:hunter2}", "", "a space after the colon"},
		{"webservice", service + "WS_HEADERS: {content-type: text/xml}", "", "WS_CONTENT_TYPE"},
		{"webservice", service + "WS_CONTENT_TYPE: text/xml", "", "without WS_BODY"},
		{"webservice", service + "WS_CONTENT_TYPE: text/csv, WS_BODY: '@A@'", "", "cannot escape fields"},
		{"webservice", service + "WS_CONTENT_TYPE: 'text/xml; charset=latin1', WS_BODY: <a/>", "", "write charset=utf-8"},
		{"webservice", service + `WS_BODY: '{"a": @A@}'`, "", "each field inside quotes"},
		{"webservice", service + "WS_CONTENT_TYPE: text/xml, WS_BODY: '<a><![CDATA[@A@]]></a>'", "", "CDATA"},
		{"webservice", service + "WS_CONTENT_TYPE: text/xml, WS_BODY: '<@A@/>'", "", "well-formed"},
		{"webservice", service, `{name: pw, value: "@PW@", password: true}`, "needs a password scheme"},
		{"webservice", service, password + `, {name: note, value: "@PW@"}`, "holds a password and would show"},
		{"webservice", service, `{name: pw, value: "@PW@", password: SSHA/U8, list: true}`, "which is one value"},
		{"database", table, `{name: a, value: x, list: true}`, "is for a web service"},
		{"database", "DB_URL: x, DB_TABLE: diner", "", "DB_KEY_COLUMN is missing"},
		{"database", table, password + `, {name: PW, value: x}`, "is mapped twice"},
		{"database", table, `{name: a, value: x, class: person}`, "only a directory knows"},
		{"database", table, `{name: ID, value: x}`, "always holds the subject"},
		{"database", table + "EPI_DISABLE_MODE: disable", `{name: a, value: x}`, "no column would show it"},
		{"database", table + "DB_TABEL: x", "", "did you mean DB_TABLE?"},
	} {
		if _, err := load(t, c.kind, c.settings, c.attributes); err == nil || !strings.Contains(err.Error(), c.want) || strings.Contains(err.Error(), "hunter2") {
			t.Errorf("%s %s: want %q in: %v", c.settings, c.attributes, c.want, err)
		}
	}
}
