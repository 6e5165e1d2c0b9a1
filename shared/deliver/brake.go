package deliver

import (
	"context"
	"fmt"
	"slices"
	"time"

	"varco/shared/difference"
	"varco/shared/fields"
	"varco/shared/internal/sift"
	"varco/shared/ledger"
	"varco/shared/lifecycle"
	"varco/shared/source"
)

// braking is the brake's answer for one job.
type braking struct {
	removal, change ledger.Ruling
	passed          bool              // what is left of the plan may be written
	lockOnly        bool              // all but a block's lock, or its lifting, has been left out of the plan
	held            *ledger.HeldWrite // the plan as it was, if it waits for an operator
}

// A ruler gives the rulings on the jobs' writes in one count, by subject.
type ruler func(ctx context.Context, count ledger.Count, jobs []*Job) (map[string]ledger.Ruling, error)

// brake takes out of the plans what may not be written. A removal that is stopped
// leaves the subject's other changes; an unannounced change that is stopped leaves only a leaver's lock.
func (p *Planner) brake(ctx context.Context, session Session, jobs []*Job, now time.Time, rule ruler) error {
	if err := p.lockFirst(ctx, session, jobs); err != nil {
		return err
	}
	jobs = sift.Where(jobs, func(j *Job) bool { return !j.brake.lockOnly })
	removing := sift.Where(jobs, func(j *Job) bool { return j.Err == nil && j.removal() != "" })
	rulings, err := rule(ctx, ledger.Removals, removing)
	if err != nil {
		return fmt.Errorf("ask the brake: %w", err)
	}
	for _, j := range removing {
		j.brake.removal = p.noted(j, rulings[j.Subject])
	}
	if err := p.spare(ctx, session, sift.Where(removing, func(j *Job) bool { return j.brake.removal.Stops() }), now); err != nil {
		return err
	}

	jobs = sift.Where(jobs, func(j *Job) bool { return !j.brake.lockOnly })
	unannounced := sift.Where(jobs, func(j *Job) bool {
		writes, approved := j.Err == nil && (j.Plan.Action != None || j.adopts() || j.waitsBehindBlock()), j.brake.removal.Decision == ledger.Approve
		locks := j.Blocked && j.Plan.Removal == ledger.RemoveDisable // an entry that it adopts: the others have been locked first
		return p.Target.BrakeChanges > 0 && writes && !approved && !locks && j.Unannounced() != ""
	})
	if rulings, err = rule(ctx, ledger.Unannounced, unannounced); err != nil {
		return fmt.Errorf("ask the brake: %w", err)
	}
	var unlocked, unblocked []*Job
	for _, j := range unannounced {
		if j.brake.change = p.noted(j, rulings[j.Subject]); !j.brake.change.Stops() {
			continue
		}
		j.brake.lockOnly = j.Blocked && !j.hadNoEntry()
		if j.brake.lockOnly || j.Known.State == lifecycle.Disabled && j.Plan.Removal == ledger.RemoveDisable {
			unlocked = append(unlocked, j)
		} else if p.mayUnlockAlone(j) {
			unblocked = append(unblocked, j)
		}
		j.dropPlan()
	}
	for _, j := range jobs {
		j.brake.passed = j.Err == nil && !j.brake.change.Stops()
	}
	if err := p.lockAgain(ctx, session, unlocked); err != nil {
		return err
	}
	return unlockAlone(ctx, session, unblocked)
}

// lockAgain plans for those who are blocked, and for leavers who were unlocked by hand, as if they had left the view: the lock, and nothing of their rows.
func (p *Planner) lockAgain(ctx context.Context, session Session, jobs []*Job) error {
	if len(jobs) == 0 {
		return nil
	}
	for _, j := range jobs {
		defer func(row fields.Row, groups []fields.Row) { j.Row, j.Groups = row, groups }(j.Row, j.Groups)
		if j.Row, j.Groups = nil, nil; j.Blocked {
			j.State, j.LockOnly = lifecycle.Disabled, true
			j.dropPlan()
		}
	}
	return session.Plan(ctx, jobs)
}

// noted returns ruling, having noted the job's plan if it is the first to hold it.
func (p *Planner) noted(j *Job, ruling ledger.Ruling) ledger.Ruling {
	if ruling.Decision == ledger.Hold && j.brake.held == nil {
		j.brake.held = p.preview(j)
	}
	return ruling
}

// want returns the job's write as one of the counts sees it.
func (j *Job) want(count ledger.Count) ledger.Want {
	if count == ledger.Removals {
		return ledger.Want{Removal: j.removal(), Cause: j.wanted.ending, Announced: j.announced(), Unasked: j.Unannounced() != ""}
	}
	cause := string(j.wanted.own) + " " + j.wanted.digest.text
	if j.hasRuledChange() {
		cause = j.work.Change.Cause()
	}
	return ledger.Want{Cause: cause, Others: j.otherEntries(), Seizes: j.seizes()}
}

func (j *Job) otherEntries() int {
	others := map[string]bool{}
	for _, d := range j.Differences() {
		if d.Kind == difference.Linked || d.Kind == difference.Duplicate {
			others[d.Old[0]] = true
		}
	}
	return len(others)
}

