package catalogue_test

import (
	"fmt"
	"strings"
	"testing"

	"github.com/go-ldap/ldap/v3"

	"varco/shared/catalogue"
	"varco/shared/reconcile"
	"varco/shared/sandbox"
	"varco/shared/sandbox/sandboxtest"
	"varco/shared/site"
	"varco/shared/site/sitetest"
)

func (s school) grant(person, lastDay string) {
	s.T.Helper()
	effect, err := s.Operator().Grant(s.T.Context(), "Lab", person, lastDay, "a test")
	s.expectEffect(effect, err, true, "has Lab through "+lastDay)
}

func (s school) revoke(person string, done bool, words string) {
	s.T.Helper()
	effect, err := s.Operator().Revoke(s.T.Context(), "Lab", person)
	s.expectEffect(effect, err, done, words)
}

func (s school) expectEffect(effect site.Effect, err error, done bool, words string) {
	s.T.Helper()
	if err != nil || effect.Done != done || !strings.Contains(effect.Says, words) {
		s.T.Fatalf("got %+v, %v; want done %t, and %q", effect, err, done, words)
	}
}

func (s school) reconcile() {
	s.T.Helper()
	_, err := s.Target.Reconciler.Run(s.T.Context(), reconcile.Options{})
	s.Must(err)
}

func TestAGrantLastsThroughItsDayOnEveryDirectory(t *testing.T) {
	t.Parallel()
	for name, start := range map[string]func(*testing.T) sitetest.School{
		"OpenLDAP": func(*testing.T) sitetest.School { return sitetest.School{} },
		"AD":       func(t *testing.T) sitetest.School { return sitetest.School{Directory: sandboxtest.OwnSamba(t)} },
		"389 DS": func(t *testing.T) sitetest.School {
			return sitetest.School{Directory: sandboxtest.DS389(t, sandbox.DS389Options{}), Lock: []string{`{name: nsAccountLock, value: "true", event: disable}`}}
		},
	} {
		t.Run(name, func(t *testing.T) {
			s := newSchool(t, 2, start(t))
			s.grant("u1", "2040-03-31")
			s.ExpectGroups("(uid=u1)", "all", "lab")
			s.ExpectSettled()
			s.Reach("2040-03-31 23:59")
			s.ExpectGroups("(uid=u1)", "all", "lab")
			s.Reach("2040-04-01 00:00")
			s.ExpectGroups("(uid=u1)", "all")
			s.Expect(`SELECT operation FROM varco.change WHERE type = 'GRANT' ORDER BY id`, "grant revoke")
			s.Expect(`SELECT count(*) FROM varco.app_grant`, "0")
			if last := s.log(false)[0]; last.Action != "end" || last.Detail != "1 (u1): its last day has passed" {
				t.Errorf("the log ends with %+v", last)
			}
		})
	}
}

func TestAReconcileKeepsAndRepairsAGrantEvenOfSomebodyWhoWasSealed(t *testing.T) {
	s := newSchool(t, 2, sitetest.School{})
	s.Change(`INSERT INTO membership VALUES (2, 'lab')`)
	s.reconcile()
	s.grant("u1", "2040-03-31")
	leave := ldap.NewModifyRequest(s.DN("cn=lab,ou=Groups"), nil)
	leave.Delete("member", []string{s.Entry("(uid=u1)").DN})
	s.Edit(func(conn *ldap.Conn) error { return conn.Modify(leave) }) // so all is as when it was sealed
	for range 2 {
		s.reconcile()
		s.Settle()
		s.ExpectGroups("(uid=u1)", "all", "lab")
	}
}

