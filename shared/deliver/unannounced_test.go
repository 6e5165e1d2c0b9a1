package deliver_test

import (
	"fmt"
	"regexp"
	"slices"
	"strings"
	"testing"

	"golang.org/x/sync/errgroup"

	"varco/shared/ledger"
	"varco/shared/reconcile"
	"varco/shared/site"
	"varco/shared/site/sitetest"
)

const (
	people, limit = 12, 3

	rightView   = `CREATE OR REPLACE VIEW v_person AS SELECT * FROM person`
	rightGroups = `CREATE OR REPLACE VIEW v_group AS SELECT pers_id, name, 'cn=' || name || ',ou=Groups' AS dn FROM membership`
)

// viewWith returns SQL for a view that gives expression in place of a column.
func viewWith(column, expression string) string {
	columns := strings.Fields("pers_id user_id cognome mobile kind password end_date disable_flg recheck_at")
	columns[slices.Index(columns, column)] = expression + " AS " + column
	return "CREATE OR REPLACE VIEW v_person AS SELECT " + strings.Join(columns, ", ") + " FROM person"
}

// limited returns a school with passwords, whose unannounced changes are braked at limit.
func limited(more settings) school {
	c := school{Passwords: true, Settings: settings{"EPI_BRAKE_CHANGES": fmt.Sprint(limit)}}
	for name, value := range more {
		c.Settings[name] = value
	}
	return c
}

// nightly runs sql, and then the reconcile of every target.
func nightly(s *sitetest.Site, sql string) {
	s.T.Helper()
	s.Exec(sql)
	for _, t := range s.Targets {
		_, err := t.Reconciler.Run(s.T.Context(), reconcile.Options{})
		s.Must(err)
	}
}

func heldSummary(s *sitetest.Site) string {
	s.T.Helper()
	var summary site.HeldSummary
	s.Must(s.Ledger.EachHeld(s.T.Context(), s.Target.Name, nil, ledger.Page{}, summary.Add))
	return strings.Join(summary.Sentences(), "\n")
}

// countIf returns how many of the entries that have a login pass test.
func countIf(s *sitetest.Site, test func(filter, dn string) bool) (n int) {
	for _, e := range s.Entries("(uid=*)") {
		if test("(uid="+e.GetAttributeValue("uid")+")", e.DN) {
			n++
		}
	}
	return n
}

func TestEveryKindOfUnannouncedWriteIsHeldAndMendingTheViewUndoesIt(t *testing.T) {
	t.Parallel()
	logsIn := func(filter, password string) func(*sitetest.Site) int {
		return func(s *sitetest.Site) int {
			return countIf(s, func(one, _ string) bool { return len(s.Entries("(&"+one+filter+")")) == 1 && s.CanLogIn(one, password) })
		}
	}
	inGroups := func(groups ...string) func(*sitetest.Site) int {
		return func(s *sitetest.Site) int {
			return countIf(s, func(_, dn string) bool { return slices.Equal(s.GroupsOf(dn), groups) })
		}
	}
	for name, c := range map[string]struct {
		before, mistake, says string
		harmed                func(*sitetest.Site) int
	}{
		"passwords":  {mistake: viewWith("password", "'********'::text"), says: "9 passwords would change", harmed: logsIn("", "********")},
		"attributes": {mistake: viewWith("cognome", "'Same'::text"), says: "9 accounts would get another sn", harmed: logsIn("(sn=Same)", sitetest.Password)},
		"blanks": {
			before: `UPDATE person SET mobile = '123'`, mistake: viewWith("mobile", "NULL::text"),
			says: "9 accounts would lose mobile", harmed: logsIn("(!(mobile=*))", sitetest.Password),
		},
		"names": {mistake: viewWith("user_id", "'x' || user_id"), says: "9 accounts would be renamed", harmed: logsIn("(cn=x*)", sitetest.Password)},
		"enabling": {
			before: `UPDATE person SET end_date = '2001-01-01'`, mistake: viewWith("end_date", "NULL::date"),
			says: "9 accounts would be enabled", harmed: logsIn("", sitetest.Password),
		},
		"creating": {
			mistake: rightView + ` UNION ALL SELECT 100 + pers_id, 'x' || user_id, cognome, mobile, kind, password, end_date, disable_flg, recheck_at FROM person`,
			says:    "9 accounts would be created", harmed: logsIn("(uid=x*)", sitetest.Password),
		},
		"joining": {
			mistake: rightGroups + ` UNION ALL SELECT pers_id, 'admins', 'cn=admins,ou=Groups' FROM person`,
			says:    "9 accounts would join cn=admins", harmed: inGroups("admins", "all"),
		},
		"leaving": {
			before: `INSERT INTO membership SELECT pers_id, 'wifi' FROM person`, mistake: rightGroups + ` WHERE name <> 'wifi'`,
			says: "9 accounts would leave cn=wifi", harmed: inGroups("all"),
		},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			s := limited(settings{"LDAP_ENTRY_DISABLE_DELAY": "30"}).Open(t, people)
			s.Change(c.before)
			nightly(s, c.mistake)
			expectHeld(s, people-limit)
			nightly(s, ``)
			expectHeld(s, people-limit)
			if harmed, summary := c.harmed(s), heldSummary(s); harmed != limit || !strings.Contains(summary, c.says) || !strings.Contains(summary, "no source change asked") {
				t.Fatalf("%d were changed, want %d, and the summary should say %q:\n%s", harmed, limit, c.says, summary)
			}
			s.Change(rightView + ";" + rightGroups) // which empties the list
			nightly(s, ``)
			s.Settle()
			if harmed := c.harmed(s); harmed != 0 {
				t.Errorf("%d are still changed", harmed)
			}
		})
	}
}

