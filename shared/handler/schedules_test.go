package handler_test

import (
	"context"
	"os"
	"strconv"
	"testing"
	"time"

	"github.com/aws/aws-lambda-go/lambda"
	"github.com/go-ldap/ldap/v3"

	"varco/shared/handler"
	"varco/shared/metrics"
	"varco/shared/sandbox"
)

// invoke calls a handler as Lambda's runtime does, with a sample from events/, and returns its answer.
func (s *stack) invoke(ctx context.Context, handle any, sample string) string {
	s.T.Helper()
	payload, err := os.ReadFile("../../events/" + sample)
	s.Must(err)
	answer, err := lambda.NewHandler(handle).Invoke(ctx, payload)
	s.Must(err)
	return string(answer)
}

func TestSampleEventsCreateAnAccount(t *testing.T) {
	s := newStack(t)
	s.register(1, 1)
	if answer, want := s.invoke(t.Context(), s.dispatcher.Handle, "dispatcher.json"), `{"id":1,"kind":"dispatcher","changes":2,"sent":2}`; answer != want {
		t.Errorf("the dispatcher answers %s, want %s", answer, want)
	}
	if answer, want := s.invoke(t.Context(), s.worker.Handle, "worker.json"), `{"batchItemFailures":[]}`; answer != want {
		t.Errorf("the worker answers %s, want %s", answer, want)
	}
	s.expectLogin("u1", sample)
}

func TestNotifierEndsAGracePeriodWithNobodyTouchingARow(t *testing.T) {
	s := newStack(t)
	s.Exec(`INSERT INTO p06_fac VALUES (900, 'T', 'Test'); INSERT INTO p06_cds VALUES (900, 900, 'T', 'Test')`)
	s.register(1, 1)
	s.Exec(`INSERT INTO p01_stu (pers_id, cds_id, sta_stu_cod, data_chiusura) VALUES (1, 900, 'X', current_date)`)
	s.flow()
	s.invoke(t.Context(), s.notifier.Handle, "notifier.json")
	s.expectMetric(metrics.NotifierRuns, 1)
	s.expectMetric(metrics.AccountsDue, 0)
	s.expectLogin("u1", sample)

	s.SetClock(time.Now().AddDate(0, 0, 183))
	s.invoke(t.Context(), s.notifier.Handle, "notifier.json")
	s.expectMetric(metrics.AccountsDue, 1)
	s.flow()
	if s.CanLogIn("(uid=u1)", sample) {
		t.Error("the leaver can still log in")
	}
}

func TestNightlyReconcileRepairsDriftAndCountsOrphans(t *testing.T) {
	s := newStack(t)
	s.register(1, 2)
	s.flow()
	s.Add("uid=stray,ou=Studenti", map[string][]string{"objectClass": {"inetOrgPerson"}, "cn": {"Stray"}, "sn": {"Stray"}})
	s.Edit(func(conn *ldap.Conn) error {
		change := ldap.NewModifyRequest(s.Entry("(uid=u1)").DN, nil)
		change.Replace("sn", []string{"By hand"})
		return conn.Modify(change)
	})
	s.Proxy.Reset()
	s.invoke(t.Context(), s.reconciler.Handle, "reconciler-resume.json")
	if counts := s.Proxy.Counts(); counts != (sandbox.Counts{}) {
		t.Errorf("with nothing to resume, the directory was asked %+v", counts)
	}
	s.invoke(t.Context(), s.reconciler.Handle, "reconciler-nightly.json")
	s.expectMetric(metrics.Drift, 1)
	s.expectMetric(metrics.Orphans, 1)
	s.flow()
	s.Entry("(&(uid=u1)(sn=Orsatti))")
}

func TestReconcileEveryIsKeptByTheReconcilersOtherSchedule(t *testing.T) {
	s := newStack(t)
	s.reconciler.Site.Config.Schedule.Every = time.Hour
	s.register(1, 2)
	s.invoke(t.Context(), s.reconciler.Handle, "reconciler-resume.json")
	s.expectMetric(metrics.Drift, 2)
}

func TestReconcileOutOfTimeGoesOnInTheNextInvocation(t *testing.T) {
	s := newStack(t)
	const people = 1100 // more than a page
	s.register(1, people)
	short, cancel := context.WithTimeout(t.Context(), handler.PageTime)
	defer cancel()
	s.invoke(short, s.reconciler.Handle, "reconciler-nightly.json")
	if last, err := s.Ledger.Reconciliation(t.Context(), target); err != nil || !last.Unfinished() || last.Compared == 0 {
		t.Fatalf("after a short invocation: %+v, %v; want some done and some left", last, err)
	}
	s.invoke(t.Context(), s.reconciler.Handle, "reconciler-resume.json")
	s.expectMetric(metrics.Drift, people)
}

func TestTruncateIsReconciledAndItsRemovalsAreHeld(t *testing.T) {
	s := newStack(t)
	s.register(1, 12)
	s.flow()
	s.Exec(`TRUNCATE p18_user`)
	s.flow()
	s.invoke(t.Context(), s.reconciler.Handle, "reconciler-resume.json")
	s.flow()
	s.SetClock(time.Now().AddDate(0, 0, 183))
	s.invoke(t.Context(), s.notifier.Handle, "notifier.json")
	s.flow()
	s.dispatch()
	s.expectMetric(metrics.HeldRemovals, 12)
	s.expectLogin("u1", sample)
}

func TestFailedReconcileFailsItsInvocation(t *testing.T) {
	s := newStack(t)
	s.Proxy.Refuse(true)
	if err := s.reconciler.Handle(t.Context(), handler.ReconcileEvent{Start: true}); err == nil {
		t.Error("no error, so no alarm")
	}
}

func TestFindingsAreCountedForTheAlarm(t *testing.T) {
	s := newStack(t)
	s.register(1, 1)
	s.flow()
	s.dispatch()
	s.expectMetric(metrics.Findings, 0)
	s.Exec(`ALTER TABLE p18_user DISABLE TRIGGER USER`)
	s.dispatch()
	s.expectMetric(metrics.Findings, 1)
}

// welcome takes a new person through the queue, and runs the notifier.
func (s *stack) welcome(key int) {
	s.register(key, key)
	s.dispatch()
	s.handle(s.T.Context(), record("W", strconv.Itoa(key)))
	s.invoke(s.T.Context(), s.notifier.Handle, "notifier.json")
}

func TestNotifierSendsWhatTheWorkersHaveRecorded(t *testing.T) {
	s := newMailingStack(t)
	s.welcome(1)
	s.expectMetric(metrics.NoticesSent, 1)
	if mails, err := s.mail.Mails(); err != nil || len(mails) != 1 || mails[0].To != "u1@home.example" {
		t.Errorf("the server has %+v, %v", mails, err)
	}

	s.mail.Stop()
	s.welcome(2) // which must not fail the invocation
	s.expectLogin("u2", sample)
	s.dispatch()
	s.expectMetric(metrics.Findings, 1)
}