func TestAGrantEndsWithTheAccountAndOutlastsABlock(t *testing.T) {
	s := newSchool(t, 2, sitetest.School{})
	s.grant("u1", "2040-12-31")
	s.grant("u2", "2040-12-31")
	_, err := s.Operator().Block(t.Context(), "1", "", "stolen")
	s.Must(err)
	s.Change(`UPDATE person SET end_date = '2040-02-01' WHERE pers_id = 2`)
	s.ExpectGroups("(uid=u1)")
	s.ExpectGroups("(uid=u2)")
	s.expectHolders("Lab", "u1 by a grant, once the account is in use")
	_, err = s.Operator().Grant(t.Context(), "Lab", "u2", "2040-12-31", "again")
	s.expectRefusal(err, catalogue.Conflict, "no account in use")

	_, _, err = s.Operator().Unblock(t.Context(), "1", "")
	s.Must(err)
	s.Change(`UPDATE person SET end_date = NULL`)
	s.ExpectGroups("(uid=u1)", "all", "lab")
	s.ExpectGroups("(uid=u2)", "all")
}

func TestGrantsComeAndGoForSomebodyInGraceWhoHasLeftTheView(t *testing.T) {
	s := newSchool(t, 3, sitetest.School{Settings: map[string]string{"LDAP_ENTRY_DISABLE_DELAY": "180"}})
	s.grant("u1", "2040-03-31")
	s.Change(`DELETE FROM person WHERE pers_id IN (1, 2)`)
	s.grant("u2", "2040-04-30")
	s.expectTiles(catalogue.Browser{Subject: "2"}, "Lab")
	s.Reach("2040-04-01 00:00")
	s.ExpectGroups("(uid=u1)", "all")
	s.ExpectGroups("(uid=u2)", "all", "lab")
	s.revoke("u2", true, "no longer has Lab")
	s.ExpectGroups("(uid=u2)", "all")
	s.ExpectSettled()
}

func TestTheEndOfAGrantTakesNothingThatIsGivenOtherwise(t *testing.T) {
	s := newSchool(t, 2, sitetest.School{})
	s.add(catalogue.Application{Name: "Annex", Target: "students", Group: "CN=Lab, ou=Groups"})
	s.Change(`INSERT INTO membership VALUES (1, 'lab')`)
	s.grant("u1", "2040-03-31")
	s.grant("u2", "2040-03-31")
	_, err := s.Operator().Grant(t.Context(), "Annex", "u2", "2040-03-31", "a test")
	s.Must(err)
	s.revoke("u1", true, "keeps Lab by the view")
	s.revoke("u2", true, "another grant")
	s.ExpectGroups("(uid=u1)", "all", "lab")
	s.ExpectGroups("(uid=u2)", "all", "lab")
	_, err = s.Operator().Revoke(t.Context(), "Lab", "u1")
	s.expectRefusal(err, catalogue.Unknown, "has no grant")
}

func TestAGrantWaitsForATargetThatIsDownAndSaysSo(t *testing.T) {
	s := newSchool(t, 2, sitetest.School{})
	s.grant("u2", "2040-03-31")
	s.Directory.Stop()
	effect, err := s.Operator().Grant(t.Context(), "Lab", "u1", "2040-03-31", "a test")
	s.expectEffect(effect, err, false, "the target is down")
	s.revoke("u2", false, "may still have Lab")
	s.expectHolders("Lab", "u1 by a grant that is not carried out yet", "u2 until its ended grant is carried out")
	s.expectTiles(catalogue.Browser{Subject: "2"})

	s.Must(s.Directory.Start(t.Context()))
	s.Settle()
	s.ExpectGroups("(uid=u1)", "all", "lab")
	s.ExpectGroups("(uid=u2)", "all")
}

