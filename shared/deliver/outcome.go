package deliver

import (
	"cmp"
	"context"
	"fmt"
	"log/slog"
	"slices"
	"strings"
	"time"

	"varco/shared/ledger"
)

const (
	// heldWait is how often a held subject is looked at, to see whether it still needs the write.
	heldWait = 3 * time.Minute
	// patience is how many attempts (about 45 s in all) a lagging replica, or two
	// subjects in each other's way, get before the record counts as wrong.
	patience = 5
	// loggedChanges keeps a line of the log short, for somebody with thousands of changes.
	loggedChanges = 100
)

// outcome says what the attempt means for the job's deliveries and account.
func (a *attempt) outcome(j *Job) *ledger.Outcome {
	o := &ledger.Outcome{
		Work: j.work, Result: ledger.Done, Action: string(j.result.did), Note: j.Plan.Note, Warning: strings.Join(j.Plan.Warnings, "; "),
		Account: j.account(), Spared: j.removalStands(), Withheld: j.changeStands(), Held: j.brake.held, Refusal: j.result.refusal,
		Vouched: j.isVouchedFor(a.now), Gave: j.result.gave,
	}
	err, stops, takenIn := j.Wrong(), j.brake.stops(), j.isTakenIn(cmp.Or(o.Account, &j.Known))
	if err != nil && j.staysOpen() {
		o.Error = ledger.BlockNotInEffect + err.Error()
	} else if err != nil {
		o.Error = err.Error()
	}
	switch held := slices.IndexFunc(stops, func(r ledger.Ruling) bool { return r.Decision == ledger.Hold }); {
	case err != nil && !j.isFinal(FaultOf(err)):
		o.Result, o.Spent = ledger.Later, o.Refusal != nil && takenIn
		if fault := FaultOf(err); fault.Kind != Down { // whose clock is the target's probe
			o.Wait = max(backOff(j.work.Attempts), fault.After)
		}
	case held >= 0:
		o.Result, o.Wait, o.Note, o.Spent = ledger.Held, heldWait, "held", true
		o.Warning = fmt.Sprintf("the brake holds a %s: %s; see varco held list", stops[held].What(), stops[held].Reason)
	case err != nil:
		o.Result, o.Rival, o.Spent = ledger.Failed, cmp.Or(j.rival(), FaultOf(err).Awaits), takenIn
	case j.brake.change.Stops():
		o.Note = "change rejected"
	case j.brake.removal.Stops():
		o.Note = "removal rejected"
	}
	// The row could not even be read for its dates, or they were rejected. Look again tomorrow, not at every run of the notifier.
	if account := cmp.Or(o.Account, new(j.Known)); (o.Result == ledger.Failed || o.Result == ledger.Done) && isDue(account.Life, a.now) {
		o.Account, account.DueAt = account, a.now.Add(24*time.Hour)
	}
	a.followUp(j, o)
	return o
}

// isTakenIn reports whether account has its entry, and all that the view now gives has been tried on it.
// A failure that then stays open for months must not let a later mistake in the view past the brake.
func (j *Job) isTakenIn(account *ledger.Account) bool {
	return account.EntryID != "" && account.State == j.State && account.Digest == j.wanted.digest.text
}

// isFinal reports whether waiting cannot mend the fault.
func (j *Job) isFinal(fault *Fault) bool {
	if fault.Kind == Stale {
		return j.work.Attempts >= patience
	}
	return fault.Kind == Wrong && (fault.Rival == "" || j.result.collision.confirmed)
}

// log writes a line for each subject. Its deliveries are the ids that the dispatcher logged.
func (w *Worker) log(ctx context.Context, report Report) {
	if report.Down != nil && !w.Summarised {
		w.Log.ErrorContext(ctx, "target unreachable", "target", w.Target.Name, "error", report.Down)
	}
	for _, o := range report.Outcomes {
		level := slog.LevelInfo
		switch {
		case w.Summarised && o.Result != ledger.Done:
			level = slog.LevelDebug
		case o.Unrecorded != nil, o.Result == ledger.Failed:
			level = slog.LevelError
		case o.Result == ledger.Deferred, o.Result == ledger.Later && report.Down != nil:
			level = slog.LevelDebug
		case o.Result != ledger.Done, o.Warning != "":
			level = slog.LevelWarn
		}
		if !w.Log.Enabled(ctx, level) {
			continue
		}
		attributes := []any{"target", w.Target.Name, "subject", o.Subject(), "changes", o.Work.Deliveries[:min(len(o.Work.Deliveries), loggedChanges)], "result", o.Result}
		for _, pair := range [][2]string{{"outcome", o.Summary()}, {"error", o.Error}, {"warning", o.Warning}} {
			if pair[1] != "" {
				attributes = append(attributes, pair[0], pair[1])
			}
		}
		if o.Unrecorded != nil {
			attributes = append(attributes, "unrecorded", o.Unrecorded)
		}
		w.Log.Log(ctx, level, "delivery", attributes...)
	}
}
