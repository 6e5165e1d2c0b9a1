package connector_test

import (
	"encoding/json"
	"fmt"
	"net/http"
	"net/http/httptest"
	"net/url"
	"strings"
	"sync"
	"testing"

	"varco/shared/sandbox"
	"varco/shared/sandbox/sandboxtest"
	"varco/shared/site/sitetest"
)

func TestMain(m *testing.M) { sandboxtest.Main(m) }

// A world is a school whose one target is of some kind, and what a test can see and do on that target's side.
type world struct {
	*sitetest.Site
	link interface {
		Refuse(bool)
		Cut()
	}
	// look returns a login's account as "Rossi, on" or "Rossi, off", or nothing.
	look   func(login string) string
	writes func() int // since the last call

	// These are nil on a target that cannot be read.
	edit, remove func(login string)
	plant        func(key int, login string) // as somebody else has made it, with the surname Old
	// groups is nil on one that has none, and group gives a group's name for the catalogue.
	groups func(login string) []string
	group  func(name string) string
}

// A kind opens a world with no people. mode is disable or delete, and brake the limit on removals.
type kind func(t *testing.T, mode, brake string) *world

var kinds = map[string]kind{
	"ldap":       directory,
	"scim":       func(t *testing.T, mode, brake string) *world { return cloud(t, "standard", mode, brake) },
	"scim aws":   func(t *testing.T, mode, brake string) *world { return cloud(t, "aws", mode, brake) },
	"database":   table,
	"webservice": service,
}

func account(surname any, on bool) string {
	return fmt.Sprintf("%s, %s", surname, map[bool]string{true: "on", false: "off"}[on])
}

func directory(t *testing.T, mode, brake string) *world {
	t.Helper()
	s := sitetest.School{Passwords: true, Settings: map[string]string{"LDAP_ENTRY_DISABLE_MODE": mode, "LDAP_ENTRY_DISABLE_DELAY": "10", "EPI_BRAKE_LIMIT": brake}}.Open(t, 0)
	filter := func(login string) string { return "(uid=" + login + ")" }
	return &world{
		Site: s, link: s.Proxy,
		look: func(login string) string {
			for _, e := range s.Entries(filter(login)) {
				return account(e.GetAttributeValue("sn"), s.CanLogIn(filter(login), sitetest.Password))
			}
			return ""
		},
		writes: func() int {
			defer s.Proxy.Reset()
			return len(s.Proxy.Writes())
		},
		edit:   func(login string) { s.Replace(filter(login), "sn", "By hand") },
		remove: func(login string) { s.Delete(filter(login)) },
		plant: func(_ int, login string) {
			s.Add("cn="+login+",ou=People", map[string][]string{"objectClass": {"inetOrgPerson"}, "sn": {"Old"}, "uid": {login}})
		},
		groups: func(login string) []string { return s.GroupsOf(s.Entry(filter(login)).DN) },
		group:  func(name string) string { return "cn=" + name + ",ou=Groups" },
	}
}

// open returns the world of a target that is no directory. Its settings may use env:URL, which is address behind a proxy.
func open(t *testing.T, address, kind, mode, brake, settings, attributes string) *world {
	t.Helper()
	parsed, err := url.Parse(address)
	if err != nil {
		t.Fatal(err)
	}
	proxy := sandboxtest.Proxy(t, parsed.Host)
	parsed.Host = proxy.Addr
	return &world{link: proxy, Site: sitetest.School{Env: map[string]string{"URL": parsed.String()}, Instead: fmt.Sprintf(
		"{kind: %s, settings: {EPI_SQL_VIEW: v_person, EPI_DISABLE_MODE: %s, EPI_DISABLE_DELAY: 10, EPI_BRAKE_LIMIT: %s, %s}, attributes: [%s]}",
		kind, mode, brake, settings, attributes)}.Open(t, 0)}
}

