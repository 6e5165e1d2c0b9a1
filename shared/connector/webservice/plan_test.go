package webservice_test

import (
	"encoding/json"
	"encoding/xml"
	"net/http"
	"net/url"
	"strings"
	"testing"

	standardwebhooks "github.com/standard-webhooks/standard-webhooks/libraries/go"

	"varco/shared/password"
	"varco/shared/site/sitetest"
)

func TestRecordIsPostedWhenItChangesAndOnlyThen(t *testing.T) {
	t.Parallel()
	s := newService(t, `
    attributes:
      - {name: name, value: "@NAME@"}
      - {name: phone, value: "@PHONE@", clear: true}
      - {name: roles, value: "@ROLES@"}
      - {name: welcome, value: "yes", event: insert}
      - {name: seen, value: again, event: update}
`, nil)
	s.sends(`INSERT INTO person VALUES (1, ' Anna ', '555', '{a,b}')`,
		`{'subject':'1','state':'active','attributes':{'name':'Anna','phone':'555','roles':['a','b'],'welcome':'yes'}}`)
	s.ResyncAll()
	s.sends(`UPDATE person SET password = 'not mapped'`)
	s.sends(`UPDATE person SET phone = NULL, roles = NULL`, `{'subject':'1','state':'active','attributes':{'name':'Anna','phone':null,'seen':'again'}}`)

	s.Exec(`UPDATE person SET name = $1`, hostile)
	plan := s.plan()
	if !strings.HasPrefix(plan, "# library: subject 1 would be updated\n") || strings.Count(plan, "\n#") != 3 || len(s.take()) > 0 {
		t.Errorf("the plan is not four comments, or it sent something:\n%s", plan)
	}
	if !strings.Contains(plan, `# name was: "Anna"`) {
		t.Errorf("the plan lacks the old name:\n%s", plan)
	}
	if name := s.attributes(s.one(``))["name"]; name != hostile {
		t.Errorf("the name arrived as %q", name)
	}
	if plan := s.plan(); plan != "" {
		t.Errorf("afterwards the plan is %s", plan)
	}
}

func TestServiceHearsEachStepOfALifeEvenAfterThePersonLeftTheView(t *testing.T) {
	t.Parallel()
	s := newService(t, `
      EPI_DISABLE_MODE: disable
      EPI_DISABLE_DELAY: 10
      EPI_DELETE_AFTER: END_DATE + 30
    attributes:
      - {name: name, value: "@NAME@"}
      - {name: name, value: "former @NAME@", event: disable}
`, nil)
	says := func(state, name string) string {
		return `{'subject':'1','state':'` + state + `','attributes':{'name':'` + name + `'}}`
	}
	s.At("2027-05-01 12:00")
	s.sends(`INSERT INTO person (pers_id, name, end_date) VALUES (1, 'Anna', '2027-05-31'), (2, 'Long gone', '2027-04-15')`, says("active", "Anna"))
	s.At("2027-06-11 00:00")
	s.sends(``, says("disabled", "former Anna"))
	s.sends(`UPDATE person SET end_date = NULL WHERE pers_id = 1`, says("active", "Anna"))
	s.sends(`DELETE FROM person`, says("grace", "Anna"))
	s.At("2027-06-22 00:00")
	s.sends(``, says("disabled", "former Anna"))
	s.At("2027-07-12 00:00")
	s.sends(``, says("deleted", "former Anna"))
	s.ResyncAll()
	s.sends(``)
	s.expectNowhere("Anna")
	if got := sitetest.Query[string](s.Site, `SELECT concat_ws(' ', sum(created), sum(disabled), sum(enabled), sum(deleted)) FROM varco.tally`)[0]; got != "1 2 1 1" {
		t.Errorf("created, disabled, enabled and deleted are %s", got)
	}
}

