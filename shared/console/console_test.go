package console_test

import (
	"context"
	"html"
	"io"
	"net/http"
	"net/http/cookiejar"
	"net/url"
	"regexp"
	"strings"
	"testing"

	"varco/infra/examples"
	"varco/shared/console"
	"varco/shared/sandbox"
	"varco/shared/sandbox/sandboxtest"
	"varco/shared/site/sitetest"
)

func TestMain(m *testing.M) { sandboxtest.Main(m) }

// A desk is the sample university, its console, and a client that has opened the link.
type desk struct {
	*sitetest.Site
	link, origin string
	client       *http.Client
	settings     string
	impatient    bool // with a target that hangs
}

func newDesk(tb testing.TB, people int) *desk {
	tb.Helper()
	return newDeskOn(tb, sandboxtest.Database(tb), people)
}

func newDeskOn(tb testing.TB, database string, people int) *desk {
	tb.Helper()
	example, err := examples.Load("university")
	if err != nil {
		tb.Fatal(err)
	}
	settings, err := example.File("varco.yaml")
	if err != nil {
		tb.Fatal(err)
	}
	if err := example.Install(tb.Context(), database, people, 1); err != nil {
		tb.Fatal(err)
	}
	d := &desk{settings: string(settings), Site: sitetest.New(tb, sitetest.Options{
		Settings: string(settings), Database: database,
		Directory: sandboxtest.OpenLDAP(tb, sandbox.OpenLDAPOptions{PPolicy: true}), Containers: example.Containers,
	})}
	d.open(console.Options{Operator: "desk"})
	return d
}

// serve starts another console on the site, which stops at the latest with the test.
func (d *desk) serve(options console.Options) (_ *console.Server, stop func()) {
	d.T.Helper()
	server, err := console.Listen(d.Site.Site, options)
	d.Must(err)
	if d.impatient {
		console.Impatient(server)
	}
	ctx, stop := context.WithCancel(d.T.Context())
	ended := make(chan error, 1)
	go func() { ended <- server.Serve(ctx) }()
	d.T.Cleanup(func() {
		stop()
		d.Must(<-ended)
	})
	return server, stop
}

// open starts another console on the site, and turns to it.
func (d *desk) open(options console.Options) {
	d.T.Helper()
	server, _ := d.serve(options)
	jar, err := cookiejar.New(nil)
	d.Must(err)
	d.link, d.client = server.URL(), &http.Client{Jar: jar}
	d.origin, _, _ = strings.Cut(d.link, "/?")
	d.get(strings.TrimPrefix(d.link, d.origin)).expect(http.StatusOK)
}

// limitRemovals deploys the settings again with another brake limit.
func (d *desk) limitRemovals(limit string) {
	d.Configure(strings.Replace(d.settings, "    settings:\n", "    settings:\n      EPI_BRAKE_LIMIT: "+limit+"\n", 1))
	d.open(console.Options{Operator: "desk"})
}

// register adds an invented person, whose tax code is TAX and the key.
func (d *desk) register(key int, login, given, family, email string) {
	d.T.Helper()
	d.Exec(`WITH person AS (
			INSERT INTO p01_anaper (pers_id, nome, cognome, cod_fis, email_ate) VALUES ($1, $3, $4, 'TAX' || $1::bigint, $5) RETURNING pers_id)
		INSERT INTO p18_user (pers_id, user_id, password) SELECT pers_id, $2, $6 FROM person`,
		key, login, given, family, email, examples.SamplePassword)
}

type reply struct {
	tb     testing.TB
	status int
	header http.Header
	url    *url.URL // after redirects
	body   string
}

func (d *desk) request(method, path string, form url.Values) *http.Request {
	d.T.Helper()
	request, err := http.NewRequestWithContext(d.T.Context(), method, d.origin+path, strings.NewReader(form.Encode()))
	d.Must(err)
	request.Header.Set("Content-Type", "application/x-www-form-urlencoded")
	return request
}

func (d *desk) send(client *http.Client, request *http.Request) reply {
	d.T.Helper()
	response, err := client.Do(request)
	d.Must(err)
	defer response.Body.Close()
	body, err := io.ReadAll(response.Body)
	d.Must(err)
	return reply{d.T, response.StatusCode, response.Header, response.Request.URL, string(body)}
}

func (d *desk) get(path string) reply {
	d.T.Helper()
	return d.send(d.client, d.request(http.MethodGet, path, nil))
}

// act presses a button of the target students; fields is the rest of its form.
func (d *desk) act(action, fields string) reply {
	d.T.Helper()
	form, err := url.ParseQuery("target=students&action=" + action + "&" + fields)
	d.Must(err)
	return d.send(d.client, d.request(http.MethodPost, "/act", form))
}

func (d *desk) audited() string {
	d.T.Helper()
	return strings.Join(sitetest.Query[string](d.Site, `SELECT btrim(concat_ws(' ', actor, action, detail)) FROM varco.audit ORDER BY id`), "; ")
}

var tag = regexp.MustCompile(`<[^>]*>`)

// text returns the words of the page's main part.
func (r reply) text() string {
	if r.header.Get("Content-Type") == "application/json" {
		return r.body
	}
	_, main, _ := strings.Cut(r.body, `<main id="main">`)
	return strings.Join(strings.Fields(html.UnescapeString(tag.ReplaceAllString(main, " "))), " ")
}

func (r reply) expect(status int, phrases ...string) reply {
	r.tb.Helper()
	if r.status != status {
		r.tb.Fatalf("%s: status %d, want %d: %s", r.url, r.status, status, r.body)
	}
	for _, phrase := range phrases {
		if !strings.Contains(r.text(), phrase) {
			r.tb.Errorf("%s lacks %q: %s", r.url, phrase, r.text())
		}
	}
	return r
}

// all returns the first group of each match of pattern in the page.
func (r reply) all(pattern string) (found []string) {
	for _, match := range regexp.MustCompile(pattern).FindAllStringSubmatch(r.body, -1) {
		found = append(found, html.UnescapeString(match[1]))
	}
	return found
}
