package console_test

import (
	"net/http"
	"net/url"
	"strings"
	"testing"
	"time"

	"github.com/chromedp/chromedp"
	"github.com/chromedp/chromedp/kb"

	"varco/shared/console"
)

const (
	labGroup = "cn=Lab,ou=Servizi,ou=Gruppi"
	lab      = `{"name": "Lab è", "url": "https://lab.unidemo.example/?a=1&b=2", "categories": ["Education"], "target": "students", "group": "` + labGroup + `"}`
	labPath  = "/api/applications/lab%20%C3%A8"
)

// call makes a request of the API, as a script with a session would.
func (v caller) call(method, path, body string) reply {
	v.T.Helper()
	request, err := http.NewRequestWithContext(v.T.Context(), method, v.origin+path, strings.NewReader(body))
	v.Must(err)
	request.Header.Set("Content-Type", "application/json")
	request.Header.Set("Origin", "http://"+request.URL.Host)
	return v.send(v.client, request)
}

func TestAnApplicationIsPublishedAndGrantedAndItsTileGoesWithTheGrant(t *testing.T) {
	t.Parallel()
	staff, student, c := browser(t), browser(t), newCampus(t, "/varco")
	c.register(1, "nfaro", "Niccolò", "Farò", "nfaro@unidemo.example")
	c.Settle()
	c.trust(t, true)
	keys := func(id, text string) chromedp.Action[chromedp.Void] { return chromedp.SendKeys(chromedp.CSS(id), text) }
	lastDay := time.Now().AddDate(0, 0, 30).Format(time.DateOnly)

	c.clickInWebmail(staff, c.origin+"/applications")
	c.logIn(staff, "operator")
	c.follow(staff, chromedp.Click(chromedp.CSS("#add")))
	c.follow(staff, keys("#name", "Virtual lab"), keys("#url", "https://lab.unidemo.example/"), keys("#description", "Machines for your thesis"),
		keys("#categories", "Education, Research"), keys("#target", "students"), keys("#group", labGroup+kb.Enter))
	c.reads(staff, "#state", "Draft")
	c.Must(chromedp.Do(staff, chromedp.SetValue(chromedp.CSS("#until"), lastDay)))
	c.follow(staff, keys("#person", "nfaro"), keys("#reason", "Thesis"+kb.Enter))
	c.reads(staff, "#holders", "nfaro by a grant")
	c.ExpectGroups("(uid=nfaro)", "Lab", "WiFi")

	c.clickInWebmail(student, c.origin+"/")
	c.logIn(student, "nobody")
	c.reads(student, ".empty", "There is no application to show you")
	c.follow(staff, chromedp.Click(chromedp.CSS("#publish")))
	c.follow(student, chromedp.Reload())
	c.reads(student, `.tiles a[href="https://lab.unidemo.example/"]`, "Virtual lab")
	c.follow(staff, chromedp.Click(chromedp.CSS("#maintain")))
	c.follow(student, chromedp.Reload())
	c.reads(student, ".tiles .badge", "In maintenance")

	c.measure(student, map[string]string{"tiles": "/me", "public": "/catalogue"})
	c.measure(staff, map[string]string{
		"applications": "/applications", "application": "/application?name=Virtual+lab", "application-form": "/applications/edit?name=Virtual+lab",
		"catalogue-log": "/applications/log", "granted": "/person?subject=1",
	})

	c.SetClock(time.Now().AddDate(0, 0, 32))
	c.Settle()
	c.clickInWebmail(student, c.origin+"/me")
	c.reads(student, "h2", "Your account on students is in order")
	c.reads(student, ".empty", "There is no application to show you")
	c.ExpectGroups("(uid=nfaro)", "WiFi")
}