func TestUnannouncedChangesAreCountedExactlyAcrossWorkers(t *testing.T) {
	t.Parallel()
	s := limited(nil).Open(t, 40)
	s.Exec(viewWith("cognome", "'Same'::text"))
	var workers errgroup.Group
	for first := range 4 {
		worker := s.Another().Targets[0].Worker
		workers.Go(func() (err error) {
			for n := first; n < 40 && err == nil; n += 4 {
				_, err = worker.Deliver(t.Context(), []string{fmt.Sprint(n + 1)})
			}
			return err
		})
	}
	s.Must(workers.Wait())
	expectHeld(s, 40-limit)
	s.ExpectCount("(sn=Same)", limit)
}

func TestWhatSomebodyAskedForIsNeverHeld(t *testing.T) {
	t.Parallel()
	const same = `UPDATE person SET cognome = 'Same'`
	for name, ask := range map[string]func(*sitetest.Site){
		"the source":                         func(s *sitetest.Site) { s.Exec(same) },
		"the source, while a reconcile runs": func(s *sitetest.Site) { nightly(s, same) },
		"varco.notify": func(s *sitetest.Site) {
			s.Unseen(same)
			s.Exec(`SELECT varco.notify('PERSON', pers_id::text) FROM person`)
		},
		"a resync": func(s *sitetest.Site) { s.Unseen(same); s.ResyncAll() },
		"a due date": func(s *sitetest.Site) {
			s.Change(`UPDATE person SET recheck_at = '2040-03-01'`)
			s.Unseen(same)
			s.At("2040-03-02 00:00")
		},
		"a new mapping": func(s *sitetest.Site) {
			s.Configure(strings.Replace(limited(nil).YAML(), "@COGNOME@", "Same", 1))
			nightly(s, ``)
		},
		"a mapping to another column": func(s *sitetest.Site) {
			s.Unseen(`UPDATE person SET kind = 'Same'`)
			s.Configure(strings.Replace(limited(nil).YAML(), "@COGNOME@", "@KIND@", 1))
			nightly(s, ``)
		},
		"the repair of hand edits": func(s *sitetest.Site) {
			s.Change(same)
			for n := range people / 2 {
				s.Replace(fmt.Sprintf("(uid=u%d)", 2*n+1), "sn", "By hand")
				s.Delete(fmt.Sprintf("(uid=u%d)", 2*n+2))
			}
			nightly(s, ``)
		},
		"a new mapping, beside columns that differ at each read": func(s *sitetest.Site) {
			c := limited(nil)
			c.Attributes = []string{`{name: description, value: "@KIND@", event: insert}`}
			s.Configure(c.YAML())
			nightly(s, strings.Replace(viewWith("kind", "now()::text"), "recheck_at", "now() + interval '1 day' AS recheck_at", 1))
			s.Settle()
			s.Configure(strings.Replace(c.YAML(), "@COGNOME@", "Same", 1))
			nightly(s, ``)
		},
		"accounts with no digest": func(s *sitetest.Site) {
			s.Unseen(same)
			nightly(s, `UPDATE varco.account SET digest = NULL`)
		},
		"a site with no watch": func(s *sitetest.Site) {
			s.Configure(regexp.MustCompile(`(?s)watch:.*targets:`).ReplaceAllString(school{Settings: settings{"EPI_BRAKE_LIMIT": "1"}}.YAML(), "targets:"))
			nightly(s, same)
		},
		"a count that is off": func(s *sitetest.Site) {
			s.Configure(limited(settings{"EPI_BRAKE_LIMIT": "1", "EPI_BRAKE_CHANGES": "0"}).YAML())
			nightly(s, viewWith("cognome", "'Same'::text"))
		},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			s := limited(nil).Open(t, people)
			ask(s)
			s.Settle()
			s.ExpectCount("(sn=Same)", people)
		})
	}
}

