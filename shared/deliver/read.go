package deliver

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"varco/shared/fields"
	"varco/shared/internal/sift"
	"varco/shared/ledger"
	"varco/shared/lifecycle"
	"varco/shared/postgres"
	"varco/shared/source"
)

// reloadPoll is how often a table that is being reloaded is looked at.
const reloadPoll = 500 * time.Millisecond

// An emptyView is one that was read and found to have no row at all.
type emptyView struct {
	name string
	// anybody says that it may be why anybody seems to have left: it is the main view, or a table is being reloaded.
	anybody bool
}

func (e emptyView) mayCause(j *Job) bool {
	return e.name != "" && (e.anybody || j.removal() == ledger.RemoveGroups && !j.onlyLosesGrant())
}

// read fills the jobs in from the views. Nobody has left the view until a second snapshot
// agrees, since a foreign table may be rewritten where no lock or catalogue of ours can tell.
func (p *Planner) read(ctx context.Context, jobs []*Job, now time.Time) (emptyView, error) {
	now = now.Truncate(time.Microsecond) // as PostgreSQL will remember it
	if err := p.readGrants(ctx, jobs, now); err != nil {
		return emptyView{}, err
	}
	empty, err := p.readApart(ctx, jobs, now)
	missed := sift.Where(jobs, func(j *Job) bool { return !j.wanted.life.GoneAt.IsZero() && j.Known.GoneAt.IsZero() })
	if err != nil || len(missed) == 0 {
		return empty, err
	}
	emptyAgain, err := p.readApart(ctx, missed, now)
	return cmp.Or(empty, emptyAgain), err
}

// readApart makes an error that a row causes that row's own: the batch is halved until it stands alone.
func (p *Planner) readApart(ctx context.Context, jobs []*Job, now time.Time) (emptyView, error) {
	empty, err := p.snapshot(ctx, func(s *source.Snapshot) (string, error) { return p.fill(ctx, s, jobs, now) })
	switch {
	case err == nil:
		return empty, nil
	case source.RowError(err) == nil || len(jobs) == 0:
		return empty, fmt.Errorf("read %s: %w", p.Target.View, err)
	case len(jobs) == 1:
		return p.readBadRow(ctx, jobs[0], now)
	}
	if empty, err = p.readApart(ctx, jobs[:len(jobs)/2], now); err != nil {
		return empty, err
	}
	emptyToo, err := p.readApart(ctx, jobs[len(jobs)/2:], now)
	return cmp.Or(empty, emptyToo), err
}

// readBadRow reads the life cycle of a row that cannot be computed as a whole.
func (p *Planner) readBadRow(ctx context.Context, j *Job, now time.Time) (emptyView, error) {
	// The error may have been the snapshot's: a function found a rewritten table empty.
	empty, err := p.snapshot(ctx, func(s *source.Snapshot) (string, error) { return p.fill(ctx, s, []*Job{j}, now) })
	fault := &Fault{Kind: Wrong, Err: source.RowError(err)}
	if fault.Err == nil {
		return empty, err
	} else if source.OfTheSchema(err) {
		fault.Kind = Busy
	}
	var person *source.Person
	for _, less := range []func(*source.Snapshot) (*source.Snapshot, error){ // each computes less of the row than the last
		func(s *source.Snapshot) (*source.Snapshot, error) { return s, nil },
		func(s *source.Snapshot) (*source.Snapshot, error) { return s.EndsOnly(), nil },
		func(s *source.Snapshot) (*source.Snapshot, error) { return s.InterceptEnds(ctx, j.Subject) },
	} {
		empty, err = p.snapshot(ctx, func(s *source.Snapshot) (_ string, err error) {
			if s, err = less(s); err != nil {
				return "", err
			}
			if person, err = j.readLife(ctx, s, now); err != nil {
				return "", err
			}
			return s.EmptyView(ctx, j.wanted.life.GoneAt.IsZero(), true)
		})
		if source.RowError(err) == nil {
			break
		}
	}
	if err != nil && source.RowError(err) == nil {
		return empty, err
	}
	if err != nil {
		fault.Err = fmt.Errorf("%w. Not even their dates can be read, which may be cured by declaring the view's functions STABLE", fault.Err)
	}
	p.endIfClear(j, person, fault, now)
	return empty, nil
}

