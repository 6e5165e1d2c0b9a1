package console_test

import (
	"cmp"
	"maps"
	"net/http"
	"net/url"
	"slices"
	"strings"
	"testing"

	"varco/shared/console"
)

var roles = []string{"stranger", "nobody", "viewer", "helpdesk", "operator"}

// Who may do what is written here a second time on purpose: a new route or action fails the test until somebody has decided.
var (
	routeRoles = map[string]string{
		"GET /static/console.css": "stranger",
		"GET /static/icon.svg":    "stranger",
		"GET /saml/metadata":      "stranger",
		"POST /saml/acs":          "stranger",
		"GET /sign-in":            "stranger",
		"GET /not-accepted":       "stranger",
		"GET /signed-out":         "stranger",
		"POST /sign-out":          "stranger",
		"GET /me":                 "nobody",
		"GET /":                   "nobody",
		"GET /{$}":                "viewer",
		"GET /changes":            "viewer",
		"GET /changes.csv":        "viewer",
		"GET /find":               "viewer",
		"GET /person":             "viewer",
		"GET /failures":           "viewer",
		"GET /held":               "viewer",
		"GET /exceptions":         "viewer",
		"GET /exception":          "helpdesk",
		"GET /endings":            "viewer",
		"GET /orphans":            "viewer",
		"GET /audit":              "viewer",
		"POST /act":               "helpdesk",

		"GET /catalogue":         "nobody",
		"GET /applications":      "viewer",
		"GET /application":       "viewer",
		"GET /applications/edit": "operator",
		"GET /applications/log":  "operator",

		"GET /api/catalogue":                              "nobody",
		"GET /api/me":                                     "nobody",
		"GET /api/applications":                           "viewer",
		"GET /api/applications/{name}":                    "viewer",
		"GET /api/log":                                    "operator",
		"POST /api/applications":                          "operator",
		"PATCH /api/applications/{name}":                  "operator",
		"DELETE /api/applications/{name}":                 "operator",
		"PUT /api/applications/{name}/grants/{person}":    "operator",
		"DELETE /api/applications/{name}/grants/{person}": "operator",
	}
	actionRoles = map[string]string{
		"retry": "helpdesk", "retry-all": "helpdesk", "resync": "helpdesk", "resync-password": "helpdesk",
		"block": "helpdesk", "unblock": "helpdesk", "extend": "helpdesk", "unextend": "helpdesk",
		"approve": "operator", "approve-all": "operator", "reject": "operator", "reject-all": "operator", "pause": "operator", "resume": "operator",
		"add": "operator", "edit": "operator", "publish": "operator", "maintain": "operator", "unpublish": "operator", "remove": "operator",
		"grant": "operator", "revoke": "operator",
	}
)

func TestEveryRouteAndActionIsHeldAgainstEveryRole(t *testing.T) {
	t.Parallel()
	c := newCampus(t, "")
	c.register(1, "nfaro", "Niccolò", "Farò", "nfaro@unidemo.example")
	c.register(2, "aconti", "Anna", "Conti", "aconti@unidemo.example")
	c.Settle()
	patterns, actions, err := console.Offered(t.Context(), c.Site.Site)
	c.Must(err)
	for _, pair := range [][2][]string{{patterns, slices.Collect(maps.Keys(routeRoles))}, {actions, slices.Collect(maps.Keys(actionRoles))}} {
		offered, known := slices.Sorted(slices.Values(pair[0])), slices.Sorted(slices.Values(pair[1]))
		if !slices.Equal(offered, known) {
			t.Fatalf("the console has\n%q\nand this test knows\n%q", offered, known)
		}
	}

	for _, readOnly := range []bool{false, true} {
		c.deploy(signInSettings, console.Options{ReadOnly: readOnly})
		for rank, role := range roles {
			v := c.newBrowser(t)
			if role != "stranger" {
				v = c.signIn(t, members[role])
			}
			try := func(pattern, action string, allowed bool) {
				before := c.audited()
				r := v.use(pattern, action)
				refused := r.status == http.StatusUnauthorized || strings.Contains(r.text(), "That needs the role") || strings.Contains(r.text(), "--read-only") ||
					pattern != "GET /sign-in" && strings.HasPrefix(r.header.Get("Location"), providerID) || pattern == "GET /{$}" && r.url.Path == "/me"
				if pattern == "GET /signed-out" || strings.HasSuffix(pattern, "/log") { // the log quotes refusals
					refused = r.status != http.StatusOK
				}
				if refused == allowed || r.status >= http.StatusInternalServerError {
					t.Errorf("%s, read-only %v, %s %s: want allowed %v, got %d %s", role, readOnly, pattern, action, allowed, r.status, r.text())
				}
				if !allowed && c.audited() != before || rank < 2 && strings.Contains(r.body, "aconti") {
					t.Errorf("%s, read-only %v, %s %s: something was done or shown: %s", role, readOnly, pattern, action, r.body)
				}
			}
			for _, pattern := range patterns {
				allowed := rank >= slices.Index(roles, routeRoles[pattern])
				switch {
				case pattern == "POST /sign-out": // last
				case strings.HasPrefix(pattern, "GET") || routeRoles[pattern] == "stranger":
					try(pattern, "", allowed)
				case strings.Contains(pattern, "/api/"):
					try(pattern, "", allowed && !readOnly)
				default:
					for _, action := range actions {
						try(pattern, action, allowed && !readOnly && rank >= slices.Index(roles, actionRoles[action]))
					}
				}
			}
			try("POST /sign-out", "", true)
		}
	}
}