func TestTheAPIKeepsTheCatalogue(t *testing.T) {
	t.Parallel()
	c := newCampus(t, "")
	c.register(1, "nfaro", "Niccolò", "Farò", "nfaro@unidemo.example")
	c.register(2, "aconti", "Anna", "Conti", "aconti@unidemo.example")
	c.Settle()
	operator, viewer, student := c.signIn(t, members["operator"]), c.signIn(t, members["viewer"]), c.signIn(t, members["nobody"])

	operator.call("POST", "/api/applications", lab).expect(http.StatusCreated, `"state":"draft"`)
	operator.call("POST", "/api/applications", lab).expect(http.StatusConflict, "already")
	operator.call("POST", "/api/applications", `{"nome": "x"}`).expect(http.StatusUnprocessableEntity, "unknown field")
	operator.call("PATCH", labPath, `{"url": "javascript:alert(1)"}`).expect(http.StatusUnprocessableEntity, "http or https")
	for body, words := range map[string]string{
		`{} {}`: "not one JSON object", "": "not one JSON object", `{"group": null}`: "to clear it", "{\"family\": \"caff\xe8\"}": "UTF-8",
		`{"categories": "one"}`: "cannot hold a JSON string", `{"url": "https://lab.example:99999"}`: "port",
	} {
		operator.call("PATCH", labPath, body).expect(http.StatusUnprocessableEntity, words)
	}
	operator.call("POST", "/api/applications", strings.Replace(lab, "Lab", "Lab\u200b", 1)).expect(http.StatusConflict, "already")
	operator.get("/api/applications?target=nope").expect(http.StatusNotFound)
	operator.post("/api/applications", url.Values{"name": {"x"}}).expect(http.StatusUnprocessableEntity, "Content-Type")
	for _, login := range []string{"nfaro", "aconti"} {
		operator.call("PUT", labPath+"/grants/"+login, `{"until": "2099-07-31", "reason": "a private matter"}`).expect(http.StatusOK, `"done":true`)
	}
	for _, page := range []reply{viewer.get("/api/applications"), viewer.get("/applications"), viewer.get("/audit"), viewer.get("/"), student.get("/api/me"), student.get("/me?q=la")} {
		if strings.Contains(page.body, "Lab") {
			t.Errorf("%s shows a draft: %s", page.url, page.body)
		}
	}
	viewer.get(labPath).expect(http.StatusNotFound)

	operator.call("PATCH", labPath, `{"state": "published"}`).expect(http.StatusOK, `"categories":["Education"]`)
	viewer.get("/api/applications?q=LAB+e&category=education").expect(http.StatusOK, `"people":2`)
	viewer.get(labPath).expect(http.StatusOK, `"login":"aconti"`)
	for _, page := range []reply{student.get("/api/me?subject=2"), student.get("/me?subject=2")} {
		if page.expect(http.StatusOK, "Lab è"); strings.Contains(page.body, "aconti") || strings.Contains(page.body, "private") || strings.Contains(page.body, "Gruppi") {
			t.Errorf("%s shows too much: %s", page.url, page.body)
		}
	}

	viewer.call("DELETE", labPath, "").expect(http.StatusForbidden, `{"error":`)
	student.post("/act", url.Values{"action": {"grant"}, "application": {"Lab è"}}).expect(http.StatusForbidden)
	operator.get("/api/log?refused=true").expect(http.StatusOK, `"actor":"vera@unidemo.example","action":"remove"`, `"actor":"nfaro@unidemo.example","action":"grant"`)
	c.newBrowser(t).get("/api/applications").expect(http.StatusUnauthorized, `{"error":`)

	c.Must(c.Operator().SetPaused(t.Context(), c.Target, true))
	operator.call("DELETE", labPath+"/grants/aconti", "").expect(http.StatusAccepted, "paused")
	c.Must(c.Operator().SetPaused(t.Context(), c.Target, false))
	operator.call("DELETE", labPath, "").expect(http.StatusConflict, "has 1 grant", "confirm=true")
	operator.call("DELETE", labPath+"?confirm=true", "").expect(http.StatusOK, `"revoked":1`)
	c.Settle()
	c.ExpectGroups("(uid=nfaro)", "WiFi")
	c.ExpectGroups("(uid=aconti)", "WiFi")
}

