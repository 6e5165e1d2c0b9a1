package reconcile_test

import (
	"fmt"
	"maps"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"
	"pgregory.net/rapid"

	"varco/shared/reconcile"
	"varco/shared/site/sitetest"
)

// views are the two that a school reads, in the parts that a mistake can hit.
type views struct {
	columns             map[string]string // expressions, by name
	from, where         string
	groupName, groupsOf string
}

func rightViews() views {
	v := views{columns: map[string]string{}, from: "person", where: "kind = 'student'", groupName: "name", groupsOf: "true"}
	for _, name := range []string{"pers_id", "user_id", "cognome", "mobile", "password", "end_date", "disable_flg"} {
		v.columns[name] = name
	}
	return v
}

func (v *views) sql() string {
	var columns []string
	for _, name := range slices.Sorted(maps.Keys(v.columns)) {
		columns = append(columns, v.columns[name]+" AS "+name)
	}
	return fmt.Sprintf(`DROP VIEW v_person, v_group; CREATE VIEW v_person AS SELECT %s FROM %s WHERE %s;
		CREATE VIEW v_group AS SELECT pers_id, %s AS name, 'cn=' || %[4]s || ',ou=Groups' AS dn FROM membership WHERE %s`,
		strings.Join(columns, ", "), v.from, v.where, v.groupName, v.groupsOf)
}

// spoil makes one mistake.
func (v *views) spoil(t *rapid.T) {
	texts := rapid.SampledFrom([]string{"password", "user_id", "cognome", "mobile"})
	mistakes := map[string]func(){
		"masked": func() { v.columns[texts.Draw(t, "column")] = "'0000'::text" },
		"nulled": func() {
			name := rapid.OneOf(texts, rapid.SampledFrom([]string{"end_date", "disable_flg"})).Draw(t, "column")
			v.columns[name] = fmt.Sprintf("nullif(%s, %[1]s)", name)
		},
		"swapped": func() {
			one, other := texts.Draw(t, "column"), texts.Draw(t, "with")
			v.columns[one], v.columns[other] = other, one
		},
		"renamed": func() {
			name := rapid.SampledFrom([]string{"end_date", "disable_flg", "password", "mobile"}).Draw(t, "column")
			delete(v.columns, name)
			v.columns[name+"_new"] = name
		},
		"keys shifted":    func() { v.columns["pers_id"] = "pers_id + " + rapid.SampledFrom([]string{"1", "1000"}).Draw(t, "by") },
		"dates shifted":   func() { v.columns["end_date"] = "coalesce(end_date, '2002-02-02')" },
		"flag inverted":   func() { v.columns["disable_flg"] = "disable_flg IS NOT TRUE" },
		"filter lost":     func() { v.where = "true" },
		"filter inverted": func() { v.where = "kind <> 'student'" },
		"join doubled":    func() { v.from = "person, generate_series(1, 2)" },
		"groups merged":   func() { v.groupName = "'admins'::text" },
		"groups lost":     func() { v.groupsOf = "name <> 'all'" },
	}
	mistakes[rapid.SampledFrom(slices.Sorted(maps.Keys(mistakes))).Draw(t, "mistake")]()
}

// A standing is all that one entry gives its owner.
type standing struct {
	account
	LogsIn bool
	hash   string
}

// standings reads the directory by the entries' ids, which outlast a rename.
func standings(s *sitetest.Site) map[string]standing {
	accounts, all := accountsIn(s), map[string]standing{}
	for _, e := range s.Entries("(uid=*)") {
		all[e.GetAttributeValue("entryUUID")] = standing{accounts[e.DN], s.Directory.Bind(e.DN, sitetest.Password) == nil, e.GetAttributeValue("userPassword")}
	}
	return all
}

func countChanged(before, after map[string]standing) (changed int) {
	either := maps.Clone(before)
	maps.Copy(either, after)
	for id := range either {
		if fmt.Sprint(before[id]) != fmt.Sprint(after[id]) {
			changed++
		}
	}
	return changed
}

// working returns the accounts that are not locked, and those of the people who belong there.
func working(all, belonging map[string]standing) map[string]any {
	accounts := map[string]any{}
	for id, one := range all {
		if _, belongs := belonging[id]; belongs || !one.Locked {
			accounts[id] = []any{one.account, one.LogsIn}
		}
	}
	return accounts
}

func TestRandomMistakeInAViewChangesNoMoreThanTheLimitAndItsRepairRestoresAll(t *testing.T) {
	t.Parallel()
	const limit = 4
	for _, grace := range []string{"0", "30"} {
		t.Run(grace+" days of grace", func(t *testing.T) {
			t.Parallel()
			right := rightViews()
			s := sitetest.School{Passwords: true, SQL: right.sql(), Settings: map[string]string{"LDAP_ENTRY_DISABLE_DELAY": grace}}.Open(t, 30)
			s.Change(`UPDATE person SET cognome = 'Rossi' || pers_id, mobile = 100 + pers_id, end_date = CASE WHEN pers_id <= 6 THEN DATE '2001-01-01' END,
					disable_flg = pers_id BETWEEN 7 AND 12;
				INSERT INTO membership SELECT pers_id, 'choir' FROM person WHERE pers_id % 2 = 0;
				INSERT INTO person (pers_id, user_id, kind) SELECT n, 'guest' || n, 'guest' FROM generate_series(51, 60) n`)
			s.Configure(sitetest.School{Passwords: true, Settings: map[string]string{"LDAP_ENTRY_DISABLE_DELAY": grace, "EPI_BRAKE_LIMIT": fmt.Sprint(limit)}}.YAML())
			s.At("2040-03-01 04:30")
			original := standings(s)

			// The site is not made anew for each check, so a failure is told by the log and not by rapid's replay.
			rapid.Check(t, func(t *rapid.T) {
				for range 3 {
					s.SetClock(s.Clock().Add(10 * 24 * time.Hour))
					before, wrong := standings(s), rightViews()
					for range rapid.IntRange(1, 2).Draw(t, "mistakes") {
						wrong.spoil(t)
						s.T.Log(s.Clock().Format(time.DateOnly), wrong.sql())
						s.Exec(wrong.sql())
						_, _ = s.Target.Reconciler.Run(s.T.Context(), reconcile.Options{}) // a view that has lost a column fails it
						_ = s.RunUntilIdle(s.T.Context(), s.Targets, nil)
					}
					changed := countChanged(before, standings(s))

					s.Exec(right.sql())
					s.Work()
					run(s, reconcile.Options{})
					left := s.Work()
					if changed > limit {
						s.T.Fatalf("%d people were changed", changed)
					}
					if diff := cmp.Diff(working(original, original), working(standings(s), original)); diff != "" || left.Troubled() {
						s.T.Fatalf("after the repair (-want +got):\n%s\nleft: %+v\nfailures: %v", diff, left, s.Failures())
					}
				}
			})
		})
	}
}
