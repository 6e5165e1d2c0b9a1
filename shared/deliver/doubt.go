package deliver

import (
	"context"
	"errors"
	"slices"

	"varco/shared/internal/sift"
	"varco/shared/ledger"
)

// A Doubt is a refusal that may be the record's fault or the target's: a 404 is
// for an unknown person, or for a wrong URL. The worker decides by what happens to
// others. Until then it counts as the record's.
type Doubt struct { //nolint:errname // like a [Fault], it is an error only to travel
	// Sign is the same for refusals that are alike, and holds no value. It is
	// empty for a write that was not tried because others were being refused.
	Sign           string
	Suspicion      Suspicion
	Record, Target *Fault // what it is in each case
}

func (d *Doubt) Error() string { return d.Record.Error() }
func (d *Doubt) Unwrap() error { return d.Record }

// A Suspicion is how many subjects must be refused alike, with nobody accepted since, for the target to be at fault.
type Suspicion int

// The suspicions.
const (
	Likely   Suspicion = 1  // such as a refused login
	Possible Suspicion = 3  // such as "not found"
	Unlikely Suspicion = 10 // such as "invalid"
)

// evidence is what is known of the refusals that are like one.
type evidence struct {
	witnessed bool // the target has accepted somebody else, in this batch or since it last refused this subject
	alike     int  // the subjects that it has refused in this way and with no such witness, this one included
}

func (d *Doubt) blamesTarget(e evidence) bool { return !e.witnessed && e.alike >= int(d.Suspicion) }

// DoubtOf returns the doubt in err, or nil.
func DoubtOf(err error) *Doubt {
	doubt, _ := errors.AsType[*Doubt](err)
	return doubt
}

// settleDoubts turns each doubt among the jobs' errors into the record's fault or the target's.
func (a *attempt) settleDoubts(ctx context.Context, jobs []*Job) {
	refused := sift.Where(jobs, func(j *Job) bool { return DoubtOf(j.Err) != nil && DoubtOf(j.Err).Sign != "" })
	if len(refused) == 0 {
		return
	}
	refusals, err := a.refusals(ctx, refused)
	if err != nil {
		fail(refused, err)
		return
	}
	alike := map[string]int{}
	for _, r := range refusals {
		if !r.Witnessed {
			alike[r.Sign]++
		}
	}
	for _, j := range refused {
		doubt, refusal := DoubtOf(j.Err), refusals[j.Subject]
		j.Err, j.result.refusal = doubt.Record, &refusal
		if doubt.blamesTarget(evidence{refusal.Witnessed, alike[doubt.Sign]}) {
			j.Err, a.contact.Refuses = doubt.Target, doubt.Sign
		}
	}
	if a.contact.Refuses != "" {
		for _, j := range sift.Where(jobs, func(j *Job) bool { return DoubtOf(j.Err) != nil }) { // those that were not tried
			j.Err = DoubtOf(j.Err).Target
		}
	}
}

// refusals returns the jobs' own, and the earlier ones that are like them, by subject.
func (a *attempt) refusals(ctx context.Context, refused []*Job) (map[string]ledger.Refusal, error) {
	var subjects, signs []string
	for _, j := range refused {
		subjects, signs = append(subjects, j.Subject), append(signs, DoubtOf(j.Err).Sign)
	}
	slices.Sort(signs)
	earlier, err := a.Ledger.Refusals(ctx, a.Target.Name, subjects, slices.Compact(signs))
	refusals := map[string]ledger.Refusal{}
	for _, r := range earlier {
		refusals[r.Subject] = r
	}
	for _, j := range refused {
		doubt, last := DoubtOf(j.Err), refusals[j.Subject]
		witnessed := a.contact.Accepted || last.Witnessed && last.Sign == doubt.Sign
		refusals[j.Subject] = ledger.Refusal{Subject: j.Subject, Sign: doubt.Sign, Witnessed: witnessed, Retry: doubt.Suspicion < Unlikely}
	}
	return refusals, err
}

// mostWaiting is how many are searched for leavers after a refusal: about a second's reading.
const mostWaiting = 5000

// putLeaversFirst is for a target that seems to refuse everybody. It may only have met
// a run of bad records, and at a probe every 45 s a thousand would keep a leaver in all day.
func (w *Worker) putLeaversFirst(ctx context.Context) error {
	waiting, err := w.Ledger.Unrefused(ctx, w.Target.Name, mostWaiting)
	if err != nil {
		return err
	}
	for page := range slices.Chunk(waiting, pageSize) {
		jobs, err := w.Look(ctx, page, w.Now())
		if err != nil {
			return err
		}
		if leavers := sift.Where(jobs, func(j *Job) bool { return j.State.Removed() }); len(leavers) > 0 {
			return w.Ledger.ProbeFirst(ctx, w.Target.Name, subjectsOf(leavers))
		}
	}
	return nil
}
