package source_test

import (
	"errors"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"
	"github.com/google/go-cmp/cmp/cmpopts"

	"varco/shared/config"
	"varco/shared/deliver"
	"varco/shared/fields"
	"varco/shared/ledger"
	"varco/shared/lifecycle"
	"varco/shared/postgres"
	"varco/shared/sandbox/sandboxtest"
	"varco/shared/secrets"
	"varco/shared/source"
)

func TestMain(m *testing.M) { sandboxtest.Main(m) }

type database struct {
	*postgres.DB
	t   *testing.T
	url string
}

func newDatabase(t *testing.T, sql string) database {
	t.Helper()
	d := database{t: t, url: sandboxtest.Database(t)}
	url, err := secrets.ParseRef(d.url, "")
	d.must(err)
	d.DB, err = postgres.Open(postgres.Options{URL: url, MaxConns: 1}) // so that it is always warm
	d.must(err)
	t.Cleanup(d.Close)
	d.exec(sql)
	return d
}

func (d database) must(err error) {
	d.t.Helper()
	if err != nil {
		d.t.Fatal(err)
	}
}

func (d database) exec(sql string) {
	d.t.Helper()
	_, err := d.Exec(d.t.Context(), sql)
	d.must(err)
}

// target reads the view v with one attribute, which has the given value.
func (d database) target(value string, settings ...string) *config.Target {
	d.t.Helper()
	path := filepath.Join(d.t.TempDir(), "varco.yaml")
	text := "database: x\nsecret_key: x\ntimezone: Europe/Rome\ntargets:\n t:\n  kind: database\n  attributes: [{name: a, value: '" + value + "'}]\n" +
		"  settings:\n   EPI_SQL_VIEW: v\n   EPI_DISABLE_MODE: disable\n   " + strings.Join(settings, "\n   ")
	d.must(os.WriteFile(path, []byte(text), 0o600))
	c := config.Read(path, nil)
	d.must(c.Problems().Err())
	return c.Targets[0]
}

func (d database) view(value string, settings ...string) *source.View {
	d.t.Helper()
	return source.New(d.DB, d.target(value, settings...))
}

func (d database) people(view *source.View, subjects ...string) (people map[string]*source.Person) {
	d.t.Helper()
	d.must(view.Read(d.t.Context(), func(s *source.Snapshot) (err error) {
		people, err = s.People(d.t.Context(), subjects)
		return err
	}))
	return people
}

func equal[T any](t *testing.T, what string, got, want T) {
	t.Helper()
	if diff := cmp.Diff(want, got, cmpopts.EquateEmpty()); diff != "" {
		t.Errorf("%s (-want +got):\n%s", what, diff)
	}
}

func utc(text string) time.Time {
	at, _ := time.Parse("2006-01-02 15:04", text)
	return at
}

func TestAnyKeyTypeWorksAndAnImpossibleKeyIsNobody(t *testing.T) {
	t.Parallel()
	d := newDatabase(t, `CREATE DOMAIN person_id AS int`)
	const id = "0b7e7a52-3c1f-4f0e-9a55-0d1c2b3a4f5e"
	for sql, subject := range map[string]string{
		"7::int2": "7", "7::int8": "7", "7::person_id": "7", "70::numeric(9, 2)": "70", "'7'::char(5)": "7", "'D''Angiò'::varchar": "D'Angiò", "'" + id + "'::uuid": id,
	} {
		d.exec(`DROP VIEW IF EXISTS v; CREATE VIEW v AS SELECT ` + sql + ` AS "Pers_Id"`)
		view := d.view("x")
		found := d.people(view, "07", "7.0", "abc", "", "99999999999999999999", "'; --", "nul\x00", "\xff", subject)
		equal(t, sql, slices.Collect(maps.Keys(found)), []string{subject})
		subjects, err := view.Subjects(t.Context())
		d.must(err)
		equal(t, "subjects of "+sql, subjects, []string{subject})
	}
}

func TestColumnsArriveAsValuesOfARow(t *testing.T) {
	t.Parallel()
	d := newDatabase(t, `CREATE VIEW v AS SELECT 1 AS pers_id, 66048.00 AS n, true AS b, '\x00ff'::bytea AS y, ARRAY[1, NULL] AS a, 'x' AS unused,
		date '2027-05-31' AS d, timestamp '2027-05-31' AS midnight, timestamp '2027-05-31 10:00' AS local, ARRAY[date '2027-05-31'] AS days`)
	day := fields.DateOf(utc("2027-05-31 00:00"))
	equal(t, "row", d.people(d.view("@N@@B@@Y@@A@@D@@MIDNIGHT@@LOCAL@@DAYS@"), "1")["1"].Row, fields.Row{
		"PERS_ID": "1", "N": "66048", "B": true, "Y": []byte{0, 255}, "A": []any{"1", nil}, "D": day, "MIDNIGHT": day, "LOCAL": utc("2027-05-31 08:00"), "DAYS": []any{day},
	})
}

