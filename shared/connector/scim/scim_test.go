package scim_test

import (
	"encoding/json"
	"fmt"
	"maps"
	"net/http"
	"slices"
	"strings"
	"testing"

	"varco/shared/reconcile"
	"varco/shared/sandbox"
	"varco/shared/sandbox/sandboxtest"
	"varco/shared/site"
	"varco/shared/site/sitetest"
)

func TestMain(m *testing.M) { sandboxtest.Main(m) }

type (
	object  = sandboxtest.Object
	request = sandboxtest.SCIMRequest
	pass    = func() (int, object)
)

const enterprise = "urn:ietf:params:scim:schemas:extension:enterprise:2.0:User"

// A cloud is a school whose target is a SCIM service, in which Varco manages the groups all and CDS_*.
type cloud struct {
	*sitetest.Site
	*sandboxtest.SCIMService
}

type options struct {
	aws        bool
	server     sandbox.SCIMOptions
	settings   map[string]string // over the usual ones
	attributes string            // beside the usual ones, in YAML
}

func (o options) target() string {
	settings := map[string]string{
		"EPI_SQL_VIEW": "person", "EPI_DISABLE_MODE": "disable", "SCIM_URL": "env:URL", "SCIM_TOKEN": "env:TOKEN", "SCIM_INSECURE_PLAINTEXT": "1", "SCIM_RATE": "0",
		"SCIM_GROUPS_SQL_VIEW": "v_group", "SCIM_GROUPS_SQL_WHERE": "PERS_ID = @PERS_ID@", "SCIM_GROUPS": "all | CDS_*",
	}
	if o.aws {
		settings["SCIM_DIALECT"] = "aws"
	}
	maps.Copy(settings, o.settings)
	maps.DeleteFunc(settings, func(_, value string) bool { return value == "" })
	text, _ := json.Marshal(settings)
	return fmt.Sprintf(`{kind: scim, settings: %s, attributes: [{name: userName, value: "@USER_ID@"}, {name: name.familyName, value: "@COGNOME@"},
		{name: NAME.givenname, value: A}, {name: displayName, value: A}, %s]}`, text, o.attributes)
}

func newCloud(t *testing.T, people int, o options) cloud {
	t.Helper()
	t.Parallel()
	var c cloud
	if o.aws {
		c.SCIMService = sandboxtest.SCIMAsAWS(t)
	} else {
		c.SCIMService = sandboxtest.SCIM(t, o.server)
	}
	c.Site = sitetest.School{Instead: o.target(), Env: map[string]string{"URL": c.URL, "TOKEN": c.Token}, SQL: `ALTER TABLE person ADD email text, ADD roles text[]`}.Open(t, people)
	c.Take()
	return c
}

func (c cloud) configure(o options) { c.Configure(sitetest.School{Instead: o.target()}.YAML()) }

func inBothDialects(t *testing.T, people int, o options, test func(*testing.T, cloud, bool)) {
	t.Helper()
	t.Parallel()
	for name, aws := range map[string]bool{"standard": false, "aws": true} {
		t.Run(name, func(t *testing.T) {
			o := o
			o.aws = aws
			test(t, newCloud(t, people, o), aws)
		})
	}
}

func (c cloud) reconcile() reconcile.Result {
	c.T.Helper()
	result, err := c.Target.Reconciler.Run(c.T.Context(), reconcile.Options{})
	c.Must(err)
	return result
}

func (c cloud) expectAtRest() {
	c.T.Helper()
	c.Settle()
	if result := c.reconcile(); result.Queued > 0 {
		c.T.Fatalf("a reconcile finds %+v", result.Progress)
	}
	c.Take()
}

// expect compares one of a user's attributes, as JSON.
func (c cloud) expect(login, attribute, want string) {
	c.T.Helper()
	if got, _ := json.Marshal(c.User(login)[attribute]); string(got) != want {
		c.T.Fatalf("%s has the %s %s, want %s", login, attribute, got, want)
	}
}

func (c cloud) expectGroups(login string, want ...string) {
	c.T.Helper()
	if got := c.SCIMService.GroupsOf(c.User(login)); !slices.Equal(got, want) {
		c.T.Fatalf("%s is in %q, want %q", login, got, want)
	}
}

func (c cloud) expectFailure(subject, words string) {
	c.T.Helper()
	if c.Work(); len(c.Failures()) != 1 || !strings.Contains(c.Failures()[subject], words) {
		c.T.Fatalf("the failures are %v, want that of %s with %q", c.Failures(), subject, words)
	}
}

func (c cloud) expectDown(words string) {
	c.T.Helper()
	if status := c.Work().Targets[0]; !strings.Contains(status.DownReason, words) || status.Failed > 0 {
		c.T.Fatalf("the status is %+v, want the target down with %q", status, words)
	}
}

// refuse answers the requests that match with a status.
func (c cloud) refuse(status int, matches func(request) bool) {
	c.Play(func(w http.ResponseWriter, r request, _ pass) bool {
		if matches(r) {
			sandboxtest.Answer(w, status, object{"detail": "no: " + r.Body})
		}
		return matches(r)
	})
}

