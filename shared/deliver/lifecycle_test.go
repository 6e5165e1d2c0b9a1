package deliver_test

import (
	"strings"
	"testing"
)

const u1 = "(uid=u1)"

func TestDisabledAccountIsDeletedLaterAndReturnsAsNew(t *testing.T) {
	t.Parallel()
	s := school{Passwords: true, Settings: settings{"LDAP_ENTRY_DISABLE_DELAY": "10", "LDAP_ENTRY_DELETE_AFTER": "END_DATE + 30"}}.Open(t, 2)
	s.At("2040-03-01 12:00")
	s.Change(`UPDATE person SET end_date = '2040-03-01' WHERE pers_id = 1`)
	for _, step := range []struct{ at, state string }{
		{"2040-03-01 23:59", "active"}, {"2040-03-02 00:00", "grace"}, {"2040-03-11 23:59", "grace"},
		{"2040-03-12 00:00", "disabled"}, {"2040-03-31 23:59", "disabled"},
	} {
		s.Reach(step.at)
		s.Expect(`SELECT state FROM varco.account ORDER BY subject`, step.state+" active")
		s.ExpectLogin(u1, step.state != "disabled")
	}
	s.Reach("2040-04-01 00:00")
	s.ExpectCount(u1, 0)
	s.ExpectSettled()
	s.Change(`UPDATE person SET end_date = NULL`)
	s.ExpectLogin(u1, true)
	s.ExpectGroups(u1, "all")
}

func TestFlagDisablesAtOnceAndAPasswordWaitsForEnabling(t *testing.T) {
	t.Parallel()
	s := school{Passwords: true, Settings: settings{"LDAP_ENTRY_DISABLE_DELAY": "180"}}.Open(t, 1)
	hash := s.Entry(u1).GetAttributeValue("userPassword")
	s.Change(`UPDATE person SET disable_flg = true`)
	s.ExpectLogin(u1, false)
	s.Change(`UPDATE person SET password = 'Un-altra-43', cognome = 'Verdi'`)
	s.ExpectCount("(&(sn=Verdi)"+locked+")", 1)
	if s.Entry(u1).GetAttributeValue("userPassword") != hash {
		t.Error("a password was written to a disabled account")
	}
	s.ExpectSettled()
	s.Change(`UPDATE person SET disable_flg = false`)
	if !s.CanLogIn(u1, "Un-altra-43") {
		t.Error("enabling did not write the current password")
	}
}

func TestRecheckLooksAgainAtAViewThatChangesByItself(t *testing.T) {
	t.Parallel()
	s := school{}.Open(t, 1)
	s.At("2040-08-01 12:00")
	s.Change(`UPDATE person SET recheck_at = '2040-09-01 06:00+02'`)
	s.Unseen(`UPDATE person SET cognome = 'Verdi', recheck_at = NULL`)
	s.Reach("2040-09-01 05:59")
	s.ExpectNoWrites()
	s.Reach("2040-09-01 06:00")
	s.ExpectCount("(sn=Verdi)", 1)
	s.Expect(`SELECT due_at FROM varco.account`, "NULL")
}

func TestSubjectThatLeavesTheViewKeepsAllThroughGrace(t *testing.T) {
	t.Parallel()
	s := school{
		Passwords:  true,
		Settings:   settings{"LDAP_ENTRY_DISABLE_DELAY": "10", "LDAP_DISABLED_SUBCONTEXT_NAME": "cn=ex-@USER_ID@,ou=Disabled"},
		Attributes: []string{`{name: description, value: "former @KIND@", event: disable}`, `{name: title, value: "@VARCO_STATE@"}`},
	}.Open(t, 3)
	s.At("2040-03-05 12:00")
	s.Change(`UPDATE person SET mobile = '123'; UPDATE person SET end_date = '2040-03-01' WHERE pers_id = 2`)
	s.Proxy.Reset()
	s.Change(`DELETE FROM person WHERE pers_id < 3; DELETE FROM membership WHERE pers_id < 3`)
	s.Reach("2040-03-11 23:59")
	s.ExpectSettled()
	s.ExpectNoWrites()

	s.Reach("2040-03-12 00:00") // the remembered end came before the leaving
	s.ExpectLogin("(uid=u2)", false)
	s.Reach("2040-03-15 11:59")
	s.ExpectLogin(u1, true)
	s.ExpectGroups(u1, "all")
	s.Reach("2040-03-15 12:00")
	s.ExpectLogin(u1, false)
	s.ExpectGroups(u1)
	s.ExpectCount("(&(description=former student)(title=disabled)(mobile=123))", 2)
	s.Expect(`SELECT dn FROM varco.account WHERE subject = '1'`, s.Entry(u1).DN)
	if got, want := s.Entry(u1).DN, s.DN("cn=ex-u1,ou=Disabled"); got != want {
		t.Errorf("the entry is at %s, want %s", got, want)
	}
	s.ExpectSettled()

	s.Enrol(1, 1)
	s.Settle()
	s.ExpectLogin("(&(cn=u1)(title=active)(!(description=*)))", true)
	s.ExpectGroups(u1, "all")
}

