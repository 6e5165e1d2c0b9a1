package site_test

import (
	"strings"
	"testing"

	"varco/shared/reconcile"
	"varco/shared/site/sitetest"
)

// timePasses moves every time in Varco's tables back.
func timePasses(s *sitetest.Site, interval string) {
	s.T.Helper()
	s.Exec(sitetest.Query[string](s, `SELECT string_agg(format('UPDATE varco.%I SET %I = %2$I - %L::interval', table_name, column_name, $1::text), ';')
		FROM information_schema.columns WHERE table_schema = 'varco' AND data_type = 'timestamp with time zone'`, interval)[0])
}

// expectFindings fails the test unless the findings, each as "kind: text", start as wanted.
func expectFindings(t *testing.T, s *sitetest.Site, want ...string) {
	t.Helper()
	status, err := s.Status(t.Context(), s.Targets)
	s.Must(err)
	if len(status.Findings) != len(want) || len(want) > 0 && !status.Troubled() {
		t.Fatalf("the findings are %q, want %q", status.Findings, want)
	}
	for i, f := range status.Findings {
		kind, text, _ := strings.Cut(want[i], ": ")
		if string(f.Kind) != kind || !strings.Contains(f.String(), text) || f.Remedy == "" {
			t.Errorf("found %s: %s, want %s", f.Kind, f, want[i])
		}
	}
}

func TestLapseOfCaptureIsFoundAndMigrateMakesItGood(t *testing.T) {
	t.Parallel()
	const (
		change = `; UPDATE person SET cognome = 'Verdi';`
		again  = `; CREATE OR REPLACE VIEW v_person AS TABLE person`
	)
	for name, c := range map[string]struct{ sql, table string }{
		"turned off":        {`ALTER TABLE person DISABLE TRIGGER USER` + change, "person"},
		"off, and on again": {`ALTER TABLE person DISABLE TRIGGER USER` + change + `ALTER TABLE person ENABLE TRIGGER USER`, "person"},
		"swapped":           {`ALTER TABLE person RENAME TO old; CREATE TABLE person AS TABLE old` + again + change, "person"},
		"made anew":         {`CREATE TABLE copy AS TABLE person; DROP TABLE person CASCADE; ALTER TABLE copy RENAME TO person` + again + change, "person"},
		"a new child": {`CREATE TABLE child () INHERITS (person); CREATE TABLE grandchild () INHERITS (child); INSERT INTO grandchild TABLE person;
			DELETE FROM ONLY person; DELETE FROM varco.change WHERE state = 'new'` + change, "child, grandchild"},
		"partitioned": {`ALTER TABLE person RENAME TO early; CREATE TABLE person (LIKE early) PARTITION BY LIST (pers_id);
			ALTER TABLE person ATTACH PARTITION early DEFAULT` + again + change, "person"},
		"renamed": {`DO $$ BEGIN EXECUTE (SELECT format('ALTER TRIGGER %I ON person RENAME TO audit', 'varco_' || function) FROM varco.watch WHERE table_name = 'person'); END $$;
			ALTER TABLE person DISABLE TRIGGER audit` + change, "person"},
		"function dropped": {`DO $$ BEGIN EXECUTE (SELECT format('DROP FUNCTION varco.%I CASCADE', function) FROM varco.watch WHERE table_name = 'person'); END $$` + change, "person"},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			s := sitetest.School{}.Open(t, 1)
			s.Application().Do(c.sql)
			expectFindings(t, s, "triggers: the triggers on "+c.table+" are missing")
			m, err := s.Migrate(t.Context())
			if s.Must(err); !m.Reconcile {
				t.Errorf("migrate says %+v", m)
			}
			s.Settle()
			s.ExpectCount("(sn=Verdi)", 1)
			s.Change(`UPDATE person SET cognome = 'Neri'`)
			s.ExpectCount("(sn=Neri)", 1)
			s.Expect(`SELECT count(*) FROM pg_trigger WHERE tgrelid = to_regclass('old')`, "0")
		})
	}
}