// use makes a request that the pattern matches, about the subject 2.
func (v caller) use(pattern, action string) reply {
	v.T.Helper()
	method, path, _ := strings.Cut(pattern, " ")
	if path == "/" {
		path = "/nowhere"
	}
	path = strings.NewReplacer("{name}", "Lab", "{person}", "2").Replace(path)
	form := url.Values{"target": {"students"}, "subject": {"2"}, "q": {"aconti"}, "action": {cmp.Or(action, "block")}, "reason": {"a test"}, "until": {"2099-07-31"}}
	if path = strings.TrimSuffix(path, "{$}"); method == http.MethodGet {
		return v.get(path + "?" + form.Encode())
	}
	if strings.HasPrefix(path, "/api/") {
		return v.call(method, path, "{}")
	}
	return v.post(path, form)
}

func TestEachRoleSeesOnlyItsOwnButtonsAndIsNamedInTheAudit(t *testing.T) {
	t.Parallel()
	c := newCampus(t, "")
	c.settings = strings.Replace(c.settings, "    settings:\n", "    settings:\n      EPI_BRAKE_LIMIT: 1\n", 1)
	c.deploy(signInSettings, console.Options{})
	c.register(1, "nfaro", "Niccolò", "Farò", "nfaro@unidemo.example")
	c.register(2, "aconti", "Anna", "Conti", "aconti@unidemo.example")
	c.Settle()
	c.Exec("UPDATE p18_user SET disable_flg = 1")
	c.register(3, "lneri", "Luca", "Neri", "lucà@unidemo.example")
	c.Work()

	for role, some := range map[string][]string{"viewer": nil, "helpdesk": {"retry", "resync", "block"}, "operator": {"retry", "pause", "approve", "reject-all"}} {
		v := c.signIn(t, members[role])
		var shown []string
		for _, path := range []string{"/", "/failures", "/held", "/person?subject=1", "/person?subject=2", "/person?subject=3"} {
			shown = append(shown, v.get(path).expect(http.StatusOK).all(`(?:name="action" value="|\?action=)([\w-]+)`)...)
		}
		lacks := func(action string) bool { return slices.Index(roles, role) < slices.Index(roles, actionRoles[action]) }
		if slices.ContainsFunc(shown, lacks) || slices.ContainsFunc(some, func(action string) bool { return !slices.Contains(shown, action) }) {
			t.Errorf("the %s is shown %v", role, shown)
		}
	}

	c.Exec("TRUNCATE varco.audit")
	c.signIn(t, members["nobody"])
	v := c.signIn(t, members["helpdesk"])
	v.use("POST /act", "resync").expect(http.StatusOK, "queued")
	if got, want := c.audited(), "hugo@unidemo.example sign in as helpdesk; hugo@unidemo.example resync 2"; got != want {
		t.Errorf("the audit has %q, want %q", got, want)
	}
	actions := v.get("/audit").expect(http.StatusOK, "hugo@unidemo.example resync")
	if strings.Contains(actions.text(), "sign in as") {
		t.Errorf("sign-ins bury the actions: %s", actions.text())
	}
	all := v.get(actions.all(`href="([^"]*)">Show sign-ins`)[0]).expect(http.StatusOK, "hugo@unidemo.example sign in as helpdesk")
	c.Exec("INSERT INTO varco.audit (actor, action, target, detail) SELECT 'vera', 'sign in', '', '' FROM generate_series(1, 500)")
	v.get(v.get(all.url.RequestURI()).all(`rel="next" href="([^"]*)"`)[0]).expect(http.StatusOK, "vera sign in")
	v.get("/audit?page=2").expect(http.StatusOK, "No action is on record")
	if overview := v.get("/").text(); strings.Contains(overview, "sign in") {
		t.Errorf("sign-ins crowd out the actions: %s", overview)
	}
}

