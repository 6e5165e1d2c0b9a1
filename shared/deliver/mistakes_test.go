package deliver_test

import (
	"fmt"
	"strings"
	"testing"

	"varco/shared/deliver"
	"varco/shared/site/sitetest"
)

// These are a mistake in the view together with something else.

func rejectAll(s *sitetest.Site) {
	s.T.Helper()
	_, err := s.Operator().Reject(s.T.Context(), s.Target, nil)
	s.Must(err)
	s.Settle()
}

func TestRecheckThatCameUnannouncedLetsNoLaterMistakePast(t *testing.T) {
	t.Parallel()
	s := limited(nil).Open(t, people)
	s.At("2040-03-01 12:00")
	withDate := viewWith("recheck_at", "timestamptz '2040-03-05'")
	nightly(s, withDate)
	s.Settle()
	s.Exec(strings.Replace(withDate, "cognome", "'Wrong'::text AS cognome", 1))
	s.At("2040-03-06 00:00")
	expectHeld(s, people-limit)
	s.ExpectCount("(sn=Wrong)", limit)
}

func TestDueDateCarriesNoRejectedChangeButStillEndsTheAccount(t *testing.T) {
	t.Parallel()
	s := limited(settings{"LDAP_ENTRY_DISABLE_DELAY": "30"}).Open(t, people)
	s.At("2040-03-01 12:00")
	s.Change(`UPDATE person SET end_date = '2040-03-05'`)
	nightly(s, viewWith("cognome", "'Wrong'::text"))
	expectHeld(s, people-limit)
	rejectAll(s)
	s.At("2040-03-06 00:00")
	s.Work()
	s.ExpectCount("(sn=Wrong)", limit)
	s.Reach("2040-04-06 00:00")
	s.ExpectCount(locked, people)
}

func TestLeaverWhoIsUnlockedByHandIsLockedAgainDespiteARejectedChange(t *testing.T) {
	t.Parallel()
	s := limited(nil).Open(t, people)
	s.Change(`UPDATE person SET disable_flg = true WHERE pers_id = 9`)
	nightly(s, viewWith("cognome", "'Wrong'::text"))
	expectHeld(s, people-limit)
	rejectAll(s)
	s.Replace("(uid=u9)", "pwdAccountLockedTime")
	s.ExpectLogin("(uid=u9)", true)
	nightly(s, `SELECT`)
	s.Settle()
	s.ExpectLogin("(uid=u9)", false)
	s.ExpectCount("(sn=Wrong)", limit)
}

func TestRejectedRemovalIsHeldAgainWhenTheRealEndComes(t *testing.T) {
	t.Parallel()
	s := limited(settings{"EPI_BRAKE_LIMIT": fmt.Sprint(limit)}).Open(t, people)
	s.At("2040-03-01 12:00")
	s.Change(`UPDATE person SET end_date = '2040-03-05' WHERE pers_id = 9`)
	nightly(s, rightView+` WHERE pers_id = 1`)
	expectHeld(s, people-1-limit)
	rejectAll(s)
	s.At("2040-03-06 12:00")
	nightly(s, `SELECT`)
	expectHeld(s, 1)
}

func TestNewKeyForTheDigestsReleasesNothing(t *testing.T) {
	t.Parallel()
	for _, mapped := range []bool{false, true} { // only a target that maps a password uses the key
		c := limited(nil)
		c.Passwords = mapped
		s := c.Open(t, people)
		nightly(s, viewWith("cognome", "'Wrong'::text"))
		expectHeld(s, people-limit)
		c.Passwords = !mapped
		s.Configure(c.YAML())
		nightly(s, `SELECT`)
		expectHeld(s, people-limit)
		nightly(s, rightView)
		s.Settle()
		s.ExpectCount("(sn=Rossi)", people)
	}
}