func TestRenamedTableIsStillWatched(t *testing.T) {
	t.Parallel()
	s := sitetest.School{}.Open(t, 1)
	s.Change(`ALTER TABLE person RENAME TO people; UPDATE people SET cognome = 'Verdi'`)
	s.ExpectCount("(sn=Verdi)", 1)
	s.Exec(`ALTER TABLE people DISABLE TRIGGER USER`)
	expectFindings(t, s, "triggers: on people")
}

func TestTableThatIsSwappedOutIsWatchedWhileAViewReadsIt(t *testing.T) {
	t.Parallel()
	s := sitetest.School{Passwords: true}.Open(t, 1)
	s.Exec(`ALTER TABLE person RENAME TO former; CREATE TABLE person (LIKE former)`)
	s.Configure(sitetest.School{Passwords: true}.YAML())
	s.Exec(`UPDATE former SET disable_flg = true`)
	s.Work()
	s.ExpectLogin("(uid=u1)", false)
	expectFindings(t, s, "stale-view: still reads former, which person has replaced")
	s.Exec(`CREATE OR REPLACE VIEW v_group AS SELECT pers_id, name, 'cn=' || name || ',ou=Groups' AS dn FROM membership JOIN person USING (pers_id)`)
	expectFindings(t, s, "stale-view: still reads former") // though the other view reads the new one
	s.Change(`CREATE OR REPLACE VIEW v_person AS TABLE former UNION ALL TABLE person`)
}

func TestTableThatIsKeptAndWatchedUnderANewNameIsNotStale(t *testing.T) {
	t.Parallel()
	s := sitetest.School{}.Open(t, 1)
	s.Exec(`ALTER TABLE person RENAME TO archive; CREATE TABLE person (LIKE archive)`)
	s.Configure(strings.Replace(sitetest.School{}.YAML(), "targets:", "  - {table: archive, type: OLD, subject: pers_id}\ntargets:", 1))
	s.Change(`UPDATE archive SET cognome = 'Verdi'`)
	s.ExpectCount("(sn=Verdi)", 1)
}

func TestSearchPathThatGivesAWatchedNameToAnotherTableIsFound(t *testing.T) {
	t.Parallel()
	s := sitetest.School{}.Open(t, 1)
	s.Exec(`CREATE SCHEMA v2; CREATE TABLE v2.person AS TABLE person; CREATE VIEW v2.v_person AS TABLE v2.person;
		DO $$ BEGIN EXECUTE format('ALTER DATABASE %I SET search_path = v2, public', current_database()); END $$`)
	s.Site = s.Another()
	expectFindings(t, s, "triggers: the triggers on person are missing")
	s.Configure(sitetest.School{}.YAML())
	s.Change(`UPDATE v2.person SET cognome = 'Verdi'`)
	s.ExpectCount("(sn=Verdi)", 1)
}

func TestDateOrReconcileThatNobodyComesForIsFound(t *testing.T) {
	t.Parallel()
	s := sitetest.School{}.Open(t, 1)
	s.Change(`UPDATE person SET recheck_at = now() + interval '1 day'`)
	timePasses(s, "23 hours")
	expectFindings(t, s)
	timePasses(s, "71 minutes")
	expectFindings(t, s, "overdue: no notifier has come")
	s.Settle()

	s.Must(s.Ledger.RequestReconcile(t.Context(), s.Target.Name))
	expectFindings(t, s)
	timePasses(s, "1 hour")
	expectFindings(t, s, "overdue: a reconcile was asked for")
	s.Settle()
}

func TestNotifierThatRunsHourlyIsNotLateAfterARunByHand(t *testing.T) {
	t.Parallel()
	s := sitetest.School{}.Open(t, 1)
	s.Change(`UPDATE person SET recheck_at = now() + interval '65 minutes'`)
	timePasses(s, "1 hour")
	s.Work()
	s.Work()
	timePasses(s, "30 minutes")
	expectFindings(t, s)
}

