package source_test

import (
	"maps"
	"slices"
	"strings"
	"testing"

	"varco/shared/fields"
	"varco/shared/site/sitetest"
	"varco/shared/source"
)

func TestTableAlteredAfterTheSnapshotIsNeverTakenForEmpty(t *testing.T) {
	t.Parallel()
	views := map[string]string{
		"joined":                               `SELECT pers_id, name FROM p LEFT JOIN names USING (pers_id)`,
		"in a function":                        `SELECT pers_id, name_of(pers_id) AS name FROM p`,
		"in a function that catches its error": `SELECT pers_id, strict_name_of(pers_id) AS name FROM p`,
	}
	migrations := map[string]string{
		"a volatile default": `ALTER TABLE names ADD COLUMN token uuid DEFAULT gen_random_uuid()`,
		"a new type":         `ALTER TABLE names ALTER spare TYPE bigint`,
		"in a savepoint":     `BEGIN; SAVEPOINT s; ALTER TABLE names ALTER spare TYPE bigint; RELEASE s; COMMIT`,
		"a reload":           `TRUNCATE names; INSERT INTO names VALUES (1, 'Anna')`,
		"a swap":             `INSERT INTO spare TABLE names; ALTER TABLE names RENAME TO old; ALTER TABLE spare RENAME TO names; CREATE OR REPLACE VIEW v AS VIEW`,
		"a new table":        `ALTER TABLE names RENAME TO old; CREATE TABLE names AS TABLE old; CREATE OR REPLACE VIEW v AS VIEW`,
	}
	for viewName, view := range views {
		for name, migration := range migrations {
			t.Run(viewName+", "+name, func(t *testing.T) {
				t.Parallel()
				d := newDatabase(t, `CREATE TABLE p AS SELECT 1 AS pers_id; CREATE TABLE names AS SELECT 1 AS pers_id, 'Anna' AS name, 0 AS spare; CREATE TABLE spare (LIKE names);
					CREATE FUNCTION name_of(id int) RETURNS text STABLE LANGUAGE plpgsql AS 'BEGIN RETURN (SELECT name FROM names WHERE pers_id = id); END';
					CREATE FUNCTION strict_name_of(id int) RETURNS text STABLE LANGUAGE plpgsql AS '
						DECLARE n text; BEGIN SELECT name INTO STRICT n FROM names WHERE pers_id = id; RETURN n; EXCEPTION WHEN no_data_found THEN RETURN NULL; END';
					CREATE VIEW v AS `+view)
				app, migrated := sitetest.Connect(t, d.url), false
				var people map[string]*source.Person
				d.must(d.view("@NAME@").Read(t.Context(), func(s *source.Snapshot) (err error) {
					if !migrated {
						migrated = true
						app.Do(strings.Replace(migration, "AS VIEW", "AS "+view, 1))
					}
					people, err = s.People(t.Context(), []string{"1"})
					return err
				}))
				equal(t, "the name", fields.Text(people["1"].Row["NAME"]), "Anna")
			})
		}
	}
}

func TestMigrationOfAnotherTableDoesNotRepeatARead(t *testing.T) {
	t.Parallel()
	d := newDatabase(t, `CREATE TABLE v AS SELECT 1 AS pers_id; CREATE TABLE other (n int)`)
	app, reads := sitetest.Connect(t, d.url), 0
	app.Do(`BEGIN; ALTER TABLE v ADD COLUMN n int; ROLLBACK`)
	d.must(d.view("x").Read(t.Context(), func(s *source.Snapshot) error {
		reads++
		app.Do(`TRUNCATE other`)
		people, err := s.People(t.Context(), []string{"1"})
		equal(t, "people", slices.Collect(maps.Keys(people)), []string{"1"})
		return err
	}))
	equal(t, "reads", reads, 1)
}

func TestRowThatSpoilsAListingHidesNobodyElse(t *testing.T) {
	t.Parallel()
	d := newDatabase(t, `CREATE TABLE p AS SELECT n, n + 20260000000 AS long, CASE WHEN n IN (3, 6) THEN 'hunter2' ELSE '20' END AS age FROM generate_series(1, 7) n`)
	for view, want := range map[string]string{
		`SELECT n AS pers_id FROM p WHERE age::int > 0`:                          "1 2 3 4 5 6 7",
		`SELECT n AS pers_id, age::int FROM p UNION SELECT 8, 20`:                "1 2 3 4 5 6 7 8",
		`SELECT long AS pers_id FROM p WHERE n < 4 AND age::int > 0`:             "20260000001 20260000002 20260000003",
		`SELECT 'A' || n AS pers_id, age::int FROM p UNION SELECT 'B'::text, 20`: "A1 A2 A4 A5 A7 B",
	} {
		d.exec(`DROP VIEW IF EXISTS v; CREATE VIEW v AS ` + view)
		subjects, err := d.view("x").Subjects(t.Context())
		d.must(err)
		equal(t, view, strings.Join(slices.Sorted(slices.Values(subjects)), " "), want)
	}
}