func TestTheBrakeHoldsTheEndsOfGrantsLikeOtherRemovals(t *testing.T) {
	s := newSchool(t, 12, sitetest.School{Settings: map[string]string{"EPI_BRAKE_LIMIT": "20"}})
	s.Exec(`DELETE FROM membership`) // so the groups view is empty, which must not be taken for the cause
	s.Work()
	_, err := s.Operator().Approve(t.Context(), s.Target, nil)
	s.Must(err)
	s.Settle()
	s.Configure(sitetest.School{Settings: map[string]string{"EPI_BRAKE_LIMIT": "1"}}.YAML())
	for _, login := range []string{"u1", "u2", "u3"} {
		s.grant(login, "2040-03-31")
	}
	s.At("2040-04-01 00:00")
	if status := s.Work(); status.Targets[0].Held != 2 {
		t.Fatalf("%d are held, want 2", status.Targets[0].Held)
	}
	_, err = s.Operator().Approve(t.Context(), s.Target, nil)
	s.Must(err)
	s.Settle()
	s.expectHolders("Lab")
	s.ExpectGroups("(uid=u3)")
}

func TestAGrantCarriesNoBrokenViewPastTheBrake(t *testing.T) {
	s := newSchool(t, 4, sitetest.School{Settings: map[string]string{"EPI_BRAKE_CHANGES": "1"}})
	for _, login := range []string{"u1", "u2", "u3"} {
		s.grant(login, "2040-03-31")
	}
	s.Unseen(`UPDATE person SET cognome = 'Wrong'`)
	s.At("2040-04-01 00:00")
	s.Work()
	effect, err := s.Operator().Grant(t.Context(), "Lab", "u4", "2040-04-30", "a test")
	s.expectEffect(effect, err, false, "the brake holds")
	s.ExpectCount("(sn=Wrong)", 1)

	s.Unseen(`UPDATE person SET cognome = 'Rossi'`)
	s.Settle()
	s.expectHolders("Lab", "u4 by a grant")
	s.ExpectGroups("(uid=u3)", "all")
	s.ExpectGroups("(uid=u4)", "all", "lab")
}

func TestGrantsFollowANewGroupANewKeyAndANewTargetName(t *testing.T) {
	s := newSchool(t, 2, sitetest.School{})
	s.grant("u1", "2040-03-31")
	s.expectRefusal(s.edit("Lab", func(a *catalogue.Application) { a.Group = "" }), catalogue.Conflict, "revoke them first")
	s.Must(s.edit("Lab", func(a *catalogue.Application) { a.Group = "cn=lab2,ou=Groups" }))
	s.expectHolders("Lab", "u1 by a grant")
	s.Settle()
	s.ExpectGroups("(uid=u1)", "all", "lab2")

	s.Exec(`UPDATE person SET pers_id = 7 WHERE pers_id = 1; UPDATE membership SET pers_id = 7 WHERE pers_id = 1`)
	_, err := s.Operator().Relink(t.Context(), s.Targets, "1", "7")
	s.Must(err)
	s.Settle()
	s.Configure(strings.Replace(sitetest.School{}.YAML(), "students:", "pupils:", 1))
	s.Must(s.Operator().RenameTarget(t.Context(), "students", s.Target))
	s.Settle()
	s.ExpectGroups("(uid=u1)", "all", "lab2")
	s.revoke("7", true, "no longer has Lab")
}

func TestAGrantThatMakesNoSenseIsRefused(t *testing.T) {
	s := newSchool(t, 1, sitetest.School{})
	s.add(catalogue.Application{Name: "Mail", Target: "students"})
	for words, args := range map[string][4]string{
		"has no group":     {"Mail", "u1", "2040-03-31", "why"},
		"nobody's subject": {"Lab", "u", "2040-03-31", "why"},
		"has passed":       {"Lab", "u1", "2040-02-29", "why"},
		"a real date":      {"Lab", "u1", "9999-12-31", "why"},
		"give a reason":    {"Lab", "u1", "2040-03-31", " "},
	} {
		_, err := s.Operator().Grant(t.Context(), args[0], args[1], args[2], args[3])
		s.expectRefusal(err, catalogue.Invalid, words)
	}
	s.Expect(`SELECT count(*) FROM varco.app_grant`, "0")
	s.ExpectNoWrites()
}

