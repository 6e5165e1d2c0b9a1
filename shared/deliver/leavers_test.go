package deliver_test

import (
	"strings"
	"testing"

	"github.com/go-ldap/ldap/v3"

	"varco/shared/site/sitetest"
)

func TestLeaverIsEndedWhateverIsWrongWithTheGroups(t *testing.T) {
	t.Parallel()
	sql := func(text string) func(*sitetest.Site) { return func(s *sitetest.Site) { s.Exec(text) } }
	for name, c := range map[string]struct{ spoil, mend func(*sitetest.Site) }{
		"the view is dropped":        {sql(`DROP VIEW v_group`), sql(rightGroups)},
		"the view has lost a column": {sql(`ALTER VIEW v_group RENAME dn TO path`), sql(`ALTER VIEW v_group RENAME path TO dn`)},
		"the view is empty":          {sql(rightGroups + ` WHERE false`), sql(rightGroups)},
		"the view fails":             {sql(rightGroups + ` WHERE name::integer > 0`), func(s *sitetest.Site) { nightly(s, rightGroups) }},
		"the container is gone": {
			func(s *sitetest.Site) { s.Delete("(cn=all)"); s.Delete("(ou=Groups)") },
			func(s *sitetest.Site) { s.Add("ou=Groups", map[string][]string{"objectClass": {"organizationalUnit"}}) },
		},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			s := school{Passwords: true}.Open(t, people)
			c.spoil(s)
			s.Exec(`UPDATE person SET end_date = '2001-01-01' WHERE pers_id = 1; DELETE FROM person WHERE pers_id = 2; UPDATE person SET cognome = 'Verdi' WHERE pers_id = 3`)
			if !s.Work().Troubled() {
				t.Error("the fault does not show")
			}
			s.ExpectLogin(u1, false)
			s.ExpectLogin("(uid=u2)", false)

			c.mend(s)
			s.Settle()
			s.ExpectGroups(u1)
			s.ExpectGroups("(sn=Verdi)", "all")
		})
	}
}

func TestLeaverWhoIsDeletedWhileTheGroupsAreAwayLeavesThemAfterwards(t *testing.T) {
	t.Parallel()
	s := school{Settings: settings{"LDAP_ENTRY_DISABLE_MODE": "delete"}}.Open(t, 2)
	rename := func(from, to string) {
		s.Edit(func(conn *ldap.Conn) error { return conn.ModifyDN(ldap.NewModifyDNRequest(s.DN(from), to, true, "")) })
	}
	rename("ou=Groups", "ou=Away")
	s.Exec(`DELETE FROM person WHERE pers_id = 1`)
	s.Work()
	s.Work()
	s.ExpectCount(u1, 0)
	rename("ou=Away", "ou=Groups")
	s.Settle()
	if groups := s.GroupsOf(s.DN("cn=u1,ou=People")); len(groups) > 0 {
		t.Errorf("the name is still in %v", groups)
	}
}

func TestLeaverWhoseKeyWasBlankedStillTakesTheLinkedEntriesAlong(t *testing.T) {
	t.Parallel()
	s := school{Settings: settings{"LDAP_ENTRY_DISABLE_MODE": "delete", "LDAP_LINKED_ENTRIES_SEARCH": "description=@KIND@"}}.Open(t, 1)
	s.Add("cn=mailbox,ou=Other", map[string][]string{"objectClass": {"person"}, "sn": {"Rossi"}, "description": {"student"}})
	s.Change(`UPDATE person SET kind = NULL, end_date = '2001-01-01'`)
	s.ExpectCount("(sn=Rossi)", 0)
}

func TestRecheckThatCannotBeComputedKeepsNoLeaverIn(t *testing.T) {
	t.Parallel()
	s := school{Passwords: true, SQL: viewWith("recheck_at", "nullif(kind, 'student')::timestamptz")}.Open(t, 1)
	s.Exec(`UPDATE person SET kind = 'n/a', end_date = '2001-01-01'`)
	s.Work()
	s.ExpectLogin(u1, false)
}

func TestRuleForDeletingThatFailsDoesNotStopTheDisabling(t *testing.T) {
	t.Parallel()
	s := school{Passwords: true, Settings: settings{
		"LDAP_ENTRY_DELETE_AFTER": "make_date(extract(year FROM END_DATE)::int + 10, extract(month FROM END_DATE)::int, extract(day FROM END_DATE)::int)",
	}}.Open(t, 3)
	s.At("2040-02-29 12:00")
	s.Exec(`UPDATE person SET end_date = '2036-02-29' WHERE pers_id = 1; DELETE FROM person WHERE pers_id = 2`)
	s.Work()
	s.ExpectLogin(u1, false)
	s.ExpectLogin("(uid=u2)", false)
	s.Expect(`SELECT subject FROM varco.failure ORDER BY 1`, "1 2")
}

func TestVolatileFunctionThatFailsHidesNoLeaversDates(t *testing.T) {
	t.Parallel()
	const columns = `SELECT pers_id, user_id, cognome, phone(mobile) AS mobile, kind, password, end_date, disable_flg, recheck_at `
	for name, view := range map[string]string{
		"plain":       columns + `FROM person WHERE kind = 'student'`,
		"joined":      columns + `FROM person JOIN membership USING (pers_id) WHERE kind = 'student'`,
		"two sources": columns + `FROM person WHERE kind = 'student' UNION ALL ` + columns + `FROM person WHERE kind = 'staff'`,
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			s := school{Passwords: true, Settings: settings{"LDAP_ENTRY_DISABLE_AFTER": "END_DATE + length(cognome)"}, SQL: `
				CREATE FUNCTION phone(t text) RETURNS text LANGUAGE plpgsql AS 'BEGIN RETURN t::bigint; END';
				CREATE OR REPLACE VIEW v_person AS ` + view}.Open(t, 3)
			s.At("2040-03-01 12:00")
			s.Exec(`UPDATE person SET mobile = 'n/a', end_date = CASE pers_id WHEN 1 THEN DATE '2040-03-05' END, disable_flg = pers_id = 2;
				INSERT INTO person (pers_id, kind, end_date) VALUES (3, 'a career that is over', '2020-01-01')`)
			s.Work()
			s.ExpectLogin("(uid=u2)", false)
			s.At("2040-03-10 12:00")
			s.Work()
			s.ExpectLogin("(uid=u1)", true)
			s.At("2040-03-11 12:00")
			s.Work()
			s.ExpectLogin("(uid=u1)", false)
			s.ExpectLogin("(uid=u3)", true)
			if failures := s.Failures(); len(failures) != 3 || !strings.Contains(failures["3"], "in phone(text)") {
				t.Errorf("the failures are %v", failures)
			}
		})
	}
}
