package site_test

import (
	"fmt"
	"strings"
	"testing"

	"varco/shared/reconcile"
	"varco/shared/site"
	"varco/shared/site/sitetest"
)

// withStaff keeps both views from ever being wholly empty, which the brake would catch.
const withStaff = `CREATE TABLE staff (LIKE person); INSERT INTO staff (pers_id, user_id, cognome) VALUES (900, 'staff', 'Neri');
	CREATE OR REPLACE VIEW v_person AS TABLE person UNION ALL TABLE staff;
	CREATE OR REPLACE VIEW v_group AS SELECT pers_id, name, 'cn=' || name || ',ou=Groups' AS dn FROM (TABLE membership UNION ALL SELECT 900, 'staff') m;`

const idle = `SELECT NOT EXISTS (SELECT FROM varco.change WHERE state = 'new') AND NOT EXISTS (SELECT FROM varco.delivery WHERE finished_at IS NULL)`

func TestMigrationThatChangesNoRowCausesNoWrite(t *testing.T) {
	t.Parallel()
	s := sitetest.School{SQL: withStaff}.Open(t, 20)
	s.Serve()
	app := s.Application()
	for _, migration := range []string{
		`ALTER TABLE person ADD COLUMN id uuid DEFAULT gen_random_uuid()`,
		`ALTER TABLE membership ADD COLUMN id uuid DEFAULT gen_random_uuid()`,
		`CREATE TEMP TABLE copy AS TABLE membership; TRUNCATE membership; INSERT INTO membership TABLE copy`,
	} {
		app.Do("BEGIN; " + migration)
		s.Exec(`SELECT varco.notify('PERSON', n::text) FROM generate_series(1, 20) n`)
		s.AwaitBlocked()
		app.Do("COMMIT")
		s.Await(idle)
	}
	s.Expect(`SELECT count(*) FROM varco.delivery WHERE subject <> '900' AND outcome NOT IN ('created', 'unchanged')`, "0")
	s.ExpectGroups("(uid=u7)", "all")
}

func TestColumnsThatChangeUnderARunningWorkerAreNeverMisread(t *testing.T) {
	t.Parallel()
	retype := func(change string) string {
		return `DROP VIEW v_person; ALTER TABLE person ALTER ` + change + `; CREATE VIEW v_person AS TABLE person`
	}
	for name, c := range map[string]struct {
		before, migration string
		stays             bool
	}{
		"a key with decimals": {"SELECT", retype("pers_id TYPE numeric(12, 2)"), true},
		"a time that becomes its day": {
			retype("end_date TYPE timestamptz") + `; ALTER TABLE person ALTER end_date SET DEFAULT '2040-03-01 22:00Z'`, retype("end_date TYPE date"), true,
		},
		"a new flag": {
			`ALTER VIEW v_person RENAME disable_flg TO unused`, `ALTER VIEW v_person RENAME unused TO disable_flg; UPDATE person SET disable_flg = true`, false,
		},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			s := sitetest.School{Passwords: true, SQL: c.before}.Open(t, 1)
			s.At("2040-03-01 12:00")
			s.Exec(c.migration + `; UPDATE person SET cognome = 'Verdi'`)
			s.Dispatch()
			_, err := s.Target.Deliver(t.Context(), []string{"1"})
			s.Must(err)
			s.ExpectLogin("(sn=Verdi)", c.stays)
		})
	}
}

func TestTableThatIsReloadedInStepsIsWaitedFor(t *testing.T) {
	t.Parallel()
	s := sitetest.School{SQL: withStaff, Passwords: true}.Open(t, 4)
	app := s.Application()
	app.Do(`CREATE TEMP TABLE copy AS TABLE person`)
	app.Do(`TRUNCATE person`)
	timePasses(s, "1 minute")
	expectFindings(t, s, "busy-view: person was truncated")

	app.Do(`INSERT INTO person SELECT * FROM copy WHERE pers_id = 1`) // as the application might, before the load begins
	for range 2 {
		timePasses(s, "1 minute")
		expectFindings(t, s, "busy-view: person was truncated")
	}
	app.Do(`BEGIN; INSERT INTO person SELECT * FROM copy WHERE pers_id IN (2, 3)`)
	timePasses(s, "1 minute")
	s.Work() // with the reconcile that the TRUNCATE asked for
	s.ExpectNoWrites()

	app.Do(`COMMIT`)
	timePasses(s, "1 minute")
	expectFindings(t, s, "busy-view: person was truncated") // it has only just grown
	timePasses(s, "1 minute")
	s.Settle()
	s.ExpectLogin("(uid=u3)", true)
	s.ExpectLogin("(uid=u4)", false) // who was left out of the reload
}