func TestRulesReadRememberedColumnsOfASubjectThatLeftTheView(t *testing.T) {
	t.Parallel()
	s := school{Settings: settings{
		"LDAP_ENTRY_DISABLE_AFTER": "END_DATE + CASE KIND WHEN 'staff' THEN 20 ELSE 2 END", "LDAP_ENTRY_DELETE_AFTER": "END_DATE + 30",
	}}.Open(t, 3)
	s.At("2040-03-01 12:00")
	s.Change(`UPDATE person SET kind = 'staff' WHERE pers_id = 2`)
	s.Change(`DELETE FROM person WHERE pers_id < 3`)
	for _, step := range [][2]string{
		{"2040-03-03 23:59", "grace grace"}, {"2040-03-04 00:00", "disabled grace"}, {"2040-03-21 23:59", "disabled grace"},
		{"2040-03-22 00:00", "disabled disabled"}, {"2040-04-01 00:00", "deleted deleted"},
	} {
		s.Reach(step[0])
		s.Expect(`SELECT state FROM varco.account ORDER BY subject`, step[1]+" active")
		s.ExpectCount(locked, strings.Count(step[1], "disabled"))
	}
	s.ExpectCount("(uid=*)", 1)
}

func TestDisableAttributesAreUndoneOnEnabling(t *testing.T) {
	t.Parallel()
	s := school{
		Passwords: true,
		Attributes: []string{
			`{name: uidNumber, class: posixAccount, value: "@PERS_ID@"}`, `{name: gidNumber, value: "100"}`, `{name: homeDirectory, value: "/home/@USER_ID@"}`,
			`{name: loginShell, value: /bin/bash, event: insert}`, `{name: employeeType, value: "@KIND@"}`,
		},
		Lock: []string{
			`{name: userPassword, value: "{CRYPT}!", event: disable}`, `{name: loginShell, value: /bin/false, event: disable}`,
			`{name: employeeType, value: former, event: disable}`, `{name: description, value: closed, event: disable}`,
		},
	}.Open(t, 1)
	s.Replace(u1, "loginShell", "/bin/zsh")
	s.Change(`UPDATE person SET disable_flg = true`)
	s.Change(`UPDATE person SET kind = 'staff'`)
	s.ExpectLogin("(&(loginShell=/bin/false)(employeeType=former)(description=closed))", false)
	s.ExpectSettled()
	s.Change(`UPDATE person SET disable_flg = false`)
	s.ExpectLogin("(&(loginShell=/bin/zsh)(employeeType=staff)(!(description=*)))", true)
	s.ExpectSettled()
}

func TestWithNoModeNobodyIsRemoved(t *testing.T) {
	t.Parallel()
	s := school{Lock: []string{}, Settings: settings{"LDAP_ENTRY_DISABLE_MODE": ""}}.Open(t, 3)
	s.Change(`UPDATE person SET end_date = '2001-01-01' WHERE pers_id = 1; UPDATE person SET disable_flg = true WHERE pers_id = 2;
		DELETE FROM person WHERE pers_id = 3`)
	s.Reach("2090-01-01 00:00")
	s.ExpectSettled()
	s.ExpectNoWrites()
}