func TestBrakeHoldsARemovalUntilItIsApproved(t *testing.T) {
	t.Parallel()
	s := newService(t, "      EPI_DISABLE_MODE: delete\n      EPI_BRAKE_LIMIT: 1"+justName, nil)
	s.one(`INSERT INTO person VALUES (1, 'Anna')`)
	s.one(`INSERT INTO person VALUES (2, 'Ugo')`)
	s.sends(`DELETE FROM person WHERE pers_id = 1`, `{'subject':'1','state':'deleted','attributes':{'name':'Anna'}}`)
	s.sends(`DELETE FROM person`, `{'subject':'2','state':'grace','attributes':{'name':'Ugo'}}`)
	_, err := s.Operator().Approve(t.Context(), s.Target, nil)
	s.Must(err)
	s.sends(``, `{'subject':'2','state':'deleted','attributes':{'name':'Ugo'}}`)
}

func TestIdempotencyKeyLastsForOneSend(t *testing.T) {
	t.Parallel()
	s := newService(t, justName, nil)
	first := s.one(`INSERT INTO person VALUES (1, 'A')`)
	s.answer(status(http.StatusInternalServerError))
	tried := s.one(`UPDATE person SET name = 'B'`)
	if retried := s.one(``); retried.key() != tried.key() || tried.key() == first.key() {
		t.Errorf("keys are %s, then %s and %s", first.key(), tried.key(), retried.key())
	}
	// The service may have taken B before it failed.
	s.answer(nil)
	back := s.one(`UPDATE person SET name = 'A'`)
	if back.body != first.body || back.key() == first.key() || back.key() == tried.key() {
		t.Errorf("going back to A sent %v", back)
	}
	s.answer(status(http.StatusUnprocessableEntity))
	refused := s.one(`UPDATE person SET name = 'C'`)
	s.Must(s.Operator().Replay(t.Context(), s.Target, []string{"1"}))
	if s.one(``).key() == refused.key() {
		t.Error("a replay has the key of the refusal")
	}
	s.sends(`UPDATE person SET name = 'A'`)
	s.Settle()
}

func TestSendThatWasNeverRecordedIsUndoneWhenTheSourceGoesBack(t *testing.T) {
	t.Parallel()
	s := newService(t, justName, nil)
	first := s.one(`INSERT INTO person VALUES (1, 'A')`)
	s.answer(func(http.ResponseWriter, *http.Request) { // the worker loses its transaction, as in a crash
		_, _ = s.DB.Exec(t.Context(), `SELECT pg_terminate_backend(pid, 5000) FROM pg_stat_activity WHERE datname = current_database() AND state = 'idle in transaction'`)
	})
	s.Exec(`UPDATE person SET name = 'B'`)
	if _, err := s.Target.Deliver(t.Context(), []string{"1"}); err == nil || len(s.take()) != 1 {
		t.Fatalf("B was to be sent and not recorded: %v", err)
	}
	s.answer(nil)
	if back := s.one(`UPDATE person SET name = 'A'`); back.body != first.body {
		t.Errorf("sent %s", back.body)
	}
}

func TestSaltedOrAbsentPasswordIsNoChange(t *testing.T) {
	t.Parallel()
	s := newService(t, `
    attributes: [{name: name, value: "@NAME@"}, {name: secret, value: "@PASSWORD@", password: SSHA-512/U8}]
`, nil)
	s.Exec(`INSERT INTO person (pers_id, name, password) VALUES (1, 'Anna', 'hunter2')`)
	s.expectNowhere("hunter2", "ssha")
	hash := s.attributes(s.one(``))["secret"]
	if !strings.HasPrefix(strings.ToLower(hash), "{ssha512}") {
		t.Fatalf("the password was sent as %q", hash)
	}
	s.ResyncAll()
	s.sends(``)
	s.sends(`UPDATE person SET password = NULL`)
	s.sends(`UPDATE person SET password = 'hunter2'`)
	s.Must(s.Operator().Resync(t.Context(), s.Target, []string{"1"}, true))
	s.one(``)
	s.one(`UPDATE person SET password = 'swordfish'`)

	// A password that cannot be used fails, and holds nothing else up.
	s.sends(`UPDATE person SET password = '{MD5}damaged'`)
	s.sends(`UPDATE person SET name = 'Anne'`, `{'subject':'1','state':'active','attributes':{'name':'Anne'}}`)
	if reason := s.Failures()["1"]; !strings.Contains(reason, "attribute secret") {
		t.Errorf("the failure is %q", reason)
	}
	s.expectNowhere("hunter2", "swordfish", hash)
}

