package reconcile_test

import (
	"errors"
	"fmt"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/go-ldap/ldap/v3"

	"varco/shared/deliver"
	"varco/shared/ledger"
	"varco/shared/reconcile"
	"varco/shared/sandbox"
	"varco/shared/sandbox/sandboxtest"
	"varco/shared/site/sitetest"
)

const queued = `SELECT subject FROM varco.change WHERE state = 'new' ORDER BY subject`

func run(s *sitetest.Site, options reconcile.Options) reconcile.Result {
	s.T.Helper()
	result, err := s.Target.Reconciler.Run(s.T.Context(), options)
	s.Must(err)
	return result
}

func expectProgress(t *testing.T, got reconcile.Result, want ledger.Progress) {
	t.Helper()
	if want.Listed = true; !got.Finished || got.Progress != want {
		t.Fatalf("got %+v, want it finished with %+v", got, want)
	}
}

func addPerson(s *sitetest.Site, dn, uid string) {
	s.Add(dn, map[string][]string{"objectClass": {"inetOrgPerson"}, "sn": {"Rossi"}, "uid": {uid}})
}

func TestOnlyWhatDiffersIsQueuedAndOrphansAreKept(t *testing.T) {
	t.Parallel()
	// Above 100 subjects the groups are read whole, and below it subject by subject.
	for _, n := range []int{8, 110} {
		t.Run(fmt.Sprint(n, " people"), func(t *testing.T) {
			t.Parallel()
			s := sitetest.School{Passwords: true}.Open(t, n)
			expectProgress(t, run(s, reconcile.Options{}), ledger.Progress{Compared: n})

			s.Replace("(uid=u1)", "sn", "By hand")
			s.Delete("(uid=u2)")
			leave := ldap.NewModifyRequest(s.DN("cn=all,ou=Groups"), nil)
			leave.Delete("member", []string{s.DN("cn=u3,ou=People")})
			s.Edit(func(conn *ldap.Conn) error { return conn.Modify(leave) })
			s.Add("cn=staff,ou=Groups", map[string][]string{"objectClass": {"groupOfNames"}, "member": {s.DN("cn=u4,ou=People")}})
			s.Unseen(`DELETE FROM person WHERE pers_id = 5; UPDATE person SET end_date = '2090-01-01' WHERE pers_id = 6; INSERT INTO person VALUES (900, 'met')`)
			s.Replace("(uid=u7)", "roomNumber", "not mapped")
			s.Replace("(uid=u8)", "userPassword", "their own")
			addPerson(s, "cn=met,ou=People", "met")
			addPerson(s, "cn=ghost,ou=People", "ghost")
			addPerson(s, "cn=service,ou=Other", "service")

			stored, want := s.Stored(), ledger.Progress{Compared: n + 1, Drifted: 6, Unrecorded: 1, Orphans: 1}
			expectProgress(t, run(s, reconcile.Options{DryRun: true}), want)
			if s.Stored() != stored {
				t.Error("a dry run changed Varco's tables")
			}
			want.Queued = 7
			expectProgress(t, run(s, reconcile.Options{}), want)
			s.Expect(queued, "1 2 3 4 5 6 900")
			s.Expect(`SELECT dn FROM varco.orphan WHERE confirmed`, s.DN("cn=ghost,ou=People"))
			s.ExpectNoWrites()

			s.Settle()
			expectProgress(t, run(s, reconcile.Options{}), ledger.Progress{Compared: n + 1, Orphans: 1})
			s.ExpectLogin("(&(uid=u2)(sn=Rossi))", true)
			s.ExpectLogin("(uid=u5)", false)
			s.ExpectLogin("(uid=u8)", false)
			s.ExpectGroups("(uid=u3)", "all")
			s.ExpectGroups("(uid=u4)", "all")
			s.Entry("(uid=ghost)")
		})
	}
}

func TestFailureThatWasMendedByHandIsClosed(t *testing.T) {
	t.Parallel()
	s := sitetest.School{}.Open(t, 1)
	addPerson(s, "cn=again,ou=Other", "u1")
	expectProgress(t, run(s, reconcile.Options{}), ledger.Progress{Compared: 1, Unplanned: 1, Queued: 1})
	if !s.Work().Troubled() {
		t.Fatal("two entries for one person are no failure")
	}
	s.Delete("(cn=again)")
	run(s, reconcile.Options{})
	s.Settle()
}

func TestTruncateAsksForAReconcile(t *testing.T) {
	t.Parallel()
	s := sitetest.School{}.Open(t, 3)
	if run(s, reconcile.Options{Resume: true}).Ran {
		t.Error("a reconcile ran that nobody asked for")
	}
	s.Change(`TRUNCATE membership; INSERT INTO membership VALUES (1, 'all')`)
	s.ExpectGroups("(uid=u1)", "all")
	s.ExpectGroups("(uid=u2)")
	if run(s, reconcile.Options{Resume: true}).Ran {
		t.Error("the request outlived its reconcile")
	}
}

func TestUnresolvedChangeClosesOnceEverybodyHasBeenCompared(t *testing.T) {
	t.Parallel()
	s := sitetest.School{}.Open(t, 1)
	s.Exec(`SELECT varco.notify('PERSON', NULL)`)
	run(s, reconcile.Options{DryRun: true})
	if unresolved := s.Work().Intake.Unresolved; unresolved != 1 {
		t.Fatalf("%d unresolved changes, want 1", unresolved)
	}
	run(s, reconcile.Options{})
	s.Settle()
}

