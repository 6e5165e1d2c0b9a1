package site_test

import (
	"fmt"
	"strings"
	"testing"
	"time"

	"varco/shared/deliver"
	"varco/shared/sandbox/sandboxtest"
	"varco/shared/site/sitetest"
)

func TestMigrationOfTwoTablesIsNeverADeadlocksVictim(t *testing.T) {
	t.Parallel()
	s := sitetest.School{}.Open(t, 1)
	s.Serve()
	app := s.Application()
	for i, tables := range [][2]string{{"membership", "person"}, {"person", "membership"}} {
		app.Do(fmt.Sprintf(`BEGIN; ALTER TABLE %s ADD COLUMN c%d text`, tables[0], i))
		s.Exec(`SELECT varco.notify('PERSON', '1')`)
		s.AwaitBlocked()
		app.Do(fmt.Sprintf(`ALTER TABLE %s ADD COLUMN c%d text; UPDATE person SET cognome = 'Verdi%[2]d'; COMMIT`, tables[1], i))
		s.Await(idle)
		s.ExpectCount(fmt.Sprintf("(sn=Verdi%d)", i), 1)
	}
}

func TestSlowReadIsCancelledForAMigration(t *testing.T) {
	t.Parallel()
	for name, reach := range map[string]func(*testing.T) (direct, varco string){
		"directly": func(t *testing.T) (string, string) {
			url := sandboxtest.Database(t)
			return url, url
		},
		"under the application's name": func(t *testing.T) (string, string) {
			url := sandboxtest.Database(t)
			return url, url + "&application_name=records"
		},
		"through a pooler": func(t *testing.T) (string, string) {
			server := sandboxtest.Postgres(t)
			return server.URL("postgres"), sandboxtest.PgBouncer(t, server).URL("postgres")
		},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			direct, varco := reach(t)
			s := sitetest.School{Database: varco, SQL: `
				CREATE OR REPLACE VIEW v_person AS SELECT * FROM person WHERE CASE kind WHEN 'slow' THEN pg_sleep(600)::text = '' ELSE true END`}.Open(t, 1)
			s.Serve()
			app := sitetest.Connect(t, direct)
			app.Do(`UPDATE person SET kind = 'slow', cognome = 'Verdi'`)
			s.Await(`SELECT EXISTS (SELECT FROM pg_stat_activity WHERE datname = current_database() AND wait_event = 'PgSleep')`)
			app.Do(`ALTER TABLE person ADD COLUMN note text; UPDATE person SET kind = 'student'`)
			s.Await(idle)
			s.ExpectCount("(sn=Verdi)", 1)
		})
	}
}

func TestMaintenanceDoesNotWaitForASilentDirectory(t *testing.T) {
	t.Parallel()
	s := sitetest.School{}.Open(t, 1)
	s.Exec(`UPDATE person SET cognome = 'Verdi'`)
	s.Dispatch()
	batch, err := s.Another().Ledger.Lock(t.Context(), s.Target.Name, []string{"1"}, time.Minute) // on a connection that has prepared nothing
	s.Must(err)
	defer batch.Release(t.Context())
	app := s.Application()
	maintain := func() {
		app.Do(`VACUUM FULL varco.change, varco.account, varco.delivery, varco.target`)
		app.Do(`CREATE INDEX CONCURRENTLY ON person (user_id)`)
	}
	maintain()
	_, err = batch.LockProbe(t.Context())
	s.Must(err)
	maintain()
	s.Must(batch.Guard(t.Context(), map[string]bool{"a group": true}, maintain))
	if report, err := s.Target.Deliver(t.Context(), []string{"1"}); err != nil || report.Outcomes[0].Work.Locked {
		t.Errorf("the batch has lost its subject's lock: %v", err)
	}
}