func TestEntriesThatAMistakeAdoptsAreCountedAndLetGoAgain(t *testing.T) {
	t.Parallel()
	for name, surname := range map[string]string{"with a write": "Neri", "with none": "Rossi"} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			const staff = 5
			s := limited(settings{"LDAP_ENTRY_DISABLE_MODE": "delete"}).Open(t, people)
			for n := range staff {
				login := fmt.Sprint("staff", n)
				s.Add("cn="+login+",ou=People", map[string][]string{"objectClass": {"inetOrgPerson"}, "uid": {login}, "sn": {surname}, "userPassword": {sitetest.Password}})
			}
			s.Unseen(fmt.Sprintf(`INSERT INTO person (pers_id, user_id) SELECT 100 + n, 'staff' || n FROM generate_series(0, %d) n`, staff-1))
			nightly(s, `SELECT`)
			if expectHeld(s, staff-limit); !strings.Contains(heldSummary(s), "2 accounts would be adopted") {
				t.Errorf("the summary is:\n%s", heldSummary(s))
			}
			nightly(s, rightView+` WHERE pers_id < 100`)
			s.Settle()
			nightly(s, `SELECT`)
			s.Settle()
			for n := range staff {
				s.ExpectLogin(fmt.Sprintf("(uid=staff%d)", n), true)
			}
			s.Expect(`SELECT count(entry_id) FROM varco.account`, fmt.Sprint(people))
		})
	}
}

func TestPasswordThatAMistakePutInAnotherColumnIsNeitherWrittenNorShown(t *testing.T) {
	t.Parallel()
	for name, view := range map[string]string{
		"swapped":    strings.Replace(viewWith("password", "cognome"), "cognome", "password AS cognome", 1),
		"copied":     viewWith("cognome", "password"),
		"as a login": viewWith("user_id", "password"),
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			s := limited(nil).Open(t, people)
			s.Unseen(`UPDATE person SET disable_flg = true WHERE pers_id = 1`)
			nightly(s, view)
			if left := s.Work().Targets[0]; left.Failed != people || !strings.Contains(s.Failures()["2"], "gives this person's password as") {
				t.Errorf("left: %+v; failures: %v", left, s.Failures())
			}
			s.ExpectLogin("(uid=u1)", false)
			var plan strings.Builder
			s.Must(s.Target.Describe(t.Context(), &plan, []string{"1", "2"}, s.Clock(), func([]*deliver.Job) error { return nil }))
			explained, err := s.Target.Explain(t.Context(), "2")
			s.Must(err)
			if all := s.Stored() + s.Logged() + plan.String() + fmt.Sprint(explained); strings.Contains(all, sitetest.Password) {
				t.Errorf("the password is in:\n%s", all)
			}
			s.ExpectCount("(&(uid=u*)(sn=Rossi))", people)
			nightly(s, rightView)
			s.Settle()
		})
	}
}

func TestPasswordInAnotherColumnIsRefusedByATargetThatMapsNone(t *testing.T) {
	t.Parallel()
	for name, view := range map[string]string{
		"swapped": strings.Replace(viewWith("password", "cognome"), "cognome", "password AS cognome", 1),
		"copied":  viewWith("cognome", "password"),
		"beside one that cannot be read": strings.Replace(viewWith("password", "password || left((1 / (pers_id - 1))::text, 0)"),
			"cognome", "CASE WHEN pers_id > 1 THEN password END AS cognome", 1),
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			c := limited(nil)
			c.More = secondTarget("env:LDAP_URL")
			s := c.Open(t, people)
			nightly(s, view)
			want := [2]int{people, people}
			if strings.HasPrefix(name, "beside") { // the second target needs no password, and that person's has not strayed
				want[1]--
			}
			if left := s.Work().Targets; [2]int{left[0].Failed, left[1].Failed} != want {
				t.Errorf("left: %+v; want %v failed", left, want)
			}
			s.ExpectCount("(&(uid=u*)(sn=Rossi))", 2*people)
			if all := s.Stored() + s.Logged(); strings.Contains(all, sitetest.Password) {
				t.Errorf("the password is in:\n%s", all)
			}
		})
	}
}

func TestChangeThatIsStillToBeDispatchedIsPlannedAsAnnounced(t *testing.T) {
	t.Parallel()
	s := limited(nil).Open(t, 2)
	s.Exec(`UPDATE person SET cognome = 'Verdi' WHERE pers_id = 1`)
	s.Unseen(`UPDATE person SET cognome = 'Verdi' WHERE pers_id = 2`)
	s.Must(s.Target.Sweep(t.Context(), []string{"1", "2"}, s.Clock(), func(jobs []*deliver.Job) error {
		if jobs[0].Unannounced() != "" || jobs[1].Unannounced() == "" {
			t.Errorf("unannounced are %q and %q", jobs[0].Unannounced(), jobs[1].Unannounced())
		}
		return nil
	}))
}