// readLife returns the facts of the subject's life and no more, also if it has left the view; or nil.
func (j *Job) readLife(ctx context.Context, s *source.Snapshot, now time.Time) (*source.Person, error) {
	j.forgetRow()
	people, err := s.Lives(ctx, []string{j.Subject})
	if err != nil {
		return nil, err
	} else if people[j.Subject] != nil || j.Known.State == "" {
		return people[j.Subject], nil
	}
	leaver := j.leave(now)
	if err := s.ApplyRules(ctx, []source.Leaver{leaver}); err != nil {
		return nil, err
	}
	return &source.Person{Facts: *leaver.Facts}, nil
}

// snapshot calls read with one in which no table is half reloaded. A view that is
// wholly empty is left to the brake, so that an operator can say that it is meant to be.
func (p *Planner) snapshot(ctx context.Context, read func(*source.Snapshot) (emptyName string, err error)) (empty emptyView, err error) {
	for end := time.Now().Add(source.Patience); ; {
		var table string
		err = p.View.Read(ctx, func(s *source.Snapshot) (err error) {
			if empty.name, err = read(s); err == nil {
				empty.anybody = s.IsMain(empty.name)
				table, err = s.Reloading(ctx)
			}
			return err
		})
		suspect := false
		if err == nil && empty.name != "" {
			suspect, err = p.View.ShouldHaveRows(ctx, empty.name)
		}
		if err != nil || table == "" || suspect {
			empty.anybody = empty.anybody || suspect && table != ""
			return empty, err
		}
		ended, err := p.Ledger.EndReloads(ctx)
		if err != nil {
			return empty, err
		} else if ended {
			continue
		}
		deadline, limited := ctx.Deadline()
		if time.Now().After(end) || limited && time.Until(deadline) < 2*reloadPoll {
			return empty, fmt.Errorf("%s was truncated, and is being loaded again; %w", table, postgres.ErrGaveWay)
		}
		rest(ctx, nil, reloadPoll)
	}
}

// Inspect returns the error that any batch would meet in the views now, or the name of a view that is wholly empty.
func (p *Planner) Inspect(ctx context.Context) (emptyName string, err error) {
	if err := p.View.Check(ctx); err != nil {
		return "", fmt.Errorf("read %s: %w", p.Target.View, err)
	}
	empty, err := p.read(ctx, nil, p.Now())
	return empty.name, err
}

func (j *Job) forgetRow() {
	j.Err, j.State, j.Row, j.Groups, j.LockOnly, j.wanted = nil, "", nil, nil, false, wanted{life: j.Known.Life}
}

func (p *Planner) fill(ctx context.Context, s *source.Snapshot, jobs []*Job, now time.Time) (emptyName string, err error) {
	people, err := s.People(ctx, subjectsOf(jobs))
	if err != nil {
		return "", err
	}

	seen := now
	if today := p.Now(); today.Before(now) { // a plan for a later date: whoever is missing is missing already
		seen = today
	}
	var present, gone []*Job
	var leavers []source.Leaver
	for _, j := range jobs {
		j.forgetRow()
		switch person := people[j.Subject]; {
		case person != nil && p.unusable(j, person, now):
			p.endIfClear(j, person, &Fault{Kind: Wrong, Err: person.Err}, now)
		case person != nil && s.GroupsProblem() != nil: // all but leavers wait until it is mended
			p.endIfClear(j, person, &Fault{Kind: Busy, Err: s.GroupsProblem()}, now)
		case person != nil:
			j.Row = person.Row
			j.wanted.life = ledger.Life{Login: fields.Text(j.Row[p.Target.LoginColumn]), EndsAt: person.Facts.End, RuleInput: person.RuleInput}
			facts := j.withExceptions(person.Facts)
			j.follow(p.Target.Policy.Decide(facts, now), facts, now)
			j.Row[fields.State] = string(j.State)
			present = append(present, j)
		case j.Known.State != "":
			gone, leavers = append(gone, j), append(leavers, j.leave(seen))
		}
	}
	if err := s.ApplyRules(ctx, leavers); err != nil {
		return "", err
	}
	for i, j := range gone {
		j.follow(p.Target.Policy.Decide(*leavers[i].Facts, now), *leavers[i].Facts, now)
		// Somebody whom a mistake hides still reaches the end that they had, which no rejection was about.
		if end := j.wanted.life.EndsAt; !end.IsZero() {
			j.wanted.ending += ", otherwise " + string(p.Target.Policy.Decide(lifecycle.Facts{End: end, Gone: true}, now).State)
		}
	}

	if err := fillGroups(ctx, s, present); err != nil {
		return "", err
	}
	// In this snapshot, and not when a removal turns up: by then a reload may have refilled the view.
	return s.EmptyView(ctx, len(people) > 0, anyGroup(present))
}

