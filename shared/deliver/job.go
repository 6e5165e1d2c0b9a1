package deliver

import (
	"cmp"
	"time"

	"varco/shared/fields"
	"varco/shared/ledger"
	"varco/shared/lifecycle"
)

// A Job is one subject on its way through the worker. Each stage adds its own
// part: the ledger what is asked, the view what is wanted, the connector a plan,
// and the brake its answer.
type Job struct {
	Subject       string
	Known         ledger.Account
	MayCreate     bool     // an insert in the source, or a resync, asks for this
	Inserted      bool     // an insert or a varco.notify does, so the person may be new
	Named         bool     // an operator has named the subject in a resync
	ForcePassword bool     // resync --passwords
	Changed       []string // source columns that were updated

	Blocked  bool // by an operator, so a connector uses whatever lock it has
	Extended bool // an operator wants the account, even though the relationship is over
	Restores bool // a block has ended or an extension begun, which enables even without a row

	State lifecycle.State // the one to bring about
	// Row is nil if the subject is not in the view. The entry then stays as it
	// is, until State says that it is removed.
	Row    fields.Row
	Groups []fields.Row
	// Spare says that the brake has stopped this subject's removal. State has
	// been put back, and the plan must make the other changes and remove nothing.
	Spare bool
	// LockOnly says that a block is all that ends this account, and there is no row: groups and names stay as they are.
	LockOnly bool

	Plan Plan
	Err  error

	// Seal is not zero if [Planner.SweepPast] has found nothing to do. If it was PassedOver for
	// having that seal already, the job has no account and no plan, and its methods may not be called.
	Seal       uint64
	PassedOver bool

	grants           []Grant
	granted, revoked []string // their groups
	correspondent    Correspondent

	now        time.Time
	work       *ledger.Work
	exceptions ledger.Exceptions
	asked      bool // a source change, an operator or the first load asks for this look
	due        bool // a date does, which was itself announced
	wanted     wanted
	brake      braking
	result     result
}

// wanted is what the view and the clock call for, whatever the brake then says.
type wanted struct {
	life   ledger.Life
	own    lifecycle.State // apart from a block
	facts  lifecycle.Facts
	ending string // what would end the account; a rejected removal is tied to it
	flaw   error  // of a row that could be read for its end, and for nothing else
	digest digest
	stray  bool // the flaw is a password in another column, which only the former digest can go on telling
	// letGo says that only a mistake in the view had made the entry this subject's.
	letGo bool
}

// result is what the rounds of one batch have found out so far.
type result struct {
	did       Action // the first action that took
	gave      string // see [Plan.Gives]
	collision collision
	refusal   *ledger.Refusal
}

func (p *Planner) newJobs(work []*ledger.Work, now time.Time) []*Job {
	jobs := make([]*Job, len(work))
	for i, w := range work {
		j := &Job{
			Subject: w.Account.Subject, Known: w.Account, MayCreate: w.MayCreate, ForcePassword: w.ForcePassword, Changed: w.Changed,
			Inserted: w.Inserted, Named: w.Named,
			Plan: Plan{Link: w.Account.Link}, now: now, correspondent: p.Correspondent, work: w, wanted: wanted{life: w.Account.Life},
			exceptions: w.Exceptions, Blocked: w.Exceptions.Block != nil, Restores: w.Unblocks || w.Extends || w.Account.Unblocked != "",
		}
		j.Extended = w.Exceptions.Extension != nil && w.Exceptions.Extension.Until.After(now)
		j.asked = w.Announced || w.FirstLoad && j.knownDigest() == absent
		j.due = isDue(j.Known.Life, now) && !j.Known.DueUnannounced
		jobs[i] = j
	}
	return jobs
}

func isDue(life ledger.Life, now time.Time) bool {
	return !life.DueAt.IsZero() && !life.DueAt.After(now)
}

// announced reports whether the job's writes were asked for. A date that a whole class shares
// does not carry through a change that the brake has stopped, unless it ends the account.
func (j *Job) announced() bool {
	return j.asked || j.due && (!j.work.Change.Stops() || j.WantedState().Removed())
}

// Wrong returns the job's error, or what is wrong with its row or its plan, if anything is.
func (j *Job) Wrong() error {
	return cmp.Or(j.Err, j.Plan.OpenElsewhere, j.wanted.flaw, j.Plan.Problem)
}

// Life returns the dates that the view and the clock call for, and the state to bring about.
func (j *Job) Life() ledger.Life {
	life := j.wanted.life
	life.State = cmp.Or(j.State, life.State)
	return life
}

