package ledger_test

import (
	"errors"
	"testing"
	"time"

	"varco/shared/ledger"
	"varco/shared/lifecycle"
	"varco/shared/password"
)

func (b *book) lock(subjects ...string) *ledger.Batch {
	b.t.Helper()
	batch, err := b.Lock(b.t.Context(), "ldap", subjects, time.Minute)
	b.must(err)
	b.t.Cleanup(func() { batch.Release(b.t.Context()) })
	return batch
}

// record is a worker's attempt at one subject of the target ldap.
func (b *book) record(subject string, o ledger.Outcome) {
	b.t.Helper()
	batch := b.lock(subject)
	o.Work = batch.Work[0]
	b.must(batch.Record(b.t.Context(), []*ledger.Outcome{&o}, ledger.Contact{Reached: true}))
	b.must(o.Unrecorded)
}

func TestSubjectsDeliveriesMergeAndOnlyThoseLoadedAreClosed(t *testing.T) {
	t.Parallel()
	b := watchedBook(t)
	b.exec(`INSERT INTO person VALUES (1); UPDATE person SET name = 'a'; UPDATE person SET name = 'b', password = 'c'`)
	b.must(b.Enqueue(t.Context(), "ldap", ledger.Request{Operation: ledger.Replay, Subjects: []string{"1"}, ForcePassword: true}))
	b.fanOut()
	batch := b.lock("1", "1")
	if w := batch.Work[0]; len(batch.Work) != 1 || len(w.Deliveries) != 4 || !w.MayCreate || !w.ForcePassword || len(w.Changed) != 2 || !w.Locked {
		t.Fatalf("work is %+v", w)
	}
	b.queue("1")
	b.must(batch.Record(t.Context(), []*ledger.Outcome{{Work: batch.Work[0], Result: ledger.Done, Action: "created"}}, ledger.Contact{}))
	b.expect(`state, outcome, count(*) FROM varco.delivery WHERE target = 'ldap' GROUP BY state, outcome ORDER BY state`, "done created 4", "pending 1")
	b.expect(`created, live FROM varco.tally`, "1 4")
	ready, err := b.Ready(t.Context(), "ldap", false, 10, nil)
	b.must(err)
	equal(t, "ready", ready, []string{"1"})
	ready, err = b.Ready(t.Context(), "ldap", false, 10, ready)
	b.must(err)
	equal(t, "ready for another lane", ready, nil)
}

func TestBusySubjectIsDeferredAndAGuardKeepsItsLock(t *testing.T) {
	t.Parallel()
	b := newBook(t)
	b.queue("1")
	first := b.lock("1")
	const locks = `count(*) FROM pg_locks l JOIN pg_database d ON d.oid = l.database WHERE locktype = 'advisory' AND datname = current_database()`
	b.must(first.Guard(t.Context(), map[string]bool{"staff": true, "law": false}, func() { b.expect(locks, "4") }))
	b.expect(locks, "2") // the subject's and the target's
	second := b.lock("1", "2")
	equal(t, "held by the second", []bool{second.Work[0].Locked, second.Work[1].Locked}, []bool{false, true})
	b.must(second.Record(t.Context(), []*ledger.Outcome{{Work: second.Work[0], Result: ledger.Deferred}}, ledger.Contact{}))
	b.expect(`state, attempts FROM varco.delivery`, "pending 0")
	waiting, err := b.MayGiveWay(t.Context(), "ldap", second.Work[1], "1", 5)
	b.must(err)
	equal(t, "waiting", waiting, true)
}

func TestOneFailureStaysOpenUntilFixedOrDropped(t *testing.T) {
	t.Parallel()
	b := newBook(t)
	b.queue("1", "2", "3")
	b.record("1", ledger.Outcome{Result: ledger.Failed, Error: "first"})
	b.record("1", ledger.Outcome{Result: ledger.Failed, Error: "second"})
	b.record("1", ledger.Outcome{Result: ledger.Later, Error: "busy"})
	b.record("2", ledger.Outcome{Result: ledger.Failed, Error: "wrong"})
	failures, err := b.Failures(t.Context(), "ldap", nil, ledger.Page{Limit: 1})
	b.must(err)
	if len(failures) != 1 || failures[0].Reason != "second" {
		t.Errorf("failures are %+v", failures)
	}
	status, err := b.Status(t.Context(), "ldap")
	b.must(err)
	equal(t, "status", status, ledger.Status{Target: "ldap", Waiting: 1, Retrying: 1, RetryReason: "busy", Failed: 2, Oldest: status.Oldest})

	b.record("1", ledger.Outcome{Result: ledger.Done})
	dropped, err := b.DropFailures(t.Context(), "ldap", []string{"1", "2"})
	b.must(err)
	equal(t, "dropped", dropped, 1)
	b.expect(`subject, state FROM varco.delivery ORDER BY change_id`, "1 fixed", "2 dropped", "3 pending", "1 done")
	events, err := b.Events(t.Context(), "ldap", "1", 10)
	b.must(err)
	if len(events) != 2 || events[0].Outcome != "unchanged" || events[1].Attempts != 4 {
		t.Errorf("events are %+v", events)
	}
}