func TestThePagesKeepWhatWasTypedAndAskBeforeRevoking(t *testing.T) {
	t.Parallel()
	d := newDesk(t, 0)
	d.register(1, "2", "Niccolò", "Farò", "nfaro@unidemo.example") // whose login is the other's key
	d.register(2, "aconti", "Anna", "Conti", "aconti@unidemo.example")
	d.Settle()
	form := "name=<b>Lab&categories=Education&group=" + url.QueryEscape(labGroup)
	d.act("add", form+"&url=ftp://lab.example").expect(http.StatusUnprocessableEntity, "must be http or https")
	if page := d.act("add", form+"&url=https://lab.example").expect(http.StatusOK, "is saved"); strings.Contains(page.body, "<b>Lab") {
		t.Error("a name has become markup")
	}
	if page := d.act("grant", "application=<b>Lab&person=nobody&until=2099-07-31&reason=Typed").expect(http.StatusUnprocessableEntity); !strings.Contains(page.body, `value="Typed"`) {
		t.Error("the reason must be typed again")
	}
	grant := "application=<b>Lab&person=aconti&until=2099-07-31&reason=Thesis"
	d.act("grant", grant).expect(http.StatusOK)
	d.act("revoke", "application=<b>Lab&subject=2").expect(http.StatusOK, "aconti no longer has")
	d.act("grant", grant).expect(http.StatusOK)
	d.act("remove", "application=<b>Lab").expect(http.StatusConflict, "revoke 1 grant?")
	d.ExpectGroups("(uid=aconti)", "Lab", "WiFi")
	d.act("remove", "application=<b>Lab&seen=1").expect(http.StatusOK, "The catalogue is empty")

	for token, status := range map[string]int{d.link[strings.Index(d.link, "=")+1:]: http.StatusOK, "guess": http.StatusUnauthorized} {
		request := d.request(http.MethodGet, "/api/log", nil)
		request.Header.Set("Authorization", "Bearer "+token)
		d.send(http.DefaultClient, request).expect(status)
	}
}

func TestOnlyAnOpenCatalogueIsShownToStrangersAndOnlyItsPublicPart(t *testing.T) {
	t.Parallel()
	c := newCampus(t, "")
	operator := c.signIn(t, members["operator"])
	for _, more := range []string{`"name": "Guide", "state": "published"`, `"name": "Draft"`, `"name": "Webmail", "state": "published", "target": "students"`} {
		operator.call("POST", "/api/applications", `{"url": "https://a.example", "categories": ["x"], `+more+`}`).expect(http.StatusCreated)
	}
	c.newBrowser(t).get("/catalogue").expect(http.StatusSeeOther)
	c.deploy(signInSettings+"  open_catalogue: true\n", console.Options{})
	for _, path := range []string{"/catalogue", "/api/catalogue"} {
		if page := c.newBrowser(t).get(path).expect(http.StatusOK, "Guide"); strings.Contains(page.body, "Draft") || strings.Contains(page.body, "Webmail") {
			t.Errorf("%s shows %s", path, page.body)
		}
	}
}

func TestAGroupThatIsStillToChangeDoesNotAlarmAStudent(t *testing.T) {
	t.Parallel()
	c := newCampus(t, "")
	c.register(1, "nfaro", "Niccolò", "Farò", "nfaro@unidemo.example")
	c.Settle()
	operator := c.signIn(t, members["operator"])
	operator.call("POST", "/api/applications", lab).expect(http.StatusCreated)
	operator.call("PUT", labPath+"/grants/nfaro", `{"until": "2099-07-31", "reason": "thesis"}`).expect(http.StatusOK)
	c.Exec(`UPDATE varco.app_grant SET ends_at = now() - interval '1 year'`)
	c.signIn(t, members["nobody"]).get("/me").expect(http.StatusOK, "is in order")
}