// WantedState returns the state that the view and the clock call for, whatever the brake says.
func (j *Job) WantedState() lifecycle.State {
	if j.Spare || j.LockOnly {
		return j.wanted.life.State
	}
	return j.State
}

// Unrecorded reports whether the worker would change Varco's own record of the subject:
// its account, a failure that is still open, or a decision on what is no longer wanted.
func (j *Job) Unrecorded() bool {
	return j.account() != nil || j.work.HasFailed() || j.hasStaleDecision()
}

// dropPlan leaves the job with nothing to write.
func (j *Job) dropPlan() {
	j.Plan = Plan{Link: j.Known.Link, Match: j.Plan.Match, Found: j.Plan.Found, OpenElsewhere: j.Plan.OpenElsewhere}
}

// accountWith returns the account as it will be with link, before the state has been brought about.
func (j *Job) accountWith(link ledger.Link) ledger.Account {
	a := ledger.Account{Subject: j.Subject, Life: j.Life(), Link: link, Written: j.written(link), Digest: j.knownDigest()}
	if j.Known.State != "" {
		a.State, a.Unblocked = j.Known.State, j.Known.Unblocked
	}
	if j.viewIsAccepted() {
		// RECHECK_AT is in no digest, so the view can change it and still be accepted.
		a.Digest, a.DueUnannounced = j.wanted.digest.text, !j.announced() && j.isDueForRecheck() && j.dueIsUnannounced()
	} else {
		a.DueUnannounced = j.dueIsUnannounced()
	}
	return a
}

// viewIsAccepted reports whether what the view now gives is what later changes are to be told from.
// An unannounced change is not until it has been counted, while a write may yet come of it.
func (j *Job) viewIsAccepted() bool {
	switch {
	case j.wanted.digest.text == "", j.wanted.stray:
		return false
	case j.Unannounced() == "":
		return true
	}
	writeMayCome := j.Wrong() != nil || j.Spare || j.dueIsUnannounced()
	return j.brake.passed && (j.Plan.Action != None || !writeMayCome)
}

func (j *Job) dueIsUnannounced() bool {
	return j.Known.DueUnannounced || !j.announced() && !j.wanted.life.DueAt.Equal(j.Known.DueAt)
}

func (j *Job) isDueForRecheck() bool {
	recheck := j.wanted.facts.Recheck
	return !recheck.IsZero() && recheck.Equal(j.wanted.life.DueAt)
}

// account returns what to remember after the attempt, or nil if that is what is remembered.
func (j *Job) account() *ledger.Account {
	a := j.accountWith(j.Plan.Link)
	switch life := j.Life(); {
	case j.brake.lockOnly:
		a = j.lockedAccount()
	case j.brake.change.Stops():
		return nil
	case j.reachedState():
		a.State, a.Unblocked = life.State, life.Unblocked
	}
	a = j.withNotes(a)
	// Of somebody who has no entry, only a date is worth a row.
	unknown := j.Known.State == "" && a.Link.Equal(ledger.Link{}) && a.DueAt.IsZero()
	if unknown || a.State == "" || a.Equal(j.Known) {
		return nil
	}
	return &a
}

func (j *Job) reachedState() bool { return (j.Err == nil || j.Plan.Took) && j.Plan.Open == nil }

// intent returns what must be committed before the job's first write, or nil.
// Taking an entry always is: the unique index decides between two takers.
func (j *Job) intent() *ledger.Account {
	link, taken := j.Plan.Intent, j.Plan.Link
	takesEntry := taken.EntryID != j.Known.EntryID && taken.EntryID != ""
	takesClaim := taken.Claim != j.Known.Claim && taken.Claim != ""
	if link == nil && (takesEntry || takesClaim) {
		link = &ledger.Link{EntryID: taken.EntryID, DN: taken.DN, Claim: taken.Claim, Passing: j.Known.Passing, Passwords: j.Known.Passwords, Memo: j.Known.Memo}
	}
	if j.Err != nil || link == nil || link.Equal(j.Known.Link) {
		return nil
	} else if j.brake.lockOnly {
		a := j.Known
		a.Link = *link
		return &a
	}
	return new(j.withNotes(j.accountWith(*link)))
}

func subjectsOf(jobs []*Job) []string {
	subjects := make([]string, len(jobs))
	for i, j := range jobs {
		subjects[i] = j.Subject
	}
	return subjects
}