func TestAccountsAreRememberedAndAnEntryHasOneOwner(t *testing.T) {
	t.Parallel()
	b := newBook(t)
	at := time.Date(2027, 5, 31, 22, 0, 0, 0, time.UTC)
	full := ledger.Account{
		Subject: "1",
		Life:    ledger.Life{State: lifecycle.Grace, Login: "Anna", EndsAt: at, GoneAt: at, GraceEnds: at, DueAt: at, RuleInput: "{}"},
		Link:    ledger.Link{EntryID: "e1", DN: "uid=anna", Claim: "anna", Memo: "{}", Passwords: map[string]password.Fingerprint{"p": "f"}},
	}
	bare := ledger.Account{Subject: "2", Life: ledger.Life{State: lifecycle.Active}}
	rival := ledger.Account{Subject: "3", Life: bare.Life, Link: ledger.Link{EntryID: "e1"}}
	contested, err := b.SaveAccounts(t.Context(), "ldap", []ledger.Account{full, bare, rival})
	b.must(err)
	equal(t, "contested", contested, []string{"3"})
	work, err := b.Peek(t.Context(), "ldap", []string{"1", "2"})
	b.must(err)
	equal(t, "accounts", []ledger.Account{work[0].Account, work[1].Account}, []ledger.Account{full, bare})
	b.expect(`subject FROM varco.account WHERE passwords IS NULL`, "2")

	owners, err := b.Owners(t.Context(), "library", []string{"e1"}, []string{"anna"})
	b.must(err)
	equal(t, "owners", owners, []ledger.Owner{{Key: "e1", Target: "ldap", Subject: "1"}})
	matches, err := b.FindAccounts(t.Context(), "ldap", []string{"ANNA"})
	b.must(err)
	equal(t, "matches", matches, []ledger.Match{{Name: "ANNA", Subject: "1"}})
	counts, err := b.CountAccounts(t.Context(), "ldap")
	b.must(err)
	equal(t, "counts", counts, map[lifecycle.State]int{lifecycle.Grace: 1})
	subjects, err := b.Subjects(t.Context(), "ldap")
	b.must(err)
	equal(t, "subjects", len(subjects), 2)

	b.queue("2", "3")
	batch := b.lock("2", "3")
	outcomes := []*ledger.Outcome{{Work: batch.Work[0], Result: ledger.Done}, {Work: batch.Work[1], Result: ledger.Done, Account: &rival}}
	b.must(batch.Record(t.Context(), outcomes, ledger.Contact{}))
	equal(t, "unrecorded", []bool{outcomes[0].Unrecorded != nil, outcomes[1].Unrecorded != nil}, []bool{false, true})
	b.expect(`subject, state FROM varco.delivery ORDER BY subject`, "2 done", "3 pending")
}

func TestTargetThatIsDownGetsOneProbeAtATime(t *testing.T) {
	t.Parallel()
	b := newBook(t)
	ctx := t.Context()
	twice := func(ask func() (bool, error)) []bool {
		first, err := ask()
		b.must(err)
		second, err := ask()
		b.must(err)
		return []bool{first, second}
	}
	b.must(b.lock().Record(ctx, nil, ledger.Contact{Down: errors.New("refused"), Wait: 10 * time.Minute}))
	b.expect(`probe_at > now() + interval '9 minutes' FROM varco.target WHERE name = 'ldap'`, "t")
	b.must(b.SetPaused(ctx, "ldap", true))
	health, err := b.Health(ctx, "ldap")
	b.must(err)
	if !health.Down() || health.DownReason != "refused" || health.ProbeDue || !health.Paused {
		t.Errorf("health is %+v", health)
	}
	b.must(b.Reclaim(ctx, "ldap"))
	equal(t, "offers", twice(func() (bool, error) { return b.OfferProbe(ctx, "ldap") }), []bool{true, false})
	equal(t, "probes", twice(func() (bool, error) { return b.TakeProbe(ctx, "ldap") }), []bool{true, false})
	b.record("1", ledger.Outcome{Result: ledger.Done})
	b.expect(`probes, down_since, probe_at FROM varco.target WHERE name = 'ldap'`, "0")
}