func TestReloadInOneTransactionIsNotWaitedFor(t *testing.T) {
	t.Parallel()
	s := sitetest.School{SQL: withStaff}.Open(t, 4)
	s.Application().Do(`CREATE TEMP TABLE copy AS TABLE membership; TRUNCATE membership; INSERT INTO membership TABLE copy`)
	s.Exec(`INSERT INTO membership VALUES (1, 'choir')`)
	expectFindings(t, s)
}

func TestPartitionedTableIsWaitedForUntilItsOwnRowsAreBack(t *testing.T) {
	t.Parallel()
	school := sitetest.School{SQL: `CREATE TABLE staff (LIKE person INCLUDING DEFAULTS) PARTITION BY RANGE (pers_id);
		CREATE TABLE old_staff PARTITION OF staff FOR VALUES FROM (100) TO (200); CREATE TABLE new_staff PARTITION OF staff DEFAULT;
		CREATE OR REPLACE VIEW v_person AS TABLE person UNION ALL TABLE staff`}
	s := school.Open(t, 1)
	s.Configure(strings.Replace(school.YAML(), "targets:", "  - {table: staff, type: PERSON, subject: pers_id}\ntargets:", 1))
	s.Change(`INSERT INTO staff (pers_id, user_id) VALUES (100, 'first')`)
	s.Exec(`TRUNCATE staff`)
	s.Enrol(2, 2)
	for range 2 {
		timePasses(s, "1 minute")
		expectFindings(t, s, "busy-view: staff was truncated")
	}
	s.Exec(`INSERT INTO staff (pers_id, user_id) VALUES (200, 'second')`)
	timePasses(s, "10 seconds")
	expectFindings(t, s)
}

func TestFunctionThatCatchesEveryErrorCannotTurnALockIntoAnAnswer(t *testing.T) {
	t.Parallel()
	s := sitetest.School{Passwords: true, SQL: `CREATE TABLE career AS SELECT 1 AS pers_id;
		CREATE FUNCTION enrolled(id int) RETURNS boolean LANGUAGE plpgsql STABLE AS
			'BEGIN RETURN EXISTS (SELECT FROM career WHERE pers_id = id); EXCEPTION WHEN OTHERS THEN RETURN false; END';
		CREATE OR REPLACE VIEW v_person AS SELECT * FROM person WHERE enrolled(pers_id)`}.Open(t, 1)
	s.Serve()
	app := s.Application()
	app.Do(`BEGIN; LOCK career`)
	s.Exec(`UPDATE person SET cognome = 'Verdi'`)
	s.Await(`SELECT NOT EXISTS (SELECT FROM varco.change WHERE state = 'new') AND NOT EXISTS (SELECT FROM varco.delivery WHERE attempts = 0)`)
	app.Do(`ROLLBACK`)
	s.Await(idle)
	s.ExpectLogin("(sn=Verdi)", true)
	s.Expect(`SELECT DISTINCT outcome FROM varco.delivery ORDER BY 1`, "created updated")
}