func TestBadRowHarmsOnlyItsSubject(t *testing.T) {
	t.Parallel()
	d := newDatabase(t, `CREATE TABLE p (pers_id int, age text, disable_flg text);
		INSERT INTO p VALUES (1, '20', 'S'), (2, 'hunter2', NULL), (3, '20', NULL), (3, '21', NULL), (4, '20', 'maybe'), (5, '20', '0');
		CREATE VIEW v AS SELECT pers_id, age::int, disable_flg FROM p`)
	book, target := ledger.New(d.DB), d.target("@AGE@")
	_, err := book.Migrate(t.Context())
	d.must(err)
	planner := deliver.Planner{Target: target, Ledger: book, View: source.New(d.DB, target), Now: time.Now}
	jobs, err := planner.Look(t.Context(), []string{"1", "2", "3", "4", "5"}, time.Now())
	d.must(err)
	for i, want := range []string{"disabled", "invalid input syntax for a type (SQLSTATE 22P02)", "more than one row", "DISABLE_FLG is neither yes nor no", "active"} {
		got := string(jobs[i].State)
		if jobs[i].Err != nil {
			got = jobs[i].Err.Error()
		}
		if !strings.Contains(got, want) || strings.Contains(got, "hunter2") {
			t.Errorf("subject %s: want %q in %q", jobs[i].Subject, want, got)
		}
	}
	problems, err := planner.View.Survey(t.Context())
	if d.must(err); !strings.Contains(problems.Error(), "1 more rows than subjects") {
		t.Errorf("the survey says %v", problems)
	}
}

func TestViewMayChangeUnderAWarmProcess(t *testing.T) {
	t.Parallel()
	d := newDatabase(t, `CREATE VIEW v AS SELECT 1 AS pers_id, date '2027-05-31' AS x`)
	view := d.view("@X@")
	for _, step := range [][2]string{
		{`1 AS pers_id, date '2027-05-31' AS x`, "2027-05-31"},
		{`1 AS pers_id, 'soon' AS x`, "soon"},
		{`true AS "X", '1' AS pers_id`, "true"},
		{`5 AS "X", '1' AS pers_id`, "5"},
	} {
		d.exec(`DROP VIEW v; CREATE VIEW v AS SELECT ` + step[0])
		equal(t, step[0], fields.Text(d.people(view, "1")["1"].Row["X"]), step[1])
	}
	d.exec(`DROP VIEW v; CREATE VIEW v AS SELECT '1' AS pers_id`)
	err := view.Read(t.Context(), func(s *source.Snapshot) error {
		_, err := s.People(t.Context(), []string{"1"})
		return err
	})
	if !deliver.IsSettings(err) || !strings.Contains(err.Error(), "attribute a uses @X@, which v does not have") {
		t.Errorf("a lost column gives %v", err)
	}
}

func TestKeyThatNoChangeCouldNameIsRefused(t *testing.T) {
	t.Parallel()
	d := newDatabase(t, `CREATE VIEW v AS SELECT int4send(1) AS pers_id`)
	if err := d.view("x").Check(t.Context()); !deliver.IsSettings(err) || !strings.Contains(err.Error(), "has a key PERS_ID of type bytea") {
		t.Errorf("check says %v", err)
	}
}

func TestFiltersNarrowTheViewAndNamesAreFound(t *testing.T) {
	t.Parallel()
	d := newDatabase(t, `CREATE VIEW v (pers_id, user_type, user_id) AS VALUES (1, ' active', 'anna'), (2, 'CEASED', 'ugo'), (3, 'ACTIVE', 'test'), (4, NULL, 'eva')`)
	subjects, err := d.view("x").Subjects(t.Context())
	d.must(err)
	equal(t, "without filters", subjects, []string{"1", "2", "3", "4"})
	view := d.view("x", "EPI_USER_TYPES: Active, GRADUTE", "EPI_SQL_WHERE: v.user_id <> 'test' OR @PERS_ID@ = 2; ")
	subjects, err = view.Subjects(t.Context())
	d.must(err)
	equal(t, "with filters", subjects, []string{"1"})
	matches, err := view.Find(t.Context(), "USER_ID", []string{"ANNA", "ugo", "%"})
	d.must(err)
	equal(t, "matches", matches, []ledger.Match{{Name: "ANNA", Subject: "1"}})
	problems, err := view.Survey(t.Context())
	if d.must(err); !strings.Contains(problems.Error(), "did you mean GRADUATE?") {
		t.Errorf("the survey says %v", problems)
	}
}