func TestBrakeHoldsWhatIsOverTheLimitUntilSomebodyDecides(t *testing.T) {
	t.Parallel()
	b := newBook(t)
	ctx := t.Context()
	reserve := func(subjects ...string) {
		wanted := map[string]ledger.Removal{}
		for _, subject := range subjects {
			wanted[subject] = ledger.RemoveDelete
		}
		_, err := b.Reserve(ctx, "ldap", ledger.Brake{Wanted: wanted, Limit: 1, Now: time.Now()})
		b.must(err)
	}
	const decisions = `subject, decision FROM varco.removal ORDER BY subject`
	reserve("1", "2", "3")
	b.expect(decisions, "1", "2 held", "3 held")
	held, err := b.HeldRemovals(ctx, "ldap", nil, ledger.Page{Offset: 1})
	b.must(err)
	if len(held) != 1 || held[0].Subject != "3" || held[0].Kind != ledger.RemoveDelete {
		t.Errorf("held are %+v", held)
	}
	_, err = b.Decide(ctx, "ldap", []string{"2"}, ledger.Reject)
	b.must(err)
	approved, err := b.Decide(ctx, "ldap", nil, ledger.Approve)
	b.must(err)
	equal(t, "approved", approved, []string{"3"})
	b.must(b.Allow(ctx, "ldap", 1, time.Now().Add(time.Hour)))
	reserve("1", "2", "3", "4", "5")
	b.record("3", ledger.Outcome{Result: ledger.Done, Action: "deleted"})
	b.expect(decisions, "1", "2 rejected", "3", "4 approved", "5 held")
	rulings, err := b.Rulings(ctx, "ldap", []string{"2"})
	b.must(err)
	equal(t, "a rejection stops", rulings["2"].Stops(), true)
}

func TestReconcileKeepsItsPlaceAndCoversUnresolvedChanges(t *testing.T) {
	t.Parallel()
	b := newBook(t)
	ctx := t.Context()
	state := func() ledger.Reconciliation {
		r, err := b.Reconciliation(ctx, "ldap")
		b.must(err)
		return r
	}
	b.exec(`SELECT varco.notify('A', NULL)`)
	b.queue("waiting")
	b.must(b.RequestReconcile(ctx, "ldap"))
	equal(t, "before", state(), ledger.Reconciliation{Requested: true})
	alive, release, err := b.LockReconcile(ctx, "ldap")
	b.must(err)
	defer release()
	b.must(alive())
	if _, _, err := b.LockReconcile(ctx, "ldap"); !errors.Is(err, ledger.ErrReconciling) {
		t.Errorf("a second reconcile gives %v", err)
	}

	b.must(b.StartReconcile(ctx, "ldap"))
	_, err = b.SaveCheckpoint(ctx, "ldap", ledger.Checkpoint{Candidates: []ledger.Orphan{{EntryID: "a", DN: "uid=a"}, {EntryID: "b", DN: "uid=b"}}})
	b.must(err)
	_, err = b.SaveCheckpoint(ctx, "ldap", ledger.Checkpoint{Progress: ledger.Progress{Compared: 2}, Matched: []string{"a"}, Differing: []string{"1", "waiting"}})
	b.must(err)
	b.must(b.FailReconcile(ctx, "ldap", errors.New("cut")))
	if r := state(); !r.Unfinished() || r.Requested || r.Queued != 1 || r.Error != "cut" {
		t.Errorf("half way: %+v", r)
	}
	orphans, err := b.Orphans(ctx, "ldap", false, ledger.Page{})
	b.must(err)
	targets := []string{"ldap", "library"}
	b.must(b.FinishReconcile(ctx, "ldap", ledger.Progress{}, orphans, targets))
	b.expect(`dn, confirmed FROM varco.orphan`, "uid=b t")
	b.expect(`state FROM varco.change WHERE subject IS NULL`, "unresolved")
	b.must(b.StartReconcile(ctx, "library"))
	b.must(b.FinishReconcile(ctx, "library", ledger.Progress{}, nil, targets))
	b.expect(`state FROM varco.change WHERE subject IS NULL`, "reconciled")
}
