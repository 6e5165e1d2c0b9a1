package sitetest

import (
	"crypto/rand"
	"fmt"
	"maps"
	"slices"
	"strings"
	"testing"

	"github.com/go-ldap/ldap/v3"

	"varco/shared/sandbox"
	"varco/shared/sandbox/sandboxtest"
)

// Password is the one that a school's people start with.
const Password = "Benvenuto-42"

// schoolSQL has no keys, so that a test can put anything in the views.
const schoolSQL = `
CREATE TABLE person (pers_id integer, user_id text, cognome text DEFAULT 'Rossi', mobile text, kind text DEFAULT 'student',
	password text DEFAULT '` + Password + `', end_date date, disable_flg boolean, recheck_at timestamptz);
CREATE TABLE membership (pers_id integer, name text);
CREATE INDEX ON person (pers_id);
CREATE INDEX ON membership (pers_id);
CREATE VIEW v_person AS SELECT * FROM person;
CREATE VIEW v_group AS SELECT pers_id, name, 'cn=' || name || ',ou=Groups' AS dn FROM membership;
`

// A School is the smallest source that has a life cycle and groups: the tables
// person and membership, for the target "students". Person 7 logs in as u7.
type School struct {
	Directory  *sandbox.Directory // nil is a new OpenLDAP with a password policy
	Database   string             // a URL; empty is a new database on the shared server
	Settings   map[string]string  // over the usual ones; an empty value removes one
	Attributes []string           // beside the usual ones, in YAML
	Lock       []string           // in place of the attribute that disables on OpenLDAP
	Passwords  bool               // whether the password is mapped
	SQL        string             // run after the tables are made
	More       string             // more targets, in YAML

	// Instead is a target of another kind, as one YAML value, in place of all that is said of a directory. Env has the variables that it needs.
	Instead string
	Env     map[string]string
}

// Open builds the school's site, with people 1 to n provisioned and in the group "all".
func (c School) Open(tb testing.TB, n int) *Site {
	tb.Helper()
	if c.Directory == nil && c.Instead == "" {
		c.Directory = sandboxtest.OpenLDAP(tb, sandbox.OpenLDAPOptions{PPolicy: true})
	}
	s := New(tb, Options{
		Settings: c.YAML(), SQL: schoolSQL + c.SQL, Database: c.Database, Env: c.Env,
		Directory: c.Directory, Containers: []string{"People", "Disabled", "Groups", "Other"},
	})
	if n > 0 {
		s.Enrol(1, n)
		s.Settle()
	}
	if n > 0 && s.Proxy != nil {
		s.Proxy.Reset()
	}
	return s
}

// YAML returns the school's settings file.
func (c School) YAML() string {
	return `database: env:DATABASE_URL
secret_key: env:VARCO_SECRET_KEY
timezone: Europe/Rome
watch:
  - {table: person, type: PERSON, key: pers_id, subject: pers_id}
  - {table: membership, type: GROUP, key: pers_id, subject: pers_id}
targets:
` + c.Target("students") + c.More
}

// Target returns the school's target under a name, as a part of the settings file.
func (c School) Target(name string) string {
	if c.Instead != "" {
		return "  " + name + ": " + strings.Join(strings.Fields(c.Instead), " ") + "\n"
	}
	settings := map[string]string{
		"EPI_SQL_VIEW": "v_person", "LDAP_PROVIDER_URL": "env:LDAP_URL", "LDAP_TLS_CA": "file:ca.pem",
		"LDAP_BASE_DN": "env:LDAP_BASE_DN", "LDAP_ADMIN": "env:LDAP_ADMIN", "LDAP_ADMIN_PWD": "env:LDAP_ADMIN_PWD",
		"LDAP_USER_SEARCH_INFO": "uid=@USER_ID@", "LDAP_SUBCONTEXT_NAME": "cn=@USER_ID@,ou=People",
		"LDAP_USER_MOVE_ENABLED": "1", "LDAP_ENTRY_DISABLE_MODE": "disable",
		"LDAP_GROUPS_SQL_VIEW": "v_group", "LDAP_GROUPS_SQL_WHERE": "PERS_ID = @PERS_ID@ AND @VARCO_STATE@ <> 'disabled'",
		"LDAP_GROUPS_SEARCH_1": "ou=Groups; (objectClass=groupOfNames)", "LDAP_GROUPS_PROVISIONING": "objectClass:groupOfNames; cn:@NAME@",
	}
	attributes := append([]string{`{name: uid, value: "@USER_ID@"}`, `{name: sn, value: "@COGNOME@"}`, `{name: mobile, value: "@MOBILE@", clear: true}`}, c.Attributes...)
	password := `{name: userPassword, value: "@PASSWORD@", password: SSHA/U8}`
	switch {
	case c.Directory != nil && c.Directory.AD:
		maps.Copy(settings, map[string]string{
			"LDAP_ADAPTER": "ad", "LDAP_GROUPS_SEARCH_1": "ou=Groups; (objectClass=group)", "LDAP_GROUPS_PROVISIONING": "objectClass:group; cn:@NAME@",
		})
		// These names are unique in the whole domain, which tests share.
		attributes = append(attributes, fmt.Sprintf(`{name: sAMAccountName, value: "%s@USER_ID@", event: insert}`, rand.Text()[:8]))
		password = `{name: unicodePwd, value: "@PASSWORD@", password: AD}`
	case c.Lock != nil:
		attributes = append(attributes, c.Lock...)
	default:
		attributes = append(attributes, `{name: pwdAccountLockedTime, value: "000001010000Z", event: disable}`)
	}
	if c.Passwords {
		attributes = append(attributes, password)
	}
	maps.Copy(settings, c.Settings)
	var text strings.Builder
	fmt.Fprintf(&text, "  %s:\n    kind: ldap\n    attributes: [%s]\n    settings:\n", name, strings.Join(attributes, ", "))
	for _, key := range slices.Sorted(maps.Keys(settings)) {
		if settings[key] != "" {
			fmt.Fprintf(&text, "      %s: %q\n", key, settings[key])
		}
	}
	return text.String()
}