func cloud(t *testing.T, dialect, mode, brake string) *world {
	t.Helper()
	s := sandboxtest.SCIMAsAWS(t)
	if dialect != "aws" {
		s = sandboxtest.SCIM(t, sandbox.SCIMOptions{})
	}
	w := open(t, s.URL, "scim", mode, brake,
		`SCIM_URL: env:URL, SCIM_INSECURE_PLAINTEXT: 1, SCIM_RATE: 0, SCIM_TOKEN: `+s.Token+`, SCIM_DIALECT: `+dialect+`, SCIM_GROUPS: "*",
		SCIM_GROUPS_SQL_VIEW: v_group, SCIM_GROUPS_SQL_WHERE: "PERS_ID = @PERS_ID@ AND @VARCO_STATE@ <> 'disabled'"`,
		`{name: userName, value: "@USER_ID@"}, {name: name.familyName, value: "@COGNOME@"}, {name: name.givenName, value: A}, {name: displayName, value: A}`)
	w.look = func(login string) string {
		if u := s.User(login); u != nil {
			return account(u["name"].(map[string]any)["familyName"], u["active"] != false)
		}
		return ""
	}
	w.writes = func() int { return len(s.TakeWrites()) }
	w.edit = func(login string) { s.Patch(s.User(login), "replace", "name.familyName", "By hand") }
	w.remove = func(login string) { s.Do(http.MethodDelete, "/Users/"+s.User(login)["id"].(string), nil) }
	w.plant = func(_ int, login string) {
		s.AddUser(map[string]any{"userName": login, "name": map[string]any{"familyName": "Old"}})
	}
	w.groups, w.group = func(login string) []string { return s.GroupsOf(s.User(login)) }, func(name string) string { return name }
	return w
}

func table(t *testing.T, mode, brake string) *world {
	t.Helper()
	address := sandboxtest.Database(t)
	canteen := sitetest.Connect(t, address)
	canteen.Do(`CREATE TABLE diner (id int PRIMARY KEY, login text UNIQUE, surname text, state text); CREATE TABLE written ();
		CREATE FUNCTION note() RETURNS trigger LANGUAGE plpgsql AS 'BEGIN INSERT INTO written DEFAULT VALUES; RETURN NULL; END';
		CREATE TRIGGER note AFTER INSERT OR UPDATE OR DELETE ON diner FOR EACH ROW EXECUTE FUNCTION note()`)
	w := open(t, address, "database", mode, brake, "DB_URL: env:URL, DB_TABLE: diner, DB_KEY_COLUMN: id",
		`{name: login, value: "@USER_ID@"}, {name: surname, value: "@COGNOME@"}, {name: state, value: "@VARCO_STATE@"}`)
	w.look = func(login string) (found string) {
		w.Must(canteen.QueryRow(t.Context(), `SELECT coalesce(min(surname || CASE state WHEN 'disabled' THEN ', off' ELSE ', on' END), '') FROM diner WHERE login = $1`, login).Scan(&found))
		return found
	}
	w.writes = func() int {
		tag, err := canteen.Exec(t.Context(), `DELETE FROM written`)
		w.Must(err)
		return int(tag.RowsAffected())
	}
	w.edit = func(login string) { canteen.Do(`UPDATE diner SET surname = 'By hand' WHERE login = '` + login + `'`) }
	w.remove = func(login string) { canteen.Do(`DELETE FROM diner WHERE login = '` + login + `'`) }
	w.plant = func(key int, login string) {
		canteen.Do(fmt.Sprintf(`INSERT INTO diner VALUES (%d, '%s', 'Old')`, key, login))
	}
	return w
}

func service(t *testing.T, mode, brake string) *world {
	t.Helper()
	type message struct {
		Subject, State string
		Attributes     struct{ Login, Surname string }
	}
	var mu sync.Mutex
	records, writes := map[string]message{}, 0
	library := httptest.NewServer(http.HandlerFunc(func(_ http.ResponseWriter, r *http.Request) {
		mu.Lock()
		defer mu.Unlock()
		var m message
		if json.NewDecoder(r.Body).Decode(&m) == nil {
			records[m.Subject], writes = m, writes+1
		}
	}))
	t.Cleanup(library.Close)
	w := open(t, library.URL, "webservice", mode, brake, "WS_URL: env:URL, WS_INSECURE_PLAINTEXT: 1", `{name: login, value: "@USER_ID@"}, {name: surname, value: "@COGNOME@"}`)
	w.look = func(login string) string {
		mu.Lock()
		defer mu.Unlock()
		for _, m := range records {
			if m.Attributes.Login == login && m.State != "deleted" {
				return account(m.Attributes.Surname, m.State != "disabled")
			}
		}
		return ""
	}
	w.writes = func() (n int) {
		mu.Lock()
		defer mu.Unlock()
		n, writes = writes, 0
		return n
	}
	return w
}

func (w *world) expect(login, want string) {
	w.T.Helper()
	if got := w.look(login); got != want {
		w.T.Fatalf("%s is %q, want %q", login, got, want)
	}
}

func (w *world) expectGroups(login, want string) {
	w.T.Helper()
	if w.groups == nil {
		return
	} else if got := strings.Join(w.groups(login), " "); got != want {
		w.T.Fatalf("%s is in %q, want %q", login, got, want)
	}
}