func TestMigrateHoldsUpNoWriteBehindALongReader(t *testing.T) {
	t.Parallel()
	school := sitetest.School{}
	s := school.Open(t, 1)
	dump, app := s.Application(), s.Application()
	dump.Do(`BEGIN ISOLATION LEVEL REPEATABLE READ; LOCK person, membership, varco.change, varco.account IN ACCESS SHARE MODE`)
	migrated := make(chan struct{})
	go func() {
		defer close(migrated)
		s.Configure(strings.Replace(school.YAML(), "type: PERSON", "type: PEOPLE", 1))
	}()
	for range 3 {
		sandboxtest.Eventually(t, "migrate to wait for the table", func() (waits bool) {
			s.Must(app.QueryRow(t.Context(), `SELECT count(*) > 0 FROM pg_locks WHERE relation = 'person'::regclass AND NOT granted
				AND database = (SELECT oid FROM pg_database WHERE datname = current_database())`).Scan(&waits))
			return waits
		})
		app.Do(`UPDATE person SET cognome = cognome || 'i'`)
	}
	dump.Do(`COMMIT`)
	<-migrated
	s.Settle()
	s.ExpectCount("(sn=Rossiiii)", 1)
	s.Expect(`SELECT count(*) FROM pg_trigger WHERE tgrelid = 'person'::regclass`, "2")
}

func TestLookupGivesWayToAMigrationAndAReconcileMakesItGood(t *testing.T) {
	t.Parallel()
	school := sitetest.School{SQL: `CREATE TABLE login (user_id text, pers_id int); INSERT INTO login VALUES ('u1', 1), ('u2', 2)`}
	s := school.Open(t, 2)
	s.Configure(strings.Replace(school.YAML(), "key: pers_id, subject: pers_id", `subject: "SELECT pers_id FROM login WHERE user_id = @USER_ID@"`, 1))
	migration, app := s.Application(), s.Application()
	migration.Do(`BEGIN; LOCK login`)
	app.Do(`UPDATE person SET cognome = 'Verdi'`)
	migration.Do(`COMMIT`)
	s.Settle()
	s.ExpectCount("(sn=Verdi)", 2)

	var limit string
	app.Do(`BEGIN; UPDATE person SET cognome = 'Neri'`)
	if s.Must(app.QueryRow(t.Context(), `SHOW lock_timeout`).Scan(&limit)); limit != "5s" {
		t.Errorf("the trigger leaves the application a lock_timeout of %s", limit)
	}
	migration.Do(`BEGIN; LOCK login NOWAIT; COMMIT`) // which the lookup has read, and let go
	app.Do(`COMMIT`)
	s.Expect(`SELECT subject FROM varco.change WHERE state = 'new' ORDER BY 1`, "1 2")
}

func TestManyTargetsStayWellInsideTheDefaultLimits(t *testing.T) {
	t.Parallel()
	const targets, people = 16, 600
	server := sandboxtest.Postgres(t, "max_connections=100")
	settings := "database: env:DATABASE_URL\nsecret_key: env:VARCO_SECRET_KEY\nwatch: [{table: person, type: PERSON, subject: pers_id}]\ntargets:\n"
	sql := `CREATE TABLE person (pers_id int PRIMARY KEY, name text); CREATE TABLE peak (sessions int, locks int);
		CREATE FUNCTION peak() RETURNS trigger LANGUAGE plpgsql AS $$ BEGIN
			IF NEW.id % 100 = 0 THEN
				INSERT INTO peak SELECT (SELECT count(*) FROM pg_stat_activity WHERE application_name = 'varco'), (SELECT count(*) FROM pg_locks WHERE NOT fastpath);
			END IF;
			RETURN NEW;
		END $$;`
	for i := range targets {
		settings += fmt.Sprintf("  t%d: {kind: database, attributes: [{name: name, value: '@NAME@'}],\n"+
			"    settings: {EPI_SQL_VIEW: person, DB_URL: env:DATABASE_URL, DB_TABLE: t%[1]d, DB_KEY_COLUMN: id}}\n", i)
		sql += fmt.Sprintf("CREATE TABLE t%d (id int PRIMARY KEY, name text); CREATE TRIGGER peak BEFORE INSERT ON t%[1]d FOR EACH ROW EXECUTE FUNCTION peak();", i)
	}
	s := sitetest.New(t, sitetest.Options{Settings: settings, SQL: sql, Database: server.URL("postgres")})
	s.Exec(`INSERT INTO person SELECT generate_series(1, $1::int), 'Anna'`, people)
	s.Settle()
	s.Expect(`SELECT count(*) FROM varco.account`, fmt.Sprint(targets*people))
	s.Expect(fmt.Sprintf(`SELECT max(sessions) <= 40 AND max(locks) <= %d FROM peak`, deliver.MostBatches*300), "true")
}