func TestAGrantWhoseEndNoNotifierHasComeForIsAFinding(t *testing.T) {
	s := newSchool(t, 1, sitetest.School{})
	s.grant("u1", "2040-03-31")
	s.Exec(`UPDATE varco.app_grant SET ends_at = now() - interval '3 hours'; DELETE FROM varco.run`)
	if status, err := s.Status(t.Context(), s.Targets); err != nil || len(status.Findings) != 1 || status.Findings[0].Kind != site.FoundOverdue {
		t.Errorf("the findings are %v, %v", status.Findings, err)
	}
}

func TestAGrantDoesNotHideFromTheBrakeThatTheViewGivesNoGroups(t *testing.T) {
	s := newSchool(t, 12, sitetest.School{})
	s.grant("u1", "2040-03-31")
	s.Exec(`DELETE FROM membership`)
	if status := s.Work(); status.Targets[0].Held != 12 {
		t.Fatalf("%d are held, want everybody", status.Targets[0].Held)
	}
	s.grant("u2", "2040-03-31")
	s.ExpectGroups("(uid=u1)", "all", "lab")
	s.ExpectGroups("(uid=u2)", "all", "lab")
}

func TestAGroupThatIsNoLongerManagedFailsItsGrantsAndTheirEnds(t *testing.T) {
	for name, search := range map[string]string{"filter": "ou=Groups; (cn=all)", "base": "cn=all,ou=Groups; (objectClass=groupOfNames)"} {
		t.Run(name, func(t *testing.T) {
			s := newSchool(t, 3, sitetest.School{})
			s.Change(`INSERT INTO membership VALUES (3, 'lab')`)
			s.grant("u1", "2040-03-31")
			s.grant("u2", "2040-12-31")
			s.Configure(sitetest.School{Settings: map[string]string{"LDAP_GROUPS_SEARCH_1": search}}.YAML())
			if problems := s.Check(t.Context(), s.Targets); !strings.Contains(fmt.Sprint(problems), "Lab cannot be granted") {
				t.Errorf("check says %v", problems)
			}
			s.At("2040-04-01 00:00")
			s.reconcile()
			s.Work()
			if failures := s.Failures(); !strings.Contains(failures["1"], "no longer manages") || !strings.Contains(failures["2"], "a grant gives nothing") {
				t.Fatalf("the failures are %v", failures)
			}
			s.revoke("u2", false, "Lab")

			leave := ldap.NewModifyRequest(s.DN("cn=lab,ou=Groups"), nil)
			leave.Delete("member", []string{s.Entry("(uid=u1)").DN, s.Entry("(uid=u2)").DN})
			s.Edit(func(conn *ldap.Conn) error { return conn.Modify(leave) })
			s.ResyncAll()
			s.Settle()
			s.Expect(`SELECT count(*) FROM varco.app_grant`, "0")
		})
	}
}

func TestAGroupThatCouldNotBeCreatedIsRefused(t *testing.T) {
	s := newSchool(t, 1, sitetest.School{})
	for group, words := range map[string]string{"cn=x,ou=Nowhere,ou=Groups": "nor its container", "ou=new,ou=Groups": "create the group first"} {
		s.expectRefusal(s.edit("Lab", func(a *catalogue.Application) { a.Group = group }), catalogue.Invalid, words)
	}
}

func TestWhoeverIsInTheGroupHasTheApplication(t *testing.T) {
	s := newSchool(t, 2, sitetest.School{Settings: map[string]string{"LDAP_ENTRY_DISABLE_DELAY": "180"}})
	s.add(catalogue.Application{Name: "Annex", Target: "students", Group: "CN=Lab, ou=Groups"})
	s.grant("u1", "2040-03-31")
	s.expectHolders("Annex", "u1 by a grant of Lab")

	s.Change(`INSERT INTO membership VALUES (2, 'lab')`)
	s.Change(`DELETE FROM person WHERE pers_id = 2`)
	s.expectTiles(catalogue.Browser{Subject: "2"}, "Annex", "Lab")
}
