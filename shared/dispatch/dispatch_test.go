package dispatch_test

import (
	"context"
	"errors"
	"slices"
	"strings"
	"sync"
	"testing"

	"golang.org/x/sync/errgroup"

	"varco/shared/dispatch"
	"varco/shared/ledger"
	"varco/shared/sandbox/sandboxtest"
	"varco/shared/site/sitetest"
)

func TestMain(m *testing.M) { sandboxtest.Main(m) }

const locked = "(pwdAccountLockedTime=*)"

func withDelay(days string) sitetest.School {
	return sitetest.School{Settings: map[string]string{"LDAP_ENTRY_DISABLE_DELAY": days}}
}

func TestGraceEndsAtLocalMidnightAcrossTheEndOfSummerTime(t *testing.T) {
	t.Parallel()
	s := withDelay("30").Open(t, 3)
	s.At("2027-10-05 12:00")
	s.Change(`UPDATE person SET end_date = CASE pers_id WHEN 2 THEN DATE '2027-10-02' ELSE '2027-10-01' END`)
	s.At("2027-10-20 12:00")
	s.Change(`UPDATE person SET end_date = NULL WHERE pers_id = 3`)
	for _, at := range []string{"2027-10-31 23:00", "2027-10-31 23:59"} {
		s.Reach(at)
		s.ExpectNoWrites()
	}
	s.Reach("2027-11-01 00:00")
	s.Entry("(&(uid=u1)" + locked + ")")
	s.ExpectCount(locked, 1)

	// Nothing runs on 2 November, when the second falls due.
	s.Reach("2027-11-03 09:00")
	s.Reach("2027-11-03 09:05")
	s.ExpectCount(locked, 2)
	s.Expect(`SELECT subject FROM varco.change WHERE operation = 'due' ORDER BY id`, "1 2")
}

func TestNotifierThatWasDownForAWeekCatchesUpOnce(t *testing.T) {
	t.Parallel()
	s := withDelay("2").Open(t, 9)
	s.At("2040-03-01 12:00")
	s.Change(`UPDATE person SET end_date = DATE '2040-03-01' + pers_id - 1`)
	s.Reach("2040-03-08 12:00")
	s.Expect(`SELECT state FROM varco.account ORDER BY subject`, strings.Repeat("disabled ", 5)+"grace grace active active")
	s.ExpectCount(locked, 5)
	s.Settle()
	s.Expect(`SELECT changes FROM varco.run WHERE kind = 'notifier' ORDER BY id DESC LIMIT 2`, "0 7")
}

func TestNotifiersThatOverlapQueueEachAccountOnce(t *testing.T) {
	t.Parallel()
	s := withDelay("0").Open(t, 20)
	s.Change(`UPDATE person SET end_date = '2040-03-01'`)
	s.At("2040-03-02 00:00")
	other := s.Another()
	var runs errgroup.Group
	for _, n := range []*dispatch.Notifier{s.Notifier(), other.Notifier(), s.Notifier(), other.Notifier()} {
		runs.Go(func() error {
			if _, err := n.Run(t.Context()); err != nil {
				return err
			}
			_, err := other.Dispatcher(nil, 0).Run(t.Context(), 0)
			return err
		})
	}
	s.Must(runs.Wait())
	s.Settle()
	s.Expect(`SELECT count(*) FROM varco.change WHERE operation = 'due'`, "20")
	s.ExpectCount(locked, 20)
}

func TestChangedDelayOrRuleReachesAccountsThatAreWaiting(t *testing.T) {
	t.Parallel()
	s := withDelay("180").Open(t, 3)
	s.At("2040-03-20 12:00")
	s.Change(`UPDATE person SET end_date = '2040-03-01' WHERE pers_id < 3`)
	s.Change(`DELETE FROM person WHERE pers_id = 2`)

	s.Configure(withDelay("30").YAML())
	s.Reach("2040-03-31 23:59")
	s.ExpectCount(locked, 0)
	s.Reach("2040-04-01 00:00")
	s.ExpectCount(locked, 2)

	// A longer grace gives access back, but only to somebody who is still in the view.
	rules := map[string]string{"LDAP_ENTRY_DISABLE_AFTER": "END_DATE + 60"}
	s.Configure(sitetest.School{Settings: rules}.YAML())
	s.Settle()
	s.Expect(`SELECT state FROM varco.account ORDER BY subject`, "grace disabled active")
	s.ExpectCount(locked, 1)

	rules["LDAP_ENTRY_DELETE_AFTER"] = "END_DATE + 90"
	s.Configure(sitetest.School{Settings: rules}.YAML())
	s.Settle()
	s.Reach("2040-06-01 00:00")
	s.ExpectCount("(uid=*)", 1)
}