// Enrol adds people to a school's source, in the group "all".
func (s *Site) Enrol(first, last int) {
	s.T.Helper()
	s.Exec(`WITH people AS (INSERT INTO person (pers_id, user_id) SELECT n, 'u' || n FROM generate_series($1::integer, $2) n RETURNING pers_id)
		INSERT INTO membership SELECT pers_id, 'all' FROM people`, first, last)
}

// Change runs SQL on the source, and settles.
func (s *Site) Change(sql string) {
	s.T.Helper()
	s.Exec(sql)
	s.Settle()
}

// Unseen runs SQL on the source as if no trigger were there.
func (s *Site) Unseen(sql string) {
	s.T.Helper()
	s.Exec(sql + `; DELETE FROM varco.change WHERE xmin = pg_current_xact_id()::xid`)
}

// Reach stops the clock as [Site.At] does, and settles.
func (s *Site) Reach(local string) {
	s.T.Helper()
	s.At(local)
	s.Settle()
}

// Replace sets an attribute of the entry that filter finds, by hand.
func (s *Site) Replace(filter, attribute string, values ...string) {
	s.T.Helper()
	request := ldap.NewModifyRequest(s.Entry(filter).DN, nil)
	request.Replace(attribute, values)
	s.Edit(func(conn *ldap.Conn) error { return conn.Modify(request) })
}

// Delete removes the entry that filter finds, by hand.
func (s *Site) Delete(filter string) {
	s.T.Helper()
	request := ldap.NewDelRequest(s.Entry(filter).DN, nil)
	s.Edit(func(conn *ldap.Conn) error { return conn.Del(request) })
}

// ExpectCount fails the test unless filter finds that many entries.
func (s *Site) ExpectCount(filter string, want int) {
	s.T.Helper()
	if got := len(s.Entries(filter)); got != want {
		s.T.Fatalf("%s finds %d entries, want %d; failures: %v", filter, got, want, s.Failures())
	}
}

// ExpectLogin fails the test unless a bind with [Password] has the wanted result.
func (s *Site) ExpectLogin(filter string, want bool) {
	s.T.Helper()
	if got := s.CanLogIn(filter, Password); got != want {
		s.T.Fatalf("at %s, %s can log in: %t, want %t", s.Clock(), filter, got, want)
	}
}

// ExpectGroups fails the test unless the entry that filter finds is in just these groups, in order.
func (s *Site) ExpectGroups(filter string, want ...string) {
	s.T.Helper()
	if got := s.GroupsOf(s.Entry(filter).DN); !slices.Equal(got, want) {
		s.T.Fatalf("%s is in the groups %q, want %q", filter, got, want)
	}
}

// ExpectNoWrites fails the test if the proxy has seen a write since it was last reset.
func (s *Site) ExpectNoWrites() {
	s.T.Helper()
	if writes := s.Proxy.Writes(); len(writes) > 0 {
		s.T.Fatalf("%d writes, want none; the first is %+v", len(writes), writes[0])
	}
}

// Expect fails the test unless the rows of a query, as text and with spaces between them, are as wanted.
func (s *Site) Expect(sql, want string) {
	s.T.Helper()
	if got := strings.Join(Query[string](s, "SELECT coalesce(c::text, 'NULL') FROM ("+sql+") q (c)"), " "); got != want {
		s.T.Fatalf("%s\n got %q\nwant %q", sql, got, want)
	}
}

// Await waits until a query gives true.
func (s *Site) Await(sql string) {
	s.T.Helper()
	sandboxtest.Eventually(s.T, sql, func() bool { return Query[bool](s, sql)[0] })
}

// Serve is `varco run`, until the test ends.
func (s *Site) Serve() {
	running, ended := s.Site, make(chan error, 1)
	go func() { ended <- running.Run(s.T.Context(), running.Targets) }()
	s.T.Cleanup(func() {
		if err := <-ended; err != nil {
			s.T.Errorf("run: %v", err)
		}
	})
}

// Dispatch turns the new changes into deliveries, and works on none.
func (s *Site) Dispatch() {
	s.T.Helper()
	_, err := s.Dispatcher(nil, 0).Run(s.T.Context(), 0)
	s.Must(err)
}