func anyGroup(jobs []*Job) bool {
	return slices.ContainsFunc(jobs, func(j *Job) bool { return len(j.Groups) > 0 })
}

// unusable reports whether the row's fault keeps it from being delivered.
// A DISABLE_FLG that cannot be read does not, once the dates have ended the account.
func (p *Planner) unusable(j *Job, person *source.Person, now time.Time) bool {
	return person.Err != nil &&
		(errors.Is(person.Err, source.ErrSeveralRows) || !p.Target.Policy.Decide(j.withExceptions(person.Facts), now).OwnState().Removed())
}

// endIfClear fails a job whose row cannot be used, unless all of the person's
// rows say that the account is over, or it is blocked. It is then ended as if the person
// had left the view, and fails afterwards. Person is nil if not even the dates can be read.
func (p *Planner) endIfClear(j *Job, person *source.Person, fault error, now time.Time) {
	switch j.Err = fault; {
	case j.Known.State == "", person == nil && !j.Blocked:
		return
	case person == nil:
		known := lifecycle.Verdict{State: j.Known.OwnState(), GraceEnd: j.Known.GraceEnds, Due: j.Known.DueAt}
		j.Err, j.wanted.flaw = nil, fault
		j.follow(known.Blocked(), lifecycle.Facts{Blocked: true}, now)
		return
	}
	facts := append([]lifecycle.Facts{person.Facts}, person.Others...)
	for i := range facts {
		facts[i] = j.withExceptions(facts[i])
	}
	switch verdict := p.Target.Policy.DecideAll(facts, now); {
	case verdict.State.Removed():
		j.Err, j.wanted.flaw = nil, fault
		j.follow(verdict, facts[0], now)
	case !verdict.Due.IsZero():
		j.wanted.life.DueAt = verdict.Due
	}
}

func fillGroups(ctx context.Context, s *source.Snapshot, jobs []*Job) error {
	rows := make([]fields.Row, len(jobs))
	for i, j := range jobs {
		rows[i] = j.Row
	}
	groups, err := s.Groups(ctx, rows)
	if err != nil {
		return err
	}
	for i, j := range jobs {
		j.Groups = groups[i]
	}
	return nil
}

// leave ends a known subject that is not in the view: when that was first seen,
// or at its remembered end if that is earlier.
func (j *Job) leave(now time.Time) source.Leaver {
	life := &j.wanted.life
	if life.GoneAt.IsZero() {
		life.GoneAt = now
	}
	facts := new(j.withExceptions(lifecycle.Facts{End: life.GoneAt, Gone: true, Was: j.formerState()}))
	if !life.EndsAt.IsZero() && life.EndsAt.Before(facts.End) {
		facts.End = life.EndsAt
	}
	if arrival := j.arrival(now); arrival != "" && !j.work.BySource && !j.due {
		facts.Flagged, j.wanted.letGo = true, arrival == adopted
	}
	return source.Leaver{RuleInput: life.RuleInput, Facts: facts}
}

func (j *Job) follow(verdict lifecycle.Verdict, facts lifecycle.Facts, now time.Time) {
	life := &j.wanted.life
	j.State, life.State, life.GraceEnds, life.DueAt = verdict.State, verdict.State, verdict.GraceEnd, verdict.Due
	life.Unblocked, j.wanted.own, j.wanted.facts = verdict.Unblocked, verdict.OwnState(), facts
	j.LockOnly = j.Row == nil && verdict.Unblocked != "" && !verdict.Unblocked.Removed()
	j.wanted.ending = fmt.Sprintf("flagged %t, gone %t", facts.Flagged, facts.Gone)
	if !verdict.GraceEnd.IsZero() && !verdict.GraceEnd.After(now) {
		j.wanted.ending += ", grace over " + verdict.GraceEnd.UTC().Format(time.DateOnly)
	}
}
