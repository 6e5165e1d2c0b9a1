//go:build compat

package compat

import (
	"strings"
	"testing"

	"github.com/go-ldap/ldap/v3"
)

// The people of a released site. Each login says where the release leaves that person.
// Everybody studies law, and has the password "first", until the story says otherwise.
var people = []string{
	"settled",  // nothing has changed since the account was made
	"adopted",  // had an entry before Varco came, with a password that only the directory knows
	"grace",    // ended five days ago
	"gone",     // has left the view, so that only Varco remembers them
	"disabled", // took the brake's one place
	"held1", "held2",
	"rejected", // an operator has refused the removal
	"failed",   // the directory refused their mobile number; there is a dead letter
	"queued",   // a new password and surname, as a message on each target's queue
	"pending",  // moved to physics: a delivery that has not been sent
	"waiting",  // a new password: a change that no dispatcher has seen, like the enrolment of "joiner"
}

// releasedSite returns a site that release has made and run, and left with every kind of unfinished work.
func releasedSite(t *testing.T, release version) *site {
	s := install(t, release)
	s.provision()
	s.endAccounts()
	s.refuseRecord()
	s.leaveWorkUndone()
	s.expectAsReleased()
	if s.takeWrites(); t.Failed() {
		t.Fatalf("%s did not make the site that the tests need", release.name)
	}
	return s
}

func (s *site) provision() {
	entry := ldap.NewAddRequest(s.dn("adopted"), nil)
	entry.Attribute("objectClass", []string{"inetOrgPerson"})
	entry.Attribute("cn", []string{"Before Varco"})
	entry.Attribute("sn", []string{"Before Varco"})
	entry.Attribute("userPassword", []string{"their-own"})
	conn, err := s.directory.Dial()
	must(s.t, err)
	defer conn.Close()
	must(s.t, conn.Add(entry))

	for _, login := range people {
		s.commit("CALL enrol('" + login + "', 'law')")
	}
	s.varco(fine, "run --until-idle")
	s.varco(fine, "reconcile")
}

func (s *site) endAccounts() {
	s.commit("UPDATE person SET end_date = current_date - 5 WHERE user_id = 'grace'")
	s.commit("DELETE FROM person WHERE user_id = 'gone'")
	s.commit("UPDATE person SET disable_flg = true WHERE user_id = 'disabled'")
	s.runFunctions()
	s.commit("UPDATE person SET disable_flg = true WHERE user_id IN ('held1', 'held2', 'rejected')")
	s.runFunctions()
	s.varco(fine, "held reject --target students rejected")
}

func (s *site) refuseRecord() {
	s.commit("UPDATE person SET mobile = 'non c''è' WHERE user_id = 'failed'")
	s.runFunctions()
}

func (s *site) leaveWorkUndone() {
	s.commit("UPDATE person SET password = 'second', surname = 'Queued' WHERE user_id = 'queued'")
	s.dispatch()

	s.varco(fine, "pause --all")
	s.commit("CALL transfer('pending', 'physics')")
	s.dispatch()
	s.varco(fine, "resume --all")

	s.commit("UPDATE person SET password = 'second' WHERE user_id = 'waiting'")
	s.commit("CALL enrol('joiner', 'physics')")
}

// expectAsReleased checks that the site is as the release left it, in the deployed version's eyes too.
func (s *site) expectAsReleased() {
	s.t.Helper()
	for login := range strings.FieldsSeq("settled grace gone held1 held2 rejected failed queued pending waiting") {
		s.expectLogin(login, "first")
	}
	s.expectLogin("adopted", "their-own")
	s.expectRefusal("disabled")
	s.expectRefusal("joiner")
	s.expectMembers("law", "adopted failed gone grace held1 held2 pending queued rejected settled waiting")
	s.expectListed("held", "held1 held2")
	s.expectListed("dlq", "failed")
	s.expect("dead letters", s.stack.count(s.stack.dead), 1)
	s.expect("messages on the queues", s.stack.count(s.stack.queues), len(targets))

	type accounts struct{ Active, Grace, Disabled int }
	status := varcoJSON[struct {
		Changes struct{ New int }
		Targets []struct {
			Waiting  int
			Accounts accounts
		}
	}](s, troubled, "status --target students")
	s.expect("changes not yet dispatched", status.Changes.New, 3)
	s.expect("deliveries sent or pending", status.Targets[0].Waiting, 2)
	s.expect("accounts", status.Targets[0].Accounts, accounts{Active: 9, Grace: 2, Disabled: 1})
}