func TestAnyErrorThatOneRowCausesIsThatRowsAndQuotesNoValue(t *testing.T) {
	t.Parallel()
	const secret = "hunter2"
	for name, statement := range map[string]string{
		"a cast":                    `PERFORM v::int`,
		"a domain":                  `PERFORM v::phone`,
		"a raised error":            `RAISE 'cannot decode %', v`,
		"a code of its own":         `RAISE SQLSTATE 'U0001' USING MESSAGE = v`,
		"a decryption":              `RAISE external_routine_invocation_exception USING MESSAGE = v, DETAIL = v, HINT = v`,
		"an internal error":         `RAISE internal_error USING MESSAGE = v`,
		"a right, as it claims":     `RAISE insufficient_privilege USING MESSAGE = v`,
		"a name made of the value":  `PERFORM v::regclass`,
		"a query made of the value": `EXECUTE 'SELECT ' || v`,
		"a query that is exported":  `PERFORM query_to_xml('SELECT ' || v, true, true, '')`,
		"a write":                   `INSERT INTO membership VALUES (0, v)`,
		"a login, as it claims":     `RAISE invalid_password USING MESSAGE = v`,
		"a full disk, as it claims": `RAISE disk_full USING MESSAGE = v`,
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			s := sitetest.School{Attributes: []string{`{name: description, value: "@NOTE@"}`}, SQL: `CREATE DOMAIN phone AS text CHECK (VALUE ~ '^[0-9]+$');
				CREATE FUNCTION note(v text) RETURNS text LANGUAGE plpgsql AS $$ BEGIN IF v <> 'student' THEN ` + statement + `; END IF; RETURN v; END $$;
				CREATE OR REPLACE VIEW v_person AS SELECT *, note(kind) FROM person`}.Open(t, 0)
			s.Enrol(1, 5)
			s.Exec(`UPDATE person SET kind = $1 WHERE pers_id = 3`, secret)
			left := s.Work().Targets[0]
			s.ExpectCount("(uid=u*)", 4)
			result, err := s.Target.Reconciler.Run(t.Context(), reconcile.Options{})
			s.Must(err)
			if left.Down() || left.Failed+left.Retrying == 0 || result.Unplanned != 1 {
				t.Errorf("the bad row leaves %+v, and a reconcile finds %+v", left, result)
			}
			explained, err := s.Target.Explain(t.Context(), "3")
			s.Must(err)
			if said := s.Stored() + s.Logged() + fmt.Sprint(explained, s.Check(t.Context(), s.Targets)); strings.Contains(said, secret) {
				t.Errorf("the value is in:\n%s", said)
			}
		})
	}
}

func TestLeaverWhoseDatesAreClearIsEndedWhateverIsWrongWithTheRow(t *testing.T) {
	t.Parallel()
	for name, fault := range map[string]string{
		"an attribute": `UPDATE person SET mobile = 'n/a' WHERE pers_id = 1`,
		"a group":      `UPDATE membership SET name = 'n/a' WHERE pers_id = 1`,
		"doubled":      `INSERT INTO person (pers_id, user_id, end_date) VALUES (1, 'u1', '2040-03-05')`,
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			s := sitetest.School{Passwords: true, Attributes: []string{`{name: roomNumber, value: "@N@"}`}, SQL: `
				CREATE OR REPLACE VIEW v_person AS SELECT *, mobile::int AS n FROM person;
				CREATE OR REPLACE VIEW v_group AS SELECT pers_id, name, 'cn=' || name || ',ou=Groups' || left(nullif(name, 'all')::int::text || '', 0) AS dn FROM membership WHERE name <> 'all'`,
			}.Open(t, 2)
			s.At("2040-03-01 12:00")
			s.Exec(`UPDATE person SET end_date = '2040-03-10' WHERE pers_id = 1; ` + fault)
			for _, day := range []string{"2040-03-01", "2040-03-07", "2040-03-10"} {
				s.At(day + " 12:00")
				s.Work()
				s.ExpectLogin("(uid=u1)", true)
			}
			s.At("2040-03-11 00:00")
			s.Work()
			s.ExpectLogin("(uid=u1)", false)
			s.ExpectLogin("(uid=u2)", true)
			if name != "a group" && s.Failures()["1"] == "" { // a disabled person's groups are not read
				t.Error("the row's fault is no longer reported")
			}
		})
	}
}

func TestBrokenViewStopsOnlyItsTarget(t *testing.T) {
	t.Parallel()
	tutors := sitetest.School{Settings: map[string]string{"EPI_SQL_VIEW": "v_tutor", "LDAP_SUBCONTEXT_NAME": "cn=@USER_ID@,ou=Other"}}
	s := sitetest.School{More: tutors.Target("tutors"), SQL: `CREATE VIEW v_tutor AS SELECT * FROM person WHERE kind = 'tutor'`}.Open(t, 1)
	s.Exec(`DROP VIEW v_tutor; INSERT INTO person (pers_id, user_id, kind) VALUES (2, 'u2', 'student')`)
	s.Site = s.Another()
	s.Work()
	s.ExpectCount("(uid=u2)", 1)
	expectFindings(t, s, "broken-view: tutors: its view cannot be used: EPI_SQL_VIEW names v_tutor")
	if subjects, err := site.SearchAll(t.Context(), s.Targets, "u2"); err != nil || len(subjects) != 1 {
		t.Errorf("a search gives %v, %v", subjects, err)
	}
	if e, err := s.Targets[1].Explain(t.Context(), "2"); err != nil || !e.ViewBroken {
		t.Errorf("explain gives %+v, %v", e, err)
	}
	s.Exec(`CREATE VIEW v_tutor AS SELECT * FROM person WHERE kind = 'tutor'`)
	s.Settle()
}