func TestOnlyTheFirstLoadIsFree(t *testing.T) {
	t.Parallel()
	const enrol = `INSERT INTO person (pers_id, user_id) SELECT n, 'u' || n FROM generate_series(%d, %d) n`
	s := limited(nil).Open(t, 1) // by a live change, before the first night
	s.Unseen(fmt.Sprintf(enrol, 2, people))
	nightly(s, ``)
	s.Settle()
	s.Unseen(fmt.Sprintf(enrol, people+1, 2*people))
	nightly(s, ``)
	expectHeld(s, people-limit)
	s.ExpectCount("(uid=*)", people+limit)
}

func TestRuleThatGivesLeaversAccessAgainIsCounted(t *testing.T) {
	t.Parallel()
	s := limited(nil).Open(t, people)
	s.At("2040-03-01 12:00")
	s.Change(`UPDATE person SET end_date = '2040-01-31'`)
	s.Configure(limited(settings{"LDAP_ENTRY_DISABLE_DELAY": "300"}).YAML())
	expectHeld(s, people-limit)
	s.ExpectCount(locked, people-limit)
	_, err := s.Operator().Approve(t.Context(), s.Target, nil)
	s.Must(err)
	s.Settle()
	s.ExpectLogin(fmt.Sprintf("(uid=u%d)", people), true)
}

func TestDateThatCameUnannouncedAnnouncesNothingWhenItFallsDue(t *testing.T) {
	t.Parallel()
	s := limited(settings{"LDAP_ENTRY_DISABLE_DELAY": "30", "LDAP_GROUPS_SQL_WHERE": "PERS_ID = @PERS_ID@ AND (name = 'all' OR @VARCO_STATE@ = 'active')"}).Open(t, people)
	inWiFi := func(want int) {
		t.Helper()
		if got := countIf(s, func(_, dn string) bool { return slices.Contains(s.GroupsOf(dn), "wifi") }); got != want {
			t.Fatalf("at %s, %d are in the group, want %d", s.Clock(), got, want)
		}
	}
	s.At("2040-03-01 12:00")
	s.Change(`INSERT INTO membership SELECT pers_id, 'wifi' FROM person; UPDATE person SET end_date = '2040-06-30'`)
	nightly(s, viewWith("end_date", "DATE '2040-03-05'"))
	s.Settle()
	s.At("2040-03-06 00:00")
	expectHeld(s, people-limit)
	inWiFi(people - limit)

	_, err := s.Operator().Reject(t.Context(), s.Target, nil)
	s.Must(err)
	s.Settle()
	s.Expect(`SELECT count(*) FROM varco.account WHERE due_at < '2040-03-06 12:00'`, "0") // or the notifier would never rest

	nightly(s, rightView)
	s.Settle()
	inWiFi(people)
	s.At("2040-07-01 00:00")
	s.Settle()
	inWiFi(0)
}

func TestHeldRemovalLetsNoMistakeInTheGroupsPast(t *testing.T) {
	t.Parallel()
	s := limited(settings{"EPI_BRAKE_LIMIT": fmt.Sprint(limit)}).Open(t, people)
	nightly(s, viewWith("disable_flg", "true"))
	expectHeld(s, people-limit)
	nightly(s, rightGroups+` UNION ALL SELECT pers_id, 'admins', 'cn=admins,ou=Groups' FROM person`)
	expectHeld(s, people-limit)
	s.ExpectCount("(cn=admins)", 0)
}