func TestWorkThatNobodyComesForIsFound(t *testing.T) {
	t.Parallel()
	s := sitetest.School{}.Open(t, 1)
	timePasses(s, "1 day")
	expectFindings(t, s) // with nothing waiting, nothing need run
	s.Exec(`UPDATE person SET cognome = 'Verdi'`)
	expectFindings(t, s, "dispatcher: no dispatcher is running")
	s.Dispatch()
	expectFindings(t, s)
	timePasses(s, "6 minutes")
	expectFindings(t, s, "stalled: students: changes have waited")
	s.Must(s.Operator().SetPaused(t.Context(), s.Target, true))
	expectFindings(t, s)
	s.Must(s.Operator().SetPaused(t.Context(), s.Target, false))
	s.Settle()
}

func TestViewThatLosesALifeCycleColumnGivesNoLeaverAnAccountBack(t *testing.T) {
	t.Parallel()
	for column, leave := range map[string]string{"end_date": "'2020-01-01'", "disable_flg": "true"} {
		t.Run(column, func(t *testing.T) {
			t.Parallel()
			s := sitetest.School{Passwords: true}.Open(t, 1)
			s.Change(`UPDATE person SET ` + column + ` = ` + leave)
			s.Exec(`ALTER VIEW v_person RENAME ` + column + ` TO other; UPDATE person SET cognome = 'Verdi'`)
			_, err := s.Migrate(t.Context()) // which accepts nothing
			s.Must(err)
			s.Dispatch()
			_, err = s.Another().Targets[0].Deliver(t.Context(), []string{"1"})
			s.Must(err)
			s.ExpectLogin("(uid=u1)", false)
			expectFindings(t, s, "broken-view: has lost its column "+strings.ToUpper(column))
			s.Change(`ALTER VIEW v_person RENAME other TO ` + column)
			s.ExpectCount("(sn=Verdi)", 1)
		})
	}
}

func TestViewThatHasGoneEmptyIsFound(t *testing.T) {
	t.Parallel()
	s := sitetest.School{}.Open(t, 11)
	s.Exec(`CREATE OR REPLACE VIEW v_person AS SELECT * FROM person WHERE false`)
	expectFindings(t, s, "empty-view: v_person has gone empty")
	s.Exec(`CREATE OR REPLACE VIEW v_person AS TABLE person; DELETE FROM membership`)
	s.Work()
	expectFindings(t, s, "empty-view: v_group has gone empty")
	_, err := s.Operator().Approve(t.Context(), s.Target, nil)
	s.Must(err)
	s.Settle()
}

func TestFailedReconcileIsFoundUntilOneSucceeds(t *testing.T) {
	t.Parallel()
	s := sitetest.School{}.Open(t, 1)
	s.Proxy.Refuse(true)
	if _, err := s.Another().Targets[0].Reconciler.Run(t.Context(), reconcile.Options{}); err == nil {
		t.Fatal("the reconcile did not fail")
	}
	expectFindings(t, s, "reconcile: students: the reconcile stopped")
	s.Proxy.Refuse(false)
	s.Settle()
}

func TestRunningProcessWithOtherSettingsIsFound(t *testing.T) {
	t.Parallel()
	school := sitetest.School{}
	s := school.Open(t, 0)
	s.Serve()
	s.Await(`SELECT count(*) > 0 FROM varco.process`)
	s.Setenv("ANOTHER_NAME", s.Getenv("LDAP_ADMIN_PWD"))
	s.Configure("# Only a comment, and another way to a secret.\n" + strings.Replace(school.YAML(), "env:LDAP_ADMIN_PWD", "env:ANOTHER_NAME", 1))
	expectFindings(t, s)
	s.Configure(sitetest.School{Passwords: true}.YAML())
	expectFindings(t, s, "other-settings: in use by varco run on")
}

