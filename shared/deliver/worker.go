package deliver

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"slices"
	"sync/atomic"
	"time"

	"varco/shared/internal/sift"
	"varco/shared/ledger"
	"varco/shared/postgres"
	"varco/shared/source"
)

const (
	// batchTime bounds a batch whose context allows more. What is not finished
	// by then is recorded for later.
	batchTime = 90 * time.Second
	// RecordTime is how long recording may go on after the context has ended.
	// Whoever has a hard deadline must end the context that much before it.
	RecordTime = 5 * time.Second
	// rounds is how often a batch looks at a subject whose entry keeps changing under it.
	rounds = 3
)

// A Worker makes subjects right on one target. It is safe for concurrent use,
// and other workers may be running elsewhere.
type Worker struct {
	Planner
	Purger *Purger // nil if no sealed password is ever purged
	Log    *slog.Logger
	// Summarised says that the caller will report what is left undone, so the log need not.
	Summarised bool

	bulkSize atomic.Int64 // of the next batch of [Worker.DeliverBulk]
}

// A Report says how a batch went.
type Report struct {
	Outcomes []*ledger.Outcome // one for each distinct subject
	Down     error             // why the target could not be used
}

// Written returns how many accounts the batch wrote to.
func (r Report) Written() (accounts int) {
	for _, o := range r.Outcomes {
		if o.Action != "" {
			accounts++
		}
	}
	return accounts
}

// Deliver makes subjects right and records how each went. An error means that
// nothing was recorded; so does an outcome's Unrecorded, for its own subject.
// Only then need the caller bring a subject again: every other retry is
// scheduled in the ledger.
func (w *Worker) Deliver(ctx context.Context, subjects []string) (Report, error) {
	ctx, cancel := context.WithTimeout(ctx, batchTime)
	defer cancel()
	deadline, _ := ctx.Deadline()
	batch, err := w.Ledger.Lock(ctx, w.Target.Name, subjects, time.Until(deadline)+2*RecordTime)
	if err != nil {
		return Report{}, fmt.Errorf("take the subjects' locks: %w", err)
	}
	defer batch.Release(ctx)

	a := attempt{Worker: w, batch: batch, now: w.Now()}
	admitted, err := w.admits(ctx, batch)
	if err != nil {
		return Report{}, err
	}
	var report Report
	var mine []*ledger.Work
	for _, work := range batch.Work {
		if admitted && work.Locked {
			mine = append(mine, work)
		} else {
			report.Outcomes = append(report.Outcomes, &ledger.Outcome{Work: work, Result: ledger.Deferred})
		}
	}
	jobs := w.newJobs(mine, a.now)
	if len(jobs) > 0 {
		a.run(ctx, jobs)
	}

	recording, cancel := context.WithTimeout(context.WithoutCancel(ctx), RecordTime)
	defer cancel()
	for _, j := range jobs {
		report.Outcomes = append(report.Outcomes, a.outcome(j))
	}
	if report.Down = a.contact.Down; report.Down != nil {
		a.contact.Wait = FaultOf(report.Down).After
	}
	if err := batch.Record(recording, report.Outcomes, a.contact); err != nil {
		return Report{}, fmt.Errorf("record the outcomes: %w", err)
	}
	w.log(recording, report)
	if a.contact.Refuses != "" {
		if err := w.putLeaversFirst(ctx); err != nil { // the next probe tries again
			w.Log.WarnContext(ctx, "the waiting changes were not searched for leavers", "target", w.Target.Name, "error", err)
		}
	}
	return report, nil
}

// admits reports whether the target may be contacted now.
func (w *Worker) admits(ctx context.Context, batch *ledger.Batch) (bool, error) {
	if health := batch.Health; health.Paused || !health.Down() {
		return !health.Paused, nil
	}
	if !slices.ContainsFunc(batch.Work, func(w *ledger.Work) bool { return w.Locked }) {
		return false, nil // it has nothing to probe with
	}
	if due, err := w.Ledger.TakeProbe(ctx, w.Target.Name); err != nil || !due {
		return false, err
	}
	return batch.LockProbe(ctx)
}

// An attempt is one batch's way from the view to the target.
type attempt struct {
	*Worker
	batch   *ledger.Batch
	now     time.Time
	empty   emptyView
	contact ledger.Contact
}

func (a *attempt) run(ctx context.Context, jobs []*Job) {
	var err error
	if a.empty, err = a.read(ctx, jobs, a.now); err != nil {
		for _, j := range jobs {
			j.forgetRow()
			j.Err = err
		}
		// No subject can work until somebody mends the view or the settings, or the migration is over.
		if IsSettings(err) || source.Unavailable(err) || errors.Is(err, postgres.ErrGaveWay) {
			a.down(jobs, err)
		}
		return
	}
	if err := a.View.Remember(ctx, anyGroup(jobs)); err != nil { // the next batch tries again
		a.Log.WarnContext(ctx, "the view's columns were not recorded", "target", a.Target.Name, "error", err)
	}
	left := sift.Where(jobs, func(j *Job) bool { return j.Err == nil })
	for round := 1; len(left) > 0; round++ {
		worked := left
		a.round(ctx, worked, round > 1)
		a.weighCollisions(ctx, worked, jobs)
		left = sift.Where(worked, func(j *Job) bool { return worthAnotherLook(j, jobs) })
		if len(left) == 0 || round == rounds || ctx.Err() != nil || a.contact.Down != nil {
			break
		}
		// The next round must see who has which entry now.
		if a.save(ctx, worked, (*Job).account) != nil {
			break
		}
		for _, j := range left {
			j.Err = nil
		}
	}
	a.warnOfKeptPasswords(jobs)
	a.purge(ctx, jobs)
}