func TestSettingsThatDoNotFitTheViewAreAllReported(t *testing.T) {
	t.Parallel()
	d := newDatabase(t, `CREATE VIEW v AS SELECT 1 AS pers_id, 'x' AS email_ate, '31/05/2027' AS recheck_at, current_date AS end_date`)
	err := d.view("@EMAIL_ATENEO@", "EPI_SQL_WHERE: nobody = 1", "EPI_DISABLE_AFTER: 30 days after the end", "EPI_DELETE_AFTER: 180", "EPI_USER_TYPES: ACTIVE").Check(t.Context())
	for _, want := range []string{
		`:7: target "t": attribute a uses @EMAIL_ATENEO@, which v does not have (did you mean EMAIL_ATE?)`, "RECHECK_AT of type text", "uses @USER_TYPE@",
		`:11: target "t": EPI_SQL_WHERE is refused by the database`, "EPI_DISABLE_AFTER is refused by the database: syntax error", "EPI_DELETE_AFTER does not give a date",
	} {
		if !deliver.IsSettings(err) || !strings.Contains(err.Error(), want) {
			t.Errorf("want %q in:\n%v", want, err)
		}
	}
	d.exec(`DROP VIEW v`)
	if problems, _ := errors.AsType[config.Problems](d.view("x").Check(t.Context())); len(problems) != 1 || !strings.Contains(problems.Error(), "create it") {
		t.Errorf("a missing view gives %v", problems)
	}
}

func TestDatesEndAtMidnightInTheZoneAndFarOnesNever(t *testing.T) {
	t.Parallel()
	d := newDatabase(t, `CREATE VIEW v (pers_id, end_date, months, recheck_at) AS VALUES
		(1, date '2027-05-31', 6, date '2027-01-10'), (2, 'infinity', 6, 'infinity'), (3, '9999-12-31', 6, NULL), (4, NULL, 6, NULL), (5, '-infinity', 6, NULL)`)
	view := d.view("x", "EPI_DISABLE_AFTER: END_DATE + make_interval(months => months)", "EPI_DELETE_AFTER: (END_DATE + 1 + time '12:30')::timestamptz")
	people := d.people(view, "1", "2", "3", "4", "5")
	equal(t, "facts", people["1"].Facts, lifecycle.Facts{
		End: utc("2027-05-31 22:00"), DisableAfter: utc("2027-11-30 23:00"), DeleteAfter: utc("2027-06-01 10:30"), Recheck: utc("2027-01-09 23:00"),
	})
	for _, subject := range []string{"2", "3", "4"} {
		equal(t, "facts of "+subject, people[subject].Facts, lifecycle.Facts{})
	}
	if end := people["5"].Facts.End; end.IsZero() || end.Year() > 1 {
		t.Errorf("-infinity is %v", end)
	}

	left := &lifecycle.Facts{End: utc("2027-01-31 23:00"), Gone: true}
	d.must(view.Read(t.Context(), func(s *source.Snapshot) error {
		return s.ApplyRules(t.Context(), []source.Leaver{{RuleInput: people["4"].RuleInput, Facts: left}})
	}))
	equal(t, "the end of a leaver's grace", left.DisableAfter, utc("2027-07-31 22:00"))
}

func TestGroupsAreReadForTheWholeBatchAndAnEmptyViewIsNoticed(t *testing.T) {
	t.Parallel()
	d := newDatabase(t, `CREATE VIEW v (pers_id, name) AS VALUES (1, 'D''Angiò'), (2, 'Neri');
		CREATE TABLE g (pers_id int, dn text); INSERT INTO g VALUES (1, 'cn=law'), (1, 'cn=art'), (2, 'cn=art')`)
	target := d.target("@NAME@")
	target.GroupsView = config.SQL{Template: fields.Parse("g")}
	target.GroupsWhere = config.SQL{Template: fields.Parse("pers_id = @PERS_ID@ AND @NAME@ <> '' AND @VARCO_STATE@ <> 'disabled'")}
	target.Uses = append(target.Uses, config.Use{Fields: []string{source.GroupDN}, Groups: true})
	view := source.New(d.DB, target)
	people := d.people(view, "1", "2")
	people["1"].Row[fields.State], people["2"].Row[fields.State] = "active", "disabled"
	read := func() (groups [][]fields.Row, empty string) {
		d.must(view.Read(t.Context(), func(s *source.Snapshot) (err error) {
			if groups, err = s.Groups(t.Context(), []fields.Row{people["2"].Row, people["1"].Row}); err == nil {
				empty, err = s.EmptyView(t.Context(), false, false)
			}
			return err
		}))
		return groups, empty
	}
	groups, empty := read()
	equal(t, "groups", groups, [][]fields.Row{nil, {{"DN": "cn=law"}, {"DN": "cn=art"}}})
	equal(t, "empty view", empty, "")
	d.exec(`DELETE FROM g`)
	_, empty = read()
	equal(t, "empty view", empty, "g")
}