func TestChangeReachesATargetThatTheProcessDoesNotKnow(t *testing.T) {
	t.Parallel()
	s := sitetest.School{}.Open(t, 0)
	older := s.Another()
	tutors := sitetest.School{Settings: map[string]string{"LDAP_SUBCONTEXT_NAME": "cn=@USER_ID@,ou=Other", "LDAP_USER_SEARCH_SUBCONTEXT": "ou=Other", "EPI_SQL_WHERE": "kind = 'tutor'"}}
	s.Configure(sitetest.School{Settings: map[string]string{"EPI_SQL_WHERE": "kind = 'student'"}, More: tutors.Target("tutors")}.YAML())
	s.Exec(`INSERT INTO person (pers_id, user_id, kind) VALUES (1, 'tutor', 'tutor')`)
	_, err := older.Dispatcher(nil, 0).Run(t.Context(), 0)
	s.Must(err)
	newer := s.Site
	s.Site = older
	expectFindings(t, s, "other-target: tutors: is not in the settings")
	s.Site = newer
	s.Settle()
	s.ExpectCount("(uid=tutor)", 1)
}

func TestRenamedTargetKeepsItsLeaversAndAForgottenOneGetsNothing(t *testing.T) {
	t.Parallel()
	school := sitetest.School{Passwords: true, Settings: map[string]string{"LDAP_ENTRY_DISABLE_DELAY": "30"}}
	s := school.Open(t, 3)
	s.At("2040-03-01 12:00")
	s.Change(`DELETE FROM person WHERE pers_id = 1`)
	s.Configure(strings.Replace(school.YAML(), "students:", "pupils:", 1))
	s.Exec(`UPDATE person SET cognome = 'Verdi' WHERE pers_id = 2`)
	s.Work() // under the new name, which meets the old one's entry
	expectFindings(t, s, "other-target: students: is not in the settings, and has 3 accounts")

	s.Must(s.Operator().RenameTarget(t.Context(), "students", s.Target))
	s.ExpectSettled()
	s.ExpectCount("(sn=Verdi)", 1)
	s.Reach("2040-04-02 12:00")
	s.ExpectLogin("(uid=u1)", false)

	s.Configure(school.YAML())
	s.Must(s.Operator().ForgetTarget(t.Context(), "pupils"))
	s.Change(`UPDATE person SET cognome = 'Neri' WHERE pers_id = 3`)
	s.Expect(`SELECT DISTINCT target FROM varco.delivery`, "students")
	s.ExpectLogin("(uid=u2)", true)
}

func TestRenameLosesNothingOfThoseWhomTheNewNameMetFirst(t *testing.T) {
	t.Parallel()
	school := sitetest.School{Passwords: true}
	s := school.Open(t, 2)
	s.Change(`UPDATE person SET disable_flg = true WHERE pers_id = 1`)
	s.Exec(`UPDATE person SET password = 'Another-7' WHERE pers_id = 2`)
	s.Dispatch() // for the old name alone
	s.Configure(strings.Replace(school.YAML(), "students:", "pupils:", 1))
	s.Exec(`UPDATE person SET disable_flg = false`)
	s.Work()

	s.Must(s.Operator().SetPaused(t.Context(), s.Target, true))
	s.Must(s.Operator().RenameTarget(t.Context(), "students", s.Target))
	if !s.Work().Targets[0].Paused {
		t.Error("the pause has ended")
	}
	s.Must(s.Operator().SetPaused(t.Context(), s.Target, false))
	s.Settle()
	s.ExpectLogin("(uid=u1)", true)
	if !s.CanLogIn("(uid=u2)", "Another-7") {
		t.Error("the new password does not bind")
	}
}