func TestAttributesGiveARoleByAnyOfTheirNamesAndOnlyWithinTheProvidersScope(t *testing.T) {
	t.Parallel()
	c := newCampus(t, "")
	c.deploy(strings.Replace(signInSettings, "viewer: {", "viewer: {unidemoOffice: IT, \"urn:oid:1.3.6.1.4.1.5923.1.1.1.9\": [staff@other.example, staff@med.unidemo.example, staff@med.unidemo.example.other.example], ", 1), console.Options{})
	for _, test := range []struct{ attribute, value, role string }{
		{"urn:oid:1.3.6.1.4.1.5923.1.1.1.7", "urn:unidemo:registry", "helpdesk"},
		{"urn:mace:dir:attribute-def:eduPersonEntitlement", "urn:unidemo:helpdesk", "helpdesk"},
		{"edupersonentitlement", "\n  urn:unidemo:helpdesk\n", "helpdesk"},
		{"eduPersonEntitlement", "urn:unidemo:helpdesk:trainee", "none"},
		{"urn:oid:2.5.4.12 eduPersonEntitlement", "urn:unidemo:helpdesk", "none"},
		{"urn:oid:1.3.6.1.4.1.32473.1 unidemoOffice", "IT", "viewer"},
		{"isMemberOf", "cn=Identity team", "none"},
		{"eduPersonScopedAffiliation", "staff@med.unidemo.example", "viewer"},
		{"eduPersonScopedAffiliation", "staff@other.example", "none"},
		{"eduPersonScopedAffiliation", "staff@med.unidemo.example.other.example", "none"},
	} {
		v := c.signIn(t, claims{"eduPersonPrincipalName": {"anna@unidemo.example"}, test.attribute: {test.value}})
		got := append(v.get("/me").all(`<span class="badge quiet">(\w+)</span>`), "none")[0]
		if got != test.role {
			t.Errorf("%s %q gives the role %s, want %s", test.attribute, test.value, got, test.role)
		}
	}
}

func TestSomebodyWithNoRoleSeesTheirOwnPageAndNobodyElses(t *testing.T) {
	t.Parallel()
	c := newCampus(t, "")
	c.register(1, "nfaro", "Niccolò", "Farò", "nfaro@unidemo.example")
	c.register(2, "aconti", "Anna", "Conti", "aconti@unidemo.example")
	c.register(3, "lneri", "Luca", "Neri", "lucà@unidemo.example")
	c.Work()
	named := func(names ...string) caller { return c.signIn(t, claims{"eduPersonPrincipalName": names}) }

	own := named("nfaro@unidemo.example").get("/me?subject=2").expect(http.StatusOK, "Your account on students is in order", "nfaro")
	if links := own.all(`(?:href|action)="(/[^"]*)"`); !slices.Equal(links, []string{"/static/console.css", "/static/icon.svg", "/", "/sign-out"}) {
		t.Errorf("the page leads to %v", links)
	}
	if failed := named("lneri@unidemo.example").get("/").expect(http.StatusOK, "may not work just now"); strings.Contains(failed.text(), "mail") {
		t.Errorf("the page has the directory's error: %s", failed.text())
	}
	for _, names := range [][]string{
		{"unknown@unidemo.example"}, {"NFARO@unidemo.example"}, {"nfa@unidemo.example"}, {"1@unidemo.example"}, {"TAX1@unidemo.example"},
		{"nfaro@med.unidemo.example"}, {"nfaro@other.example"}, {"nfaro"}, {"nfaro@unidemo.example", "aconti@unidemo.example"}, nil,
	} {
		named(names...).get("/me").expect(http.StatusOK, "Varco has no account to show you")
	}

	_, err := c.Operator().Block(t.Context(), "2", "", "Suspected of fraud")
	c.Must(err)
	c.deploy(strings.Replace(signInSettings, "attribute: eduPersonPrincipalName, matches: login, scope: unidemo.example", "attribute: employeeNumber, matches: key", 1), console.Options{})
	blocked := c.signIn(t, claims{"employeeNumber": {"2"}}).get("/me").expect(http.StatusOK, "Your account on students is closed.", "aconti")
	if strings.Contains(blocked.body, "fraud") {
		t.Errorf("the page has the operator's reason: %s", blocked.text())
	}
	for _, key := range []string{"aconti", "02", "99"} {
		c.signIn(t, claims{"employeeNumber": {key}}).get("/me").expect(http.StatusOK, "Varco has no account to show you")
	}
}

func TestABrokenViewHidesNoOtherAccountFromItsOwner(t *testing.T) {
	t.Parallel()
	c := newCampus(t, "")
	c.register(1, "nfaro", "Niccolò", "Farò", "nfaro@unidemo.example")
	c.Settle()
	c.Exec("CREATE VIEW staff AS SELECT pers_id, user_id FROM p18_user WHERE false; CREATE TABLE card (pers_id text PRIMARY KEY)")
	c.settings += "  cards:\n    kind: database\n    settings: {EPI_SQL_VIEW: staff, DB_URL: \"env:DATABASE_URL\", DB_TABLE: card, DB_KEY_COLUMN: pers_id}\n"
	c.deploy(signInSettings, console.Options{})
	c.Exec("DROP VIEW staff")

	c.signIn(t, members["nobody"]).get("/me").expect(http.StatusOK, "Your account on students is in order")
	v := c.newBrowser(t)
	unknown := v.bring(c.response(claims{"eduPersonPrincipalName": {"anna@unidemo.example"}}).form(t)).expect(http.StatusServiceUnavailable, "Try again")
	if strings.Contains(unknown.text(), "staff") {
		t.Errorf("the page has the database's error: %s", unknown.text())
	}
}