func TestSealedPasswordIsSentInTheBodyThenPurged(t *testing.T) {
	t.Parallel()
	const settings = `
      EPI_PASSWORD_PURGE_SQL: UPDATE person SET sealed = NULL WHERE pers_id = @PERS_ID@
      WS_CONTENT_TYPE: application/x-www-form-urlencoded
      WS_BODY: id=@PERS_ID@&pw=@PASSWORD@
    attributes: [{name: pw, value: "@PASSWORD@", password: CLEARTEXT}]
password_key: env:PASSWORD_KEY
`
	s := newService(t, settings, nil)
	private, public, err := password.GenerateKey()
	s.Must(err)
	key, err := password.ParsePublicKey(public)
	s.Must(err)
	sealed, err := password.Seal(key, []byte("a&b c"))
	s.Must(err)
	s.Setenv("PASSWORD_KEY", string(private))
	s.sends(`INSERT INTO person (pers_id, password, sealed) VALUES (1, '{SHA}Up+rp0g+YFjKl5JHBsvQ0miAvHo=', '`+sealed+`')`, "id=1&pw=a%26b+c")
	if left := sitetest.Query[int](s.Site, `SELECT count(sealed) FROM person`)[0]; left != 0 {
		t.Error("the sealed copy is still there")
	}
	s.ResyncAll()
	s.sends(``)
	s.Settle()
}

func TestOwnBodyKeepsHostileTextAsText(t *testing.T) {
	t.Parallel()
	s := newService(t, justName, nil)
	s.one(`INSERT INTO person VALUES (1, 'Anna')`)
	s.Exec(`UPDATE person SET name = $1`, hostile)
	var got struct {
		Name  string
		Title string `xml:",attr"`
	}
	for _, form := range []struct {
		contentType, body string
		decode            func([]byte, any) error
	}{
		{"application/scim+json", `{"name": "@NAME@", "title": "@NAME@"}`, json.Unmarshal},
		{"text/xml; charset=utf-8", `<Patron Title="@NAME@"><Name>@NAME@</Name></Patron>`, xml.Unmarshal},
		{"application/x-www-form-urlencoded", `name=@NAME@&title=@NAME@`, func(body []byte, _ any) error {
			values, err := url.ParseQuery(string(body))
			got.Name, got.Title = values.Get("name"), values.Get("title")
			return err
		}},
	} {
		s.Configure(head + "      WS_CONTENT_TYPE: " + form.contentType + "\n      WS_BODY: '" + form.body + "'")
		s.ResyncAll()
		r := s.one(``)
		got.Name, got.Title = "", ""
		s.Must(form.decode([]byte(r.body), &got))
		if got.Name != hostile || got.Title != hostile || r.header.Get("Content-Type") != form.contentType {
			t.Errorf("%s arrived as %+v", form.contentType, r)
		}
	}
}

func TestMessageIsSignedAndCarriesTheHeaders(t *testing.T) {
	t.Parallel()
	const secret = "whsec_YW4gaW52ZW50ZWQga2V5IGZvciB0ZXN0cw=="
	s := newService(t, "      WS_SECRET: "+secret+"\n      WS_HEADERS: {authorization: env:TOKEN, X-Campus: north}"+justName, nil)
	s.Setenv("TOKEN", "Bearer abc")
	r := s.one(`INSERT INTO person VALUES (1, 'Anna')`)
	verifier, err := standardwebhooks.NewWebhook(secret)
	s.Must(err)
	s.Must(verifier.Verify([]byte(r.body), r.header))
	if r.header.Get("Authorization") != "Bearer abc" || r.header.Get("X-Campus") != "north" || r.header.Get("Webhook-Id") != r.key() {
		t.Errorf("the headers are %v", r.header)
	}
	for _, reference := range s.Config.References {
		if reference.Setting == "X-Campus" && reference.Secret || reference.Setting == "authorization" && !reference.Secret {
			t.Errorf("%s counts as a secret: %v", reference.Setting, reference.Secret)
		}
	}
}