func TestInfinityAndTheYear9999MeanNever(t *testing.T) {
	t.Parallel()
	for name, rule := range map[string]settings{
		"delay": {"LDAP_ENTRY_DISABLE_DELAY": "30"},
		"rules": {"LDAP_ENTRY_DISABLE_AFTER": "END_DATE + 30", "LDAP_ENTRY_DELETE_AFTER": "END_DATE + interval '1 year'"},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			s := school{Settings: rule}.Open(t, 2)
			s.Change(`UPDATE person SET end_date = (ARRAY['infinity', '9999-12-31'])[pers_id]::date, recheck_at = 'infinity'`)
			s.Expect(`SELECT concat(state, due_at, grace_ends) FROM varco.account`, "active active")
			s.ExpectNoWrites()
		})
	}
}

func TestLeaverIsDisabledDespiteAFaultInTheRow(t *testing.T) {
	t.Parallel()
	s := school{Passwords: true}.Open(t, 5)
	s.Exec(`UPDATE person SET end_date = '2001-01-01' WHERE pers_id < 5;
		UPDATE person SET ` + badMobile + ` WHERE pers_id = 1;
		UPDATE person SET user_id = NULL WHERE pers_id = 2;
		UPDATE person SET user_id = 'u5' WHERE pers_id = 3;
		UPDATE person SET password = '{S3}not a sealed value' WHERE pers_id = 4`)
	s.Work()
	for _, login := range []string{"u1", "u2", "u3", "u4"} {
		s.ExpectLogin("(uid="+login+")", false)
		s.ExpectGroups("(uid=" + login + ")")
	}
	s.ExpectLogin("(uid=u5)", true)
	s.Expect(`SELECT subject FROM varco.failure WHERE subject < '4' ORDER BY 1`, "1 2 3")
	s.Expect(`SELECT state FROM varco.account ORDER BY subject`, "disabled disabled disabled disabled active")
}

func TestLeaverIsLockedThoughAnotherAttributeOfTheLockIsRefused(t *testing.T) {
	t.Parallel()
	s := school{Passwords: true, Attributes: []string{`{name: telephoneNumber, value: "@COGNOME@", event: disable}`}}.Open(t, 1)
	s.Exec(`UPDATE person SET end_date = '2001-01-01', cognome = 'Però'`)
	s.Work()
	s.ExpectLogin(u1, false)
	s.Expect(`SELECT count(*) FROM varco.failure WHERE reason LIKE '%telephoneNumber%'`, "1")
}

func TestGroupsViewThatNeverHadARowKeepsNoLeaverIn(t *testing.T) {
	t.Parallel()
	s := school{Passwords: true}.Open(t, 0)
	s.Change(`INSERT INTO person SELECT n, 'u' || n FROM generate_series(1, 20) n`)
	s.Change(`UPDATE person SET end_date = '2001-01-01' WHERE pers_id = 1`)
	s.ExpectLogin(u1, false)
}

func TestUnreadableFlagFailsAnActivePersonAndKeepsNoLeaverIn(t *testing.T) {
	t.Parallel()
	s := school{SQL: `DROP VIEW v_person; ALTER TABLE person ALTER disable_flg TYPE text; CREATE VIEW v_person AS TABLE person`}.Open(t, 2)
	s.Exec(`UPDATE person SET disable_flg = 'perhaps', end_date = CASE pers_id WHEN 1 THEN DATE '2001-01-01' END`)
	s.Work()
	s.ExpectCount(locked, 1)
	s.Expect(`SELECT state FROM varco.account ORDER BY subject`, "disabled active")
	s.Expect(`SELECT subject FROM varco.failure WHERE reason LIKE 'DISABLE_FLG%'`, "2")
}

func TestEntryLockedByHandStaysLockedWithAWarning(t *testing.T) {
	t.Parallel()
	s := school{Passwords: true}.Open(t, 1)
	s.Replace(u1, "pwdAccountLockedTime", "000001010000Z")
	s.Change(`UPDATE person SET cognome = 'Verdi'`)
	s.ExpectLogin("(sn=Verdi)", false)
	s.Expect(`SELECT count(*) FROM varco.delivery WHERE warning LIKE '%not by Varco%'`, "1")

	// To the password policy, a new password is an unlock.
	s.Change(`UPDATE person SET password = 'Un-altra-43'`)
	s.ExpectCount(locked, 1)
	s.ExpectSettled()
	s.Replace(u1, "pwdAccountLockedTime")
	s.ResyncAll()
	s.Settle()
	if !s.CanLogIn(u1, "Un-altra-43") {
		t.Error("the new password did not arrive after the entry was unlocked")
	}
}