func TestSecondReconcileOfATargetIsRefused(t *testing.T) {
	t.Parallel()
	s := sitetest.School{}.Open(t, 1)
	var second error
	run(s, reconcile.Options{Page: func([]*deliver.Job, int, int) {
		_, second = s.Target.Reconciler.Run(t.Context(), reconcile.Options{})
	}})
	if !errors.Is(second, ledger.ErrReconciling) {
		t.Errorf("the second one ended with %v", second)
	}
}

func TestServerLimitStopsItWithTheRemedyAndYieldsNoMissingEntries(t *testing.T) {
	t.Parallel()
	s := sitetest.School{Directory: sandboxtest.OpenLDAP(t, sandbox.OpenLDAPOptions{PPolicy: true, Global: "sizelimit 5"})}.Open(t, 12)
	// The administrator is exempt from limits.
	s.Add("cn=varco,ou=Other", map[string][]string{"objectClass": {"person"}, "sn": {"Varco"}, "userPassword": {sitetest.Password}})
	administrator := s.Target
	s.Setenv("LDAP_ADMIN", s.DN("cn=varco,ou=Other"))
	s.Setenv("LDAP_ADMIN_PWD", sitetest.Password)
	limited := s.Another().Targets[0]

	result, err := limited.Reconciler.Run(t.Context(), reconcile.Options{})
	if err == nil || !strings.Contains(err.Error(), "size=unlimited") || result.Finished {
		t.Fatalf("got %+v, %v; want it stopped, with the remedy", result, err)
	}
	s.Expect(queued, "")
	s.Expect(`SELECT error LIKE '%size=unlimited%' FROM varco.reconcile`, "true")

	// A batch's one search passes the limit too, and is then made person by person.
	subjects, err := limited.Everybody(t.Context())
	s.Must(err)
	s.Must(limited.Sweep(t.Context(), subjects, s.Clock(), func(jobs []*deliver.Job) error {
		for _, j := range jobs {
			if j.Plan.Action != deliver.None || j.Err != nil {
				t.Errorf("subject %s is to be %s (%v)", j.Subject, j.Plan.Action, j.Err)
			}
		}
		return nil
	}))

	s.Setenv("LDAP_ADMIN_PWD", s.Directory.AdminPassword)
	result, err = administrator.Reconciler.Run(t.Context(), reconcile.Options{Resume: true})
	s.Must(err)
	expectProgress(t, result, ledger.Progress{Compared: 12})
}

func TestReconcileOutOfTimeIsContinuedByAnotherProcess(t *testing.T) {
	t.Parallel()
	s := sitetest.School{}.Open(t, 510)
	// In the order of text, subject 1 is on the first page and 99 and 999 on the second.
	s.Replace("(uid=u1)", "sn", "By hand")
	s.Replace("(uid=u99)", "sn", "By hand")
	s.Unseen(`INSERT INTO person VALUES (999, 'met')`)
	addPerson(s, "cn=met,ou=People", "met")
	addPerson(s, "cn=ghost,ou=People", "ghost")

	if first := run(s, reconcile.Options{Until: time.Now()}); first.Finished || first.Compared != 500 {
		t.Fatalf("got %+v, want one page done", first)
	}
	s.Expect(queued, "1")
	s.Target = s.Another().Targets[0]
	expectProgress(t, run(s, reconcile.Options{Resume: true, Until: time.Now()}), ledger.Progress{Compared: 511, Drifted: 2, Unrecorded: 1, Queued: 3, Orphans: 1})
	s.Expect(queued, "1 99 999")
}

func TestLiveChangeGoesBeforeBulkWork(t *testing.T) {
	t.Parallel()
	// More than enough for every lane of the runner, beside a transaction's first 100 changes, which are live.
	const n = 520
	s := sitetest.School{Settings: map[string]string{
		"LDAP_GROUPS_SQL_VIEW": "", "LDAP_GROUPS_SQL_WHERE": "", "LDAP_GROUPS_SEARCH_1": "", "LDAP_GROUPS_PROVISIONING": "", "EPI_BRAKE_CHANGES": "0",
	}}.Open(t, n)
	s.Serve()
	for i, bulk := range []struct {
		name  string
		start func(update string)
	}{
		{"a whole table", func(update string) { s.Exec(update) }},
		{"resync", func(update string) { s.Unseen(update); s.ResyncAll() }},
		{"reconcile", func(update string) { s.Unseen(update); run(s, reconcile.Options{}) }},
	} {
		// Bulk work stands still at its first writes until the live change is through.
		var stalled atomic.Int32
		opened := make(chan struct{})
		open := sync.OnceFunc(func() { close(opened) })
		t.Cleanup(open)
		s.Proxy.Intercept(func(r sandbox.Request) sandbox.Verdict {
			var subject int
			if _, err := fmt.Sscanf(r.DN, "cn=u%d,", &subject); err == nil && subject > 100 && r.Kind == sandbox.KindModify {
				stalled.Add(1)
				<-opened
			}
			return sandbox.Pass()
		})
		bulk.start(fmt.Sprintf(`UPDATE person SET cognome = '%s'`, bulk.name))
		sandboxtest.Eventually(t, "the bulk lanes to be taken", func() bool { return stalled.Load() >= deliver.Lanes-1 })

		live := n + 1 + i
		s.Exec(`INSERT INTO person VALUES ($1, $2, $3)`, live, fmt.Sprint("u", live), bulk.name)
		s.Await(fmt.Sprintf(`SELECT EXISTS (SELECT FROM varco.delivery WHERE subject = '%d' AND state = 'done')`, live))
		s.Expect(`SELECT count(*) > 400 FROM varco.delivery WHERE bulk AND finished_at IS NULL`, "true")
		open()
		s.Await(`SELECT every(state = 'done') FROM varco.delivery`)
		s.ExpectCount("(sn="+bulk.name+")", live)
	}
}