// ask is the worker's [ruler]. It takes the places that the writes need.
func (a *attempt) ask(ctx context.Context, count ledger.Count, jobs []*Job) (map[string]ledger.Ruling, error) {
	request := ledger.BrakeRequest{Count: count, Limit: a.Target.BrakeChanges, Wants: map[string]ledger.Want{}, Now: a.now}
	if count == ledger.Removals {
		request.Limit, request.EmptyView = a.Target.BrakeLimit, a.empty.name
		jobs = sift.Where(jobs, func(j *Job) bool { return a.empty.mayCause(j) || !j.removalIsAnswered(a.now) })
	}
	for _, j := range jobs {
		want := j.want(count)
		want.Unrelated, want.Former = !a.empty.mayCause(j), a.former(j)
		request.Wants[j.Subject] = want
	}
	if len(jobs) == 0 {
		return map[string]ledger.Ruling{}, nil
	}
	return a.Ledger.AskBrake(ctx, a.Target.Name, request)
}

// removalIsAnswered reports whether the other count has answered for the job's removal:
// an operator has approved the change that it is part of, or it undoes one that was counted.
func (j *Job) removalIsAnswered(now time.Time) bool {
	change, undecided := j.work.Change, j.work.Removal.Decision == "" || j.work.Removal.Decision == ledger.Hold
	return undecided && j.Unannounced() != "" &&
		(change.Approves(j.want(ledger.Unannounced)) || j.wanted.digest.repeats(change.Former(now)))
}

// rejections is a sweep's [ruler]. It leaves out what an operator has rejected, as
// the worker will. What is held stays in, to be looked at before deciding.
func rejections(_ context.Context, count ledger.Count, jobs []*Job) (map[string]ledger.Ruling, error) {
	rulings := map[string]ledger.Ruling{}
	for _, j := range jobs {
		last := j.work.Change
		if count == ledger.Removals {
			last = j.work.Removal
		}
		if last.Rejects(j.want(count)) {
			rulings[j.Subject] = last
		}
	}
	return rulings, nil
}

// spare plans again for the jobs, with their other changes and no removal.
func (p *Planner) spare(ctx context.Context, session Session, jobs []*Job, now time.Time) error {
	if len(jobs) == 0 {
		return nil
	}
	var restated []*Job
	for _, j := range jobs {
		before := j.State
		if j.Spare, j.State = true, j.stateBeforeRemoval(now); j.Blocked || j.unblockAwaitsOperator() {
			j.State, j.wanted.life.Unblocked, j.LockOnly = lifecycle.Disabled, j.State, j.Row == nil && !j.State.Removed()
		}
		if j.State != before && j.Row != nil {
			j.Row[fields.State], j.wanted.digest = string(j.State), digest{} // its groups may be others now
			restated = append(restated, j)
		}
	}
	if len(restated) > 0 && slices.Contains(p.Target.GroupsWhere.Fields(), fields.State) {
		err := p.View.Read(ctx, func(s *source.Snapshot) error { return fillGroups(ctx, s, restated) })
		if err != nil {
			return fmt.Errorf("read the groups: %w", err)
		}
	}
	if err := p.plan(ctx, session, jobs); err != nil {
		return err
	}
	for _, j := range jobs {
		// Going back a state does not help an entry that was unlocked by hand, and must give a leaver nothing new.
		gives := j.Plan.Action == Create || j.Plan.Action == Enable && !j.onlyBlockDisabled()
		if j.Plan.Removal != "" && !j.removesByBlock() || j.WantedState().Removed() && gives {
			j.dropPlan()
		}
		j.brake.lockOnly = j.Row == nil && j.Plan.Action == Enable
	}
	return nil
}

func (j *Job) stateBeforeRemoval(now time.Time) lifecycle.State {
	switch end := j.wanted.life.EndsAt; {
	case !j.State.Removed():
		return j.State
	case j.Known.OwnState() == lifecycle.Disabled:
		return lifecycle.Disabled
	case j.Row != nil && (end.IsZero() || end.After(now)):
		return lifecycle.Active
	}
	return lifecycle.Grace
}

// stops returns the rulings that have stopped a write.
func (b braking) stops() []ledger.Ruling {
	return slices.DeleteFunc([]ledger.Ruling{b.removal, b.change}, func(r ledger.Ruling) bool { return !r.Stops() })
}

// removalStands reports whether the brake must keep its decision on the subject's
// removal: that was stopped, or is unfinished, or there is no plan to tell by.
func (j *Job) removalStands() bool {
	if j.brake.lockOnly || j.Extended && j.wanted.own == lifecycle.Grace && j.work.Removal.Decision == ledger.Reject { // an exception only hides it
		return true
	}
	return j.Spare || j.Err != nil && (j.Plan.Action == None || j.Plan.Removal != "")
}

// changeStands is the same for its unannounced change, which needs no decision once it has passed.
func (j *Job) changeStands() bool { return !j.brake.passed }

func (j *Job) hasStaleDecision() bool {
	return j.work.Removal.Decision != "" && !j.removalStands() || j.work.Change.Decision != "" && !j.changeStands()
}

// Ruling returns the brake's decision on the subject, as it stood before this look, if there is one.
func (j *Job) Ruling() (ruling ledger.Ruling, found bool) {
	removal, change := j.work.Removal, j.work.Change
	if removal.Decision == "" || change.Decision == ledger.Hold && removal.Decision != ledger.Hold {
		return change, change.Decision != ""
	}
	return removal, true
}