func TestOnlyWhatDiffersIsPatched(t *testing.T) {
	inBothDialects(t, 1, options{attributes: `
		{name: 'emails[type eq "work"].value', value: "@EMAIL@", clear: true}, {name: 'phoneNumbers[ TYPE eq "mobile" ]', value: "@MOBILE@", clear: true},
		{name: 'addresses[type eq "work"].locality', value: "@MOBILE@", clear: true}, {name: title, value: "@MOBILE@", clear: true},
		{name: "` + enterprise + `:department", value: "@MOBILE@", clear: true}, {name: "` + enterprise + `:manager", value: "@MOBILE@", clear: true}`,
	}, func(t *testing.T, c cloud, aws bool) {
		primary := map[bool]string{true: `"primary":true,`}[aws]
		c.Patch(c.User("u1"), "replace", "nickName", "theirs")
		for _, mobile := range []string{"1", "2"} {
			c.Exec(`UPDATE person SET email = 'A' || $1 || '@unidemo.example', mobile = $1`, mobile)
			c.expectAtRest()
			c.expect("u1", "emails", `[{`+primary+`"type":"work","value":"A`+mobile+`@unidemo.example"}]`)
			c.expect("u1", "phoneNumbers", `[{"type":"mobile","value":"`+mobile+`"}]`)
			c.expect("u1", "addresses", `[{"locality":"`+mobile+`","type":"work"}]`)
			c.expect("u1", enterprise, `{"department":"`+mobile+`","manager":{"value":"`+mobile+`"}}`)
		}
		c.Change(`UPDATE person SET cognome = 'Neri'`)
		if writes := c.TakeWrites(); len(writes) != 1 || !strings.HasPrefix(writes[0].Body, `{"Operations":[{"op":"replace","path":"name.familyName","value":"Neri"}],`) {
			t.Errorf("the writes are %+v", writes)
		}

		c.Exec(`INSERT INTO person (pers_id, user_id, mobile, email) VALUES (2, 'u2', '3', 'b@unidemo.example')`)
		c.Patch(c.User("u1"), "add", "phoneNumbers", []object{{"type": "mobile", "value": "8"}, {"type": "home", "value": "9"}})
		c.reconcile()
		c.expectAtRest()
		c.expect("u2", enterprise, `{"department":"3","manager":{"value":"3"}}`)
		c.Exec(`UPDATE person SET email = NULL, mobile = NULL`)
		c.expectAtRest()
		c.expect("u1", "phoneNumbers", map[bool]string{true: "null", false: `[{"type":"home","value":"9"}]`}[aws])
		c.expect("u1", "emails", "null")
		c.expect("u1", "title", "null")
		c.expect("u1", "nickName", `"theirs"`)
	})
}

