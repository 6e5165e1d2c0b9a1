package deliver

import (
	"context"
	"fmt"
	"io"
	"slices"
	"time"

	"golang.org/x/sync/errgroup"
)

// pageSize is how many subjects a sweep holds at a time, twice over.
const pageSize = 500

// Everybody returns, in order, the subjects that are in the view, have an account, or have left a failure or a decision behind.
func (p *Planner) Everybody(ctx context.Context) ([]string, error) {
	inView, err := p.View.Subjects(ctx)
	if err != nil {
		return nil, fmt.Errorf("read %s: %w", p.Target.View, err)
	}
	known, err := p.Ledger.Subjects(ctx, p.Target.Name)
	if err != nil {
		return nil, err
	}
	unsettled, err := p.Ledger.Unsettled(ctx, p.Target.Name)
	if err != nil {
		return nil, err
	}
	subjects := slices.Concat(inView, known, unsettled)
	slices.Sort(subjects)
	return slices.Clone(slices.Compact(subjects)), nil
}

// Look returns the subjects' jobs as far as the database alone can tell: with no plan.
func (p *Planner) Look(ctx context.Context, subjects []string, now time.Time) ([]*Job, error) {
	work, err := p.Ledger.Peek(ctx, p.Target.Name, subjects)
	if err != nil {
		return nil, err
	}
	jobs := newJobs(work, now)
	if _, err = p.read(ctx, jobs, now); err != nil {
		return jobs, err
	}
	// What everybody meets, and no change of a row will mend, is the view's.
	if len(jobs) > 1 && !slices.ContainsFunc(jobs, func(j *Job) bool { return !Busy.Is(j.Wrong()) }) {
		return jobs, fmt.Errorf("read %s: %w", p.Target.View, jobs[0].Wrong())
	}
	return jobs, nil
}

// Sweep plans for subjects as a worker would at now, without locks or writes,
// and calls visit with each page, in order. It ends with the first error.
func (p *Planner) Sweep(ctx context.Context, subjects []string, now time.Time, visit func([]*Job) error) error {
	return p.sweep(ctx, subjects, now, func(_ Session, jobs []*Job) error { return visit(jobs) }, nil)
}

// Describe is a sweep that also writes the plans to w as LDIF.
func (p *Planner) Describe(ctx context.Context, w io.Writer, subjects []string, now time.Time, visit func([]*Job) error) error {
	return p.sweep(ctx, subjects, now, func(session Session, jobs []*Job) error {
		if err := visit(jobs); err != nil {
			return err
		}
		return session.Describe(ctx, w, jobs)
	}, func(session Session) error { return session.Describe(ctx, w, nil) })
}

func (p *Planner) sweep(ctx context.Context, subjects []string, now time.Time, visit func(Session, []*Job) error, last func(Session) error) error {
	if err := p.View.Check(ctx); err != nil { // a worker makes do without a groups view, and a plan for everybody cannot
		return fmt.Errorf("read %s: %w", p.Target.View, err)
	}
	session, err := p.Connector.Open(ctx)
	if err != nil {
		return err
	}
	defer session.Close()
	if surveyor, ok := session.(Surveyor); ok && len(subjects) > pageSize/5 {
		if err := surveyor.Survey(ctx); err != nil {
			return err
		}
	}

	// The database reads the next page while the target is asked about this one.
	pages := make(chan []*Job)
	group, both := errgroup.WithContext(ctx)
	group.Go(func() error {
		defer close(pages)
		for page := range slices.Chunk(subjects, pageSize) {
			jobs, err := p.Look(both, page, now)
			if err != nil {
				return err
			}
			select {
			case pages <- jobs:
			case <-both.Done():
				return both.Err()
			}
		}
		return nil
	})
	group.Go(func() error {
		for jobs := range pages {
			if err := p.plan(ctx, session, jobs); err != nil {
				return err
			}
			if err := p.brake(ctx, session, jobs, now, rejections); err != nil {
				return err
			}
			for _, j := range jobs {
				for _, ruling := range j.brake.stops() {
					j.Plan.Warnings = append(j.Plan.Warnings, "an operator rejected a "+ruling.What()+", so it is left out")
				}
			}
			if err := visit(session, jobs); err != nil {
				return err
			}
		}
		return nil
	})
	if err := group.Wait(); err != nil || last == nil {
		return err
	}
	return last(session)
}