// worthAnotherLook reports whether the job's error may be gone already.
func worthAnotherLook(j *Job, batch []*Job) bool {
	err := j.Wrong()
	if err == nil {
		return false
	}
	fault := FaultOf(err)
	if fault.Rival != "" { // which may give up its login in this batch, or may just have done so in another
		return !j.result.collision.confirmed && (j.result.collision.rival != "" || jobOf(batch, fault.Rival) != nil)
	}
	return fault.Kind == Stale || fault.Kind == Lost
}

// round plans and applies the jobs once, on one connection.
func (a *attempt) round(ctx context.Context, jobs []*Job, again bool) {
	session, err := a.Connector.Open(ctx)
	if err != nil {
		if fail(jobs, err); ctx.Err() == nil {
			a.down(jobs, err)
		}
		return
	}
	defer session.Close()

	if err := a.prepare(ctx, session, jobs); err != nil {
		for _, j := range jobs {
			j.Plan, j.brake.passed = Plan{Link: j.Known.Link}, false
		}
		// One dead connection is normal after a freeze. A second, new one is not.
		if fail(jobs, err); ctx.Err() == nil && (Down.Is(err) || again && Lost.Is(err)) {
			a.down(jobs, err)
		}
		return
	}

	a.contact.Reached = true
	if writing := sift.Where(jobs, func(j *Job) bool { return j.Err == nil && j.Plan.Action != None }); len(writing) > 0 {
		a.apply(ctx, session, writing)
	}
}

func (a *attempt) apply(ctx context.Context, session Session, jobs []*Job) {
	session.Apply(ctx, jobs, a.batch.Guard)
	for _, j := range jobs {
		if j.Plan.Took = j.Plan.Took || j.Err == nil; j.Plan.Took {
			j.result.did, a.contact.Accepted = cmp.Or(j.result.did, j.Plan.Action), true
			j.result.gave = cmp.Or(j.Plan.Gives, j.result.gave)
		}
	}
	a.settleDoubts(ctx, jobs)
	for _, j := range jobs {
		if Down.Is(j.Err) {
			a.contact.Down = j.Err
		}
	}
}

// prepare does all that comes before the first write to the target.
func (a *attempt) prepare(ctx context.Context, session Session, jobs []*Job) error {
	if err := a.plan(ctx, session, jobs); err != nil {
		return err
	}
	// The target may have kept us waiting. If another worker has had a subject since, our rows are old.
	if slices.ContainsFunc(jobs, func(j *Job) bool { return j.Plan.Action != None }) {
		if err := a.batch.Confirm(ctx); err != nil {
			return err
		}
	}
	if err := a.brake(ctx, session, jobs, a.now, a.ask); err != nil {
		return err
	}
	return a.save(ctx, jobs, (*Job).intent)
}

func fail(jobs []*Job, err error) {
	for _, j := range jobs {
		j.Err = err
	}
}

func (a *attempt) down(jobs []*Job, cause error) {
	a.contact.Down = cause
	fail(jobs, &Fault{Kind: Down, Err: cause})
}

// save commits, at once, the account that each job gives.
func (a *attempt) save(ctx context.Context, jobs []*Job, account func(*Job) *ledger.Account) error {
	var accounts []ledger.Account
	var owners []*Job
	for _, j := range jobs {
		if next := account(j); next != nil {
			accounts, owners = append(accounts, *next), append(owners, j)
		}
	}
	if len(accounts) == 0 {
		return nil
	}
	if err := a.batch.Confirm(ctx); err != nil {
		return err
	}
	contested, err := a.Ledger.SaveAccounts(ctx, a.Target.Name, accounts)
	if err != nil {
		return fmt.Errorf("save the accounts: %w", err)
	}
	for i, j := range owners {
		if slices.Contains(contested, j.Subject) {
			j.Plan, j.Err = Plan{Link: j.Known.Link}, Stale.Errorf("another subject took this entry or login at the same moment")
		} else {
			j.Known = accounts[i]
		}
	}
	return nil
}

// purge removes the sealed passwords that nobody needs any more. The accounts
// are saved first and the deliveries closed after, so a crash skips nothing.
func (a *attempt) purge(ctx context.Context, jobs []*Job) {
	if a.Purger == nil {
		return
	}
	sealed := sift.Where(jobs, func(j *Job) bool { return j.Err == nil && holdsSealed(a.Target, j.Row) })
	if err := a.save(ctx, sealed, (*Job).account); err != nil {
		fail(sealed, err)
		return
	}
	for _, j := range sealed {
		j.Err = errors.Join(j.Err, a.Purger.Purge(ctx, j.Subject))
	}
}