func TestRejectedMistakeIsHeldAgainWhenTheSourceHasItsSay(t *testing.T) {
	t.Parallel()
	s := braked(t, school{}, 3)
	nightly(s, rightView+` WHERE pers_id <> 2`)
	expectHeld(s, 1)
	s.Expect(`SELECT name || differences FROM varco.preview`, `Rossi[{"kind":"disabled","because":"not in the view"},{"kind":"left","name":"`+s.DN("cn=all,ou=Groups")+`"}]`)
	for _, sql := range []string{`UPDATE person SET cognome = 'Verdi' WHERE pers_id = 2`, `DELETE FROM person WHERE pers_id = 2`} {
		_, err := s.Operator().Reject(t.Context(), s.Target, nil)
		s.Must(err)
		s.Reach("2040-06-01 12:00") // the limit would now let it through
		nightly(s, ``)
		s.Settle()
		s.Exec(sql)
		expectHeld(s, 1)
	}
	s.ExpectNoWrites()
}

func TestOnePersonsMistakeLocksNoCrowdOfLinkedEntries(t *testing.T) {
	t.Parallel()
	s := limited(settings{"LDAP_LINKED_ENTRIES_SEARCH": "description=@KIND@"}).Open(t, 1)
	s.Change(`UPDATE person SET end_date = '2001-01-01'`)
	for n := range limit + 1 {
		s.Add(fmt.Sprintf("cn=guest%d,ou=Other", n), map[string][]string{"objectClass": {"person"}, "sn": {"Rossi"}, "description": {"unknown"}})
	}
	nightly(s, viewWith("kind", "'unknown'::text"))
	expectHeld(s, 1)
	s.ExpectCount(locked, 1)
}

func TestOldFailureLetsNoMistakePast(t *testing.T) {
	t.Parallel()
	s := limited(nil).Open(t, people)
	s.Exec(`UPDATE person SET ` + badMobile)
	s.Work()
	nightly(s, viewWith("password", "'********'::text"))
	s.Work()
	if harmed := countIf(s, func(one, _ string) bool { return s.CanLogIn(one, "********") }); harmed != limit {
		t.Errorf("%d passwords were changed, want %d", harmed, limit)
	}
}

func TestEnrolmentThatMetABrokenViewFlowsWhenItIsMended(t *testing.T) {
	t.Parallel()
	for _, mistake := range []string{viewWith("mobile", "'però'::text"), rightView + ` UNION ALL TABLE person`} {
		s := limited(nil).Open(t, people)
		s.Exec(mistake)
		s.Enrol(people+1, 2*people)
		s.Work()
		nightly(s, rightView)
		s.Settle()
		s.ExpectCount("(uid=*)", 2*people)
	}
}

func TestDecisionOnAChangeCoversThatChangeAlone(t *testing.T) {
	t.Parallel()
	s := limited(nil).Open(t, people)
	nightly(s, viewWith("cognome", "'One'::text"))
	expectHeld(s, people-limit)
	held := sitetest.Query[string](s, `SELECT subject FROM varco.unannounced WHERE decision = 'held' ORDER BY 1`)
	_, err := s.Operator().Approve(t.Context(), s.Target, held[:1])
	s.Must(err)
	_, err = s.Operator().Reject(t.Context(), s.Target, nil)
	s.Must(err)
	s.Settle()
	s.ExpectCount("(sn=One)", limit+1)
	nightly(s, ``)
	s.Settle()

	nightly(s, viewWith("cognome", "'Two'::text"))
	expectHeld(s, people-limit)
	_, err = s.Operator().Approve(t.Context(), s.Target, nil)
	s.Must(err)
	s.Exec(viewWith("cognome", "'Three'::text")) // before the worker has come
	expectHeld(s, people-limit)

	s.Exec(`UPDATE person SET end_date = '2001-01-01' WHERE pers_id::text = $1`, held[1])
	expectHeld(s, people-limit-1)
	s.ExpectLogin("(uid=u"+held[1]+")", false)
}

func TestRejectionOfOneEndKeepsNobodyInAtTheNext(t *testing.T) {
	t.Parallel()
	s := braked(t, school{}, 2)
	s.Exec(`UPDATE person SET end_date = '2040-01-31' WHERE pers_id = 2`)
	expectHeld(s, 1)
	_, err := s.Operator().Reject(t.Context(), s.Target, nil)
	s.Must(err)
	s.Reach("2041-07-01 12:00")
	s.ExpectCount(locked, 1)
	s.Change(`UPDATE person SET end_date = '2041-06-30' WHERE pers_id = 2`)
	s.ExpectCount(locked, 2)
}