func TestQuotesAndBackslashesStayValues(t *testing.T) {
	c := newCloud(t, 1, options{attributes: `{name: 'roles[type eq "a\"]b\\"].value', value: "@COGNOME@"}`})
	const login, group = `x" or userName eq "u1\ &+%2F#è`, `CDS_"] or \`
	c.AddUser(object{"userName": login})
	c.Exec(`INSERT INTO person (pers_id, user_id) VALUES (2, $1)`, login)
	c.Exec(`INSERT INTO membership VALUES (2, $1)`, group)
	c.Settle()
	c.Exec(`INSERT INTO membership VALUES (1, $1)`, group)
	c.Exec(`UPDATE person SET cognome = 'Neri'`)
	c.expectAtRest()
	c.expect(login, "externalId", `"2"`)
	c.expect("u1", "roles", `[{"type":"a\"]b\\","value":"Neri"}]`)
	if c.expectGroups(login, group); len(c.All("Groups")) != 2 || len(c.All("Users")) != 2 {
		t.Errorf("the service has %v and %v", c.All("Groups"), c.All("Users"))
	}
}

func TestAUserIsFoundByItsIDThenItsExternalIDThenItsName(t *testing.T) {
	c := newCloud(t, 1, options{})
	c.Patch(c.User("u1"), "replace", "externalId", "by hand")
	c.Patch(c.User("u1"), "replace", "userName", "by hand")
	c.AddUser(object{"userName": "old", "externalId": "2"})
	c.AddUser(object{"userName": "U3", "externalId": "another system's", "active": false})
	c.AddUser(object{"userName": "u4", "externalId": "a leaver's"})
	c.Unseen(`INSERT INTO person (pers_id, user_id) VALUES (2, 'u2'), (3, 'u3')`)
	c.Exec(`INSERT INTO person (pers_id, user_id) VALUES (4, 'u4')`)
	c.ResyncAll()
	c.expectFailure("4", "somebody else's")
	for _, n := range []string{"1", "2", "3"} {
		c.expect("u"+n, "externalId", `"`+n+`"`)
	}
	c.expect("u3", "active", "true")

	c.configure(options{settings: map[string]string{"SCIM_USER_ADOPT": "no"}})
	c.AddUser(object{"userName": "u5"})
	c.Exec(`INSERT INTO person (pers_id, user_id) VALUES (5, 'u5')`)
	c.Must(c.Operator().Resync(t.Context(), c.Target, []string{"4"}, false))
	c.expectFailure("5", "SCIM_USER_ADOPT is off")
	if c.expect("u4", "externalId", `"4"`); len(c.All("Users")) != 5 {
		t.Errorf("the users are %v", c.All("Users"))
	}
}

func TestTwoTargetsOnOneServiceShareNoUser(t *testing.T) {
	c := newCloud(t, 2, options{})
	staff := strings.Replace(options{}.target(), `"@USER_ID@"`, `"@MOBILE@"`, 1)
	c.Unseen(`UPDATE person SET mobile = CASE pers_id WHEN 1 THEN 'staff1' ELSE 'u2' END`)
	c.Configure(sitetest.School{Instead: options{}.target(), More: sitetest.School{Instead: staff}.Target("staff")}.YAML())
	c.ResyncAll()
	c.expectFailure("2", "this subject's on the target students")
	c.expect("u1", "externalId", `"1"`)
	c.expect("staff1", "externalId", `"1"`)
}

func TestDisablingSetsAndEnablingUndoesAnAttribute(t *testing.T) {
	c := newCloud(t, 2, options{attributes: `{name: title, value: "left: @COGNOME@", event: disable}, {name: roles, value: "@ROLES@", clear: true}`})
	c.Change(`UPDATE person SET disable_flg = true, roles = '{a,b}' WHERE pers_id = 1; DELETE FROM person WHERE pers_id = 2`)
	c.expect("u1", "roles", `[{"value":"a"},{"value":"b"}]`)
	c.expect("u2", "title", `"left: Rossi"`)
	c.Exec(`UPDATE person SET disable_flg = NULL, roles = NULL`)
	c.expectAtRest()
	c.expect("u1", "title", "null")
	c.expect("u1", "roles", "null")
}

func TestAPasswordIsSentOnceAndShownNowhere(t *testing.T) {
	c := newCloud(t, 0, options{attributes: `{name: password, value: "@PASSWORD@", password: CLEARTEXT}`})
	c.AddUser(object{"userName": "u3"})
	sent := func(sql, password string, want int) {
		t.Helper()
		c.Change(sql)
		if got := strings.Count(fmt.Sprint(c.TakeWrites()), password); got != want {
			t.Fatalf("after %s the password was sent %d times, want %d", sql, got, want)
		}
	}
	sent(`INSERT INTO person (pers_id, user_id, password) VALUES (1, 'u1', 'First_pw1'), (2, 'u2', NULL), (3, 'u3', 'First_pw1')`, "First_pw1", 1)
	sent(`UPDATE person SET cognome = 'Neri'`, "First_pw1", 0)
	c.refuse(http.StatusBadRequest, func(r request) bool { return strings.Contains(r.Body, "Second_pw2") })
	c.Exec(`UPDATE person SET password = 'Second_pw2' WHERE pers_id = 2`)
	c.expectFailure("2", "400")
	c.Play(nil)
	c.Take()
	c.ResyncAll()
	sent(`UPDATE person SET password = 'Second_pw2'`, "Second_pw2", 3)
	if c.expectAtRest(); strings.Contains(c.Stored()+c.Logged(), "_pw") || strings.Contains(c.Stored()+c.Logged(), c.Token) {
		t.Error("a password or the token is on record")
	}
}

func TestTheLoginOfADeletedLeaverIsFree(t *testing.T) {
	c := newCloud(t, 1, options{settings: map[string]string{"EPI_DISABLE_MODE": "delete"}})
	c.Change(`UPDATE person SET disable_flg = true`)
	c.AddUser(object{"userName": "u1"})
	c.ResyncAll()
	if c.expectAtRest(); c.User("u1") == nil || c.reconcile().Orphans != 1 {
		t.Error("somebody else's user was deleted, or is no orphan")
	}
}

func TestABlockTellsOfAnotherUserWhoIsStillActive(t *testing.T) {
	c := newCloud(t, 2, options{settings: map[string]string{"EPI_DISABLE_DELAY": "30"}})
	c.AddUser(object{"userName": "twin", "externalId": "1"})
	c.Change(`DELETE FROM person WHERE pers_id = 2`)
	c.Do(http.MethodDelete, "/Users/"+c.User("u2")["id"].(string), nil)
	c.AddUser(object{"userName": "u2"})
	for subject, other := range map[string]string{"1": "twin", "2": "u2"} {
		effects, err := c.Operator().Block(t.Context(), subject, "", "stolen")
		if c.Must(err); effects[0].Done || !strings.Contains(effects[0].Says, `"`+other+`" is still active`) {
			t.Errorf("the block gives %+v", effects[0])
		}
		if person, err := site.ExplainPerson(t.Context(), c.Targets, subject, site.Inquiry{}); err != nil || person.Verdict.Code != "block_not_in_effect" {
			t.Errorf("the verdict is %+v, %v", person.Verdict, err)
		}
	}
	c.expect("u1", "active", "false")
}