// A queue keeps what it is sent, and refuses all that is for one target.
type queue struct {
	refuses string
	mu      sync.Mutex
	sent    []ledger.Lease
}

func (q *queue) Send(_ context.Context, target string, leases []ledger.Lease) ([]ledger.Lease, error) {
	if target == q.refuses {
		return nil, errors.New("no such queue")
	}
	q.mu.Lock()
	defer q.mu.Unlock()
	q.sent = append(q.sent, leases...)
	return leases, nil
}

func send(s *sitetest.Site) []ledger.Lease {
	s.T.Helper()
	var q queue
	_, err := s.Dispatcher(&q, 0).Run(s.T.Context(), 0)
	s.Must(err)
	return q.sent
}

func TestOverlappingDispatchersSendEachDeliveryOnce(t *testing.T) {
	t.Parallel()
	s := sitetest.School{}.Open(t, 0)
	s.Enrol(1, 50)
	var q queue
	var runs errgroup.Group
	for range 4 {
		runs.Go(func() error {
			_, err := s.Dispatcher(&q, 0).Run(t.Context(), 0)
			return err
		})
	}
	s.Must(runs.Wait())
	if sent := slices.Concat(q.sent, send(s)); len(sent) != 100 {
		t.Errorf("%d messages for 100 changes", len(sent))
	}
	s.Expect(`SELECT DISTINCT sends FROM varco.delivery`, "1")
}

func TestQueueThatRefusesDelaysNoOtherTarget(t *testing.T) {
	t.Parallel()
	s := sitetest.School{More: sitetest.School{}.Target("staff")}.Open(t, 0)
	s.Enrol(1, 1)
	if _, err := s.Dispatcher(&queue{refuses: "staff"}, 0).Run(t.Context(), 0); err == nil || !strings.Contains(err.Error(), "staff: no such queue") {
		t.Errorf("the run ended with %v, want the queue's error", err)
	}
	s.Expect(`SELECT DISTINCT target || ':' || state FROM varco.delivery ORDER BY 1`, "staff:pending students:sent")
}

func TestPausedTargetIsSentNothingAndOneThatIsDownOneProbe(t *testing.T) {
	t.Parallel()
	s := sitetest.School{}.Open(t, 0)
	s.Enrol(1, 5)
	for _, step := range []struct {
		health string
		sent   int
	}{
		{"paused = true", 0},
		{"paused = false, down_since = now(), probe_at = now() + interval '1 hour'", 0},
		{"probe_at = now()", 1},
		{"probe_at = now()", 0}, // that probe is still unanswered
		{"down_since = NULL", 9},
	} {
		s.Exec(`UPDATE varco.target SET ` + step.health)
		if sent := len(send(s)); sent != step.sent {
			t.Errorf("with %s: sent %d, want %d", step.health, sent, step.sent)
		}
	}
}

func TestProbesTakeTurnsAmongSubjects(t *testing.T) {
	t.Parallel()
	s := sitetest.School{}.Open(t, 0)
	s.Exec(`INSERT INTO person SELECT n, 'u' || n FROM generate_series(1, 3) n; UPDATE varco.target SET down_since = now()`)
	s.Proxy.Refuse(true)
	probed := map[string]bool{}
	for range 3 {
		s.Exec(`UPDATE varco.target SET probe_at = now(), probe_sent_at = NULL`)
		for _, lease := range send(s) {
			probed[lease.Subject] = true
			_, err := s.Target.Deliver(t.Context(), []string{lease.Subject})
			s.Must(err)
		}
	}
	if len(probed) != 3 {
		t.Errorf("three probes went to %v", probed)
	}
}

func TestRunTakesAtMostMaxRecords(t *testing.T) {
	t.Parallel()
	s := sitetest.School{More: "max_records: 4\n"}.Open(t, 0)
	s.Enrol(1, 5)
	for range 3 {
		s.Dispatch()
	}
	s.Expect(`SELECT changes FROM varco.run WHERE kind = 'dispatcher' ORDER BY id`, "4 4 2")
}