func TestRenameMakesNoStrangerOfAnybodyAndKeepsTheOlderOfTwoEntries(t *testing.T) {
	t.Parallel()
	school := sitetest.School{Passwords: true, Settings: map[string]string{"EPI_BRAKE_CHANGES": "2"}}
	s := school.Open(t, 4)
	s.Configure(strings.Replace(school.YAML(), "students:", "pupils:", 1))
	s.Exec(`UPDATE person SET user_id = CASE pers_id WHEN 1 THEN 'one' ELSE user_id END, cognome = 'Verdi' WHERE pers_id < 4`)
	s.Work()
	s.Must(s.Operator().Resync(t.Context(), s.Target, []string{"1"}, false))
	s.Work()
	_, err := s.Target.Reconciler.Run(t.Context(), reconcile.Options{})
	s.Must(err)
	s.Work()
	s.ExpectCount("(|(uid=u1)(uid=one))", 2)

	s.Unseen(`DELETE FROM person WHERE pers_id = 4`)
	s.Must(s.Operator().RenameTarget(t.Context(), "students", s.Target))
	s.Work()
	s.ExpectLogin("(uid=u4)", false)
	if failures := s.Failures(); len(failures) != 1 || !strings.Contains(failures["1"], "one") {
		t.Errorf("the failures are %v", failures)
	}
}

func TestRenameToATargetOfOtherPeopleIsRefused(t *testing.T) {
	t.Parallel()
	s := sitetest.School{Passwords: true}.Open(t, 2)
	tutors := sitetest.School{Settings: map[string]string{"EPI_SQL_WHERE": "kind = 'tutor'"}}
	s.Configure(strings.Replace(tutors.YAML(), "students:", "tutors:", 1))
	if err := s.Operator().RenameTarget(t.Context(), "students", s.Target); err == nil || !strings.Contains(err.Error(), "only 0 of the 2 people") {
		t.Errorf("the rename gives %v", err)
	}
	s.Work()
	s.ExpectLogin("(uid=u1)", true)
}

func TestCheckWarnsOfWhatTriggersCannotSee(t *testing.T) {
	t.Parallel()
	school := sitetest.School{Attributes: []string{`{name: description, value: "@TITLE@ @ROOM@"}`}, SQL: `
		CREATE TABLE titles (pers_id int, title text); CREATE TABLE rooms (pers_id int, room text); CREATE MATERIALIZED VIEW m_rooms AS TABLE rooms;
		CREATE FUNCTION title(id int) RETURNS text LANGUAGE plpgsql AS 'BEGIN RETURN (SELECT title FROM titles WHERE pers_id = id); END';
		CREATE OR REPLACE VIEW v_person AS SELECT person.*, title(pers_id), room FROM person LEFT JOIN m_rooms USING (pers_id);
		CREATE TABLE student (stu_id int PRIMARY KEY, pers_id int); CREATE TABLE exam (stu_id int REFERENCES student ON DELETE CASCADE);
		ALTER TABLE student ENABLE ROW LEVEL SECURITY, FORCE ROW LEVEL SECURITY; ALTER TABLE titles ENABLE ROW LEVEL SECURITY, FORCE ROW LEVEL SECURITY`}
	s := school.Open(t, 1)
	watch := func(lines string) string {
		s.Configure(strings.Replace(school.YAML(), "targets:", lines+"targets:", 1))
		problems := s.Check(t.Context(), s.Targets)
		s.Must(problems.Err())
		return problems.Error()
	}
	const exams = `  - {table: exam, type: EXAM, subject: "SELECT pers_id FROM student WHERE stu_id = @STU_ID@"}` + "\n"
	said := watch(exams)
	for _, want := range []string{
		"the materialized view m_rooms", "reads titles, which nobody watches", "a deletion from student cascades to exam",
		"reads titles, which has row-level security", "looked up in student, whose row-level security",
	} {
		if !strings.Contains(said, want) {
			t.Errorf("want %q in:\n%s", want, said)
		}
	}
	said = watch(exams + "  - {table: student, type: A, subject: pers_id}\n  - {table: titles, type: B, subject: pers_id}\n")
	if strings.Contains(said, "nobody watches") || strings.Contains(said, "cascades") {
		t.Errorf("with the tables watched:\n%s", said)
	}
}
