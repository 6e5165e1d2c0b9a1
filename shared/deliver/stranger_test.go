package deliver_test

import (
	"testing"

	"varco/shared/site/sitetest"
)

// withStranger returns a school whose reconcile has given person 100, unannounced, the entry of uid=staff.
func withStranger(t *testing.T, endDate string) *sitetest.Site {
	t.Helper()
	s := limited(settings{"LDAP_ENTRY_DISABLE_MODE": "delete", "LDAP_ENTRY_DISABLE_DELAY": "30"}).Open(t, people)
	s.At("2040-03-01 12:00")
	s.Add("cn=staff,ou=People", map[string][]string{"objectClass": {"inetOrgPerson"}, "uid": {"staff"}, "sn": {"Neri"}, "userPassword": {sitetest.Password}})
	s.Unseen(`INSERT INTO person (pers_id, user_id, end_date) VALUES (100, 'staff', ` + endDate + `)`)
	nightly(s, `SELECT`)
	s.Work()
	return s
}

func TestStrangerIsLetGoUnlessSomethingHasAnnouncedThem(t *testing.T) {
	t.Parallel()
	hide := func(s *sitetest.Site) { nightly(s, rightView+` WHERE pers_id < 100`) }
	resync := func(s *sitetest.Site) { s.Must(s.Operator().Resync(s.T.Context(), s.Target, []string{"100"}, false)) }
	changeAgain := func(day, surname string) func(*sitetest.Site) {
		return func(s *sitetest.Site) {
			s.At("2040-03-" + day + " 12:00")
			s.Unseen(`UPDATE person SET cognome = '` + surname + `' WHERE pers_id = 100`)
			nightly(s, `SELECT`)
		}
	}
	run := func(sql string) func(*sitetest.Site) { return func(s *sitetest.Site) { s.Exec(sql) } }
	type steps = []func(*sitetest.Site)
	for name, c := range map[string]struct {
		steps steps
		letGo bool
	}{
		"changed again":           {steps{changeAgain("03", "Verdi"), hide}, true},
		"resynced after the mend": {steps{run(rightView + ` WHERE pers_id < 100`), resync}, true},
		"changed for over a week": {steps{changeAgain("05", "Verdi"), changeAgain("09", "Blu"), hide}, false},
		"resynced while there":    {steps{resync, hide}, false},
		"announced while there":   {steps{run(`UPDATE person SET cognome = 'Verdi' WHERE pers_id = 100`), hide}, false},
		"announced as gone":       {steps{run(`DELETE FROM person WHERE pers_id = 100`)}, false},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			s := withStranger(t, "NULL")
			for _, step := range c.steps {
				step(s)
				s.Settle()
			}
			s.ExpectLogin("(uid=staff)", true) // in grace, at the least
			s.Reach("2040-05-01 12:00")
			if kept := len(s.Entries("(uid=staff)")) == 1; kept != c.letGo {
				t.Errorf("the entry is kept: %t", kept)
			}
		})
	}
}

func TestStrangerWhoHasLongLeftEndsAnExistingEntryOnlyWithApproval(t *testing.T) {
	t.Parallel()
	s := withStranger(t, "'2010-01-01'")
	expectHeld(s, 1)
	nightly(s, rightView+` WHERE pers_id < 100`)
	s.Reach("2040-03-01 13:00")
	s.Settle()
	s.ExpectLogin("(uid=staff)", true)

	nightly(s, rightView)
	expectHeld(s, 1)
	_, err := s.Operator().Approve(t.Context(), s.Target, nil)
	s.Must(err)
	s.Settle()
	s.ExpectCount("(uid=staff)", 0)
}
