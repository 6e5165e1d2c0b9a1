package deliver

import (
	"context"
	"fmt"
	"io"
	"iter"
	"slices"
	"strings"
	"sync"
	"time"

	"varco/shared/internal/sift"
)

const (
	// A sweep works on one page of subjects, and has the database read so many more meanwhile.
	pageSize, pagesAhead = 500, 2
	// worthASurvey is how many subjects a sweep asks the target about, before it reads once what they all share.
	worthASurvey = 100
)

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
	jobs, err := p.peek(ctx, subjects, now)
	if err != nil {
		return jobs, err
	}
	return jobs, p.faultOfAll(jobs)
}

func (p *Planner) peek(ctx context.Context, subjects []string, now time.Time) ([]*Job, error) {
	work, err := p.Ledger.Peek(ctx, p.Target.Name, subjects)
	if err != nil {
		return nil, err
	}
	jobs := p.newJobs(work, now)
	_, err = p.read(ctx, jobs, now)
	return jobs, err
}

// faultOfAll returns what everybody meets, and no change of a row will mend. That is the view's.
func (p *Planner) faultOfAll(jobs []*Job) error {
	if len(jobs) > 1 && !slices.ContainsFunc(jobs, func(j *Job) bool { return !Busy.Is(j.Wrong()) }) {
		return fmt.Errorf("read %s: %w", p.Target.View, jobs[0].Wrong())
	}
	return nil
}

// Sweep plans for subjects as a worker would at now, without locks or writes,
// and calls visit with each page, in order. It ends with the first error.
func (p *Planner) Sweep(ctx context.Context, subjects []string, now time.Time, visit func([]*Job) error) error {
	return (&sweep{Planner: p, now: now, visit: visit}).run(ctx, subjects)
}

// SweepPast is a sweep of sorted subjects that seals the jobs which need nothing, and passes over those that were sealed before.
func (p *Planner) SweepPast(ctx context.Context, shortcut *Shortcut, subjects []string, now time.Time, visit func([]*Job) error) error {
	return (&sweep{Planner: p, now: now, visit: visit, shortcut: *shortcut}).run(ctx, subjects)
}

// Describe is a sweep that also writes the plans to w as LDIF.
func (p *Planner) Describe(ctx context.Context, w io.Writer, subjects []string, now time.Time, visit func([]*Job) error) error {
	return (&sweep{Planner: p, now: now, visit: visit, ldif: w}).run(ctx, subjects)
}

// A sweep is one pass over many subjects.
type sweep struct {
	*Planner
	now      time.Time
	visit    func([]*Job) error
	ldif     io.Writer // nil if the plans are not described
	shortcut Shortcut

	session Session
	planned int // how many subjects it has planned for
}

func (s *sweep) run(ctx context.Context, subjects []string) (err error) {
	if err := s.View.Check(ctx); err != nil { // a worker makes do without a groups view, and a plan for everybody cannot
		return fmt.Errorf("read %s: %w", s.Target.View, err)
	}
	if s.session, err = s.Connector.Open(ctx); err != nil {
		return err
	}
	defer s.session.Close()
	for jobs, err := range s.pages(ctx, subjects) {
		if err == nil {
			err = s.page(ctx, jobs)
		}
		if err != nil {
			return err
		}
	}
	return s.describe(ctx, nil)
}

// pages yields the subjects' jobs in order. The database reads the next ones while the target is asked about these.
func (s *sweep) pages(ctx context.Context, subjects []string) iter.Seq2[[]*Job, error] {
	return func(yield func([]*Job, error) bool) {
		var reads sync.WaitGroup
		defer reads.Wait()
		ctx, cancel := context.WithCancel(ctx)
		defer cancel()
		var ahead []func() ([]*Job, error)
		for len(subjects)+len(ahead) > 0 {
			for len(subjects) > 0 && len(ahead) <= pagesAhead {
				page := subjects[:min(pageSize, len(subjects))]
				read := sync.OnceValues(func() ([]*Job, error) { return s.look(ctx, page) })
				reads.Go(func() { _, _ = read() })
				subjects, ahead = subjects[len(page):], append(ahead, read)
			}
			if !yield(ahead[0]()) {
				return
			}
			ahead = slices.Delete(ahead, 0, 1)
		}
	}
}

func (s *sweep) look(ctx context.Context, subjects []string) ([]*Job, error) {
	sealed, err := s.passOver(ctx, subjects)
	switch {
	case err != nil || len(sealed) == len(subjects):
		return sealed, err
	case len(sealed) == 0:
		return s.Look(ctx, subjects, s.now)
	}
	isSealed := func(subject string) bool {
		_, found := slices.BinarySearchFunc(sealed, subject, func(j *Job, subject string) int { return strings.Compare(j.Subject, subject) })
		return found
	}
	others, err := s.peek(ctx, slices.DeleteFunc(slices.Clone(subjects), isSealed), s.now)
	jobs := slices.Concat(sealed, others)
	slices.SortFunc(jobs, func(a, b *Job) int { return strings.Compare(a.Subject, b.Subject) })
	return jobs, err
}

func (s *sweep) page(ctx context.Context, jobs []*Job) error {
	unknown := sift.Where(jobs, func(j *Job) bool { return !j.PassedOver })
	before := s.planned
	s.planned += len(unknown)
	if surveyor, ok := s.session.(Surveyor); ok && before <= worthASurvey && s.planned > worthASurvey {
		if err := surveyor.Survey(ctx); err != nil {
			return err
		}
	}
	if err := s.plan(ctx, s.session, unknown); err != nil {
		return err
	}
	if err := s.brake(ctx, s.session, unknown, s.now, rejections); err != nil {
		return err
	}
	for _, j := range unknown {
		for _, ruling := range j.brake.stops() {
			j.Plan.Warnings = append(j.Plan.Warnings, "an operator rejected a "+ruling.What()+", so it is left out")
		}
	}
	s.shortcut.seal(unknown)
	if err := s.visit(jobs); err != nil {
		return err
	}
	return s.describe(ctx, jobs)
}

func (s *sweep) describe(ctx context.Context, jobs []*Job) error {
	if s.ldif == nil {
		return nil
	}
	return s.session.Describe(ctx, s.ldif, jobs)
}
