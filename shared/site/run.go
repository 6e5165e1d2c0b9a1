package site

import (
	"context"
	"errors"
	"slices"
	"sync"
	"time"

	"varco/shared/config"
	"varco/shared/deliver"
	"varco/shared/ledger"
	"varco/shared/reconcile"
)

const (
	// poll is the dispatcher's rest. Polling spares the application's commits the
	// database-wide lock that NOTIFY would make them take.
	poll = 50 * time.Millisecond
	// clockPoll is how often due accounts and requested reconciles are looked for.
	clockPoll = 15 * time.Second
	// findingsPoll is how often the log is told of findings.
	findingsPoll = time.Minute
)

// start makes this process one that delivers to targets, until leave is called.
func (s *Site) start(ctx context.Context, targets []*Target, progress func(deliver.Report)) (runners []*deliver.Runner, leave func(), err error) {
	if err := s.mayStart(ctx, targets); err != nil {
		return nil, nil, err
	}
	present, leave := s.attend(ctx)
	if runners, err = s.runners(ctx, targets, present, progress); err != nil {
		leave()
		return nil, nil, err
	}
	return runners, leave, nil
}

// runners returns a runner for each target. A new process tries everything at
// once, whatever was backing off or had been sent to a queue before it.
func (s *Site) runners(ctx context.Context, targets []*Target, p *presence, progress func(deliver.Report)) ([]*deliver.Runner, error) {
	seats := deliver.NewSeats()
	runners := make([]*deliver.Runner, len(targets))
	for i, t := range targets {
		if err := s.Ledger.Reclaim(ctx, t.Name); err != nil {
			return nil, err
		}
		runners[i] = deliver.NewRunner(t.Worker)
		runners[i].Seats = seats
		runners[i].Progress = func(report deliver.Report) {
			if p.note(ctx, t.Name); progress != nil {
				progress(report)
			}
		}
	}
	return runners, nil
}

// mayStart refuses settings that fit no target's views. While some fit, the
// others are down until they are mended, and the findings say so.
func (s *Site) mayStart(ctx context.Context, targets []*Target) error {
	if err := s.Ready(ctx); err != nil {
		return err
	}
	var problems config.Problems
	for _, t := range targets {
		found, broken := errors.AsType[config.Problems](t.View.Check(ctx))
		if !broken || t.View.Prepare(ctx) == nil { // without its groups view, it can still end leavers
			return nil
		}
		problems = append(problems, found...)
	}
	return problems.Err()
}

// Run is the dispatcher, the notifier and the targets' workers in one process,
// until ctx ends. Once it has started, it outlasts any failure of a server.
func (s *Site) Run(ctx context.Context, targets []*Target) error {
	runners, leave, err := s.start(ctx, targets, nil)
	if err != nil {
		return err
	}
	defer leave()
	var parts sync.WaitGroup
	repeat := func(what string, rest time.Duration, step func() error) {
		parts.Go(func() {
			for ctx.Err() == nil {
				wait := rest
				if err := step(); err != nil && ctx.Err() == nil {
					s.Log.ErrorContext(ctx, what+" failed", "error", err)
					wait = max(rest, time.Second)
				}
				_ = sleep(ctx, wait)
			}
		})
	}
	dispatcher := s.Dispatcher(nil, poll)
	dispatcher.FannedOut = func() {
		for _, r := range runners {
			r.Wake()
		}
	}
	repeat("dispatcher", 0, func() error {
		_, err := dispatcher.Run(ctx, time.Minute)
		return err
	})
	repeat("notifier", clockPoll, func() error {
		ctx, cancel := context.WithTimeout(ctx, time.Minute)
		defer cancel()
		_, err := s.Notifier().Run(ctx)
		return err
	})
	var logged []Finding
	repeat("looking for findings", findingsPoll, func() (err error) {
		logged, err = s.logFindings(ctx, targets, logged)
		return err
	})
	for i, t := range targets {
		parts.Go(func() { runners[i].Serve(ctx) })
		repeat("reconcile of "+t.Name, clockPoll, func() error { return s.resume(ctx, t, 15*time.Minute) })
	}
	parts.Wait()
	return nil
}

// logFindings logs the findings that have come or gone since those given, and returns the present ones.
func (s *Site) logFindings(ctx context.Context, targets []*Target, before []Finding) ([]Finding, error) {
	ctx, cancel := context.WithTimeout(ctx, findingsPoll)
	defer cancel()
	status, err := s.Status(ctx, targets)
	if err != nil {
		return before, err
	}
	for _, f := range status.Findings {
		if !slices.ContainsFunc(before, f.isLike) {
			s.LogFinding(ctx, f)
		}
	}
	for _, f := range before {
		if !slices.ContainsFunc(status.Findings, f.isLike) {
			s.Log.InfoContext(ctx, "finding ended", "kind", f.Kind, "target", f.Target)
		}
	}
	return status.Findings, nil
}

// resume does a reconcile that was asked for, or left unfinished. After most, it leaves the rest to the next call.
func (s *Site) resume(ctx context.Context, t *Target, most time.Duration) error {
	s.reconciling.Lock()
	defer s.reconciling.Unlock()
	ctx, cancel := context.WithTimeout(ctx, most)
	defer cancel()
	_, err := t.Reconciler.Run(ctx, reconcile.Options{Resume: true})
	if errors.Is(err, ledger.ErrReconciling) {
		return nil
	}
	return err
}

// RunUntilIdle does all the work that can be done now. It does not wait out a
// back-off: [Site.Status] tells what is left. Progress, if not nil, is called
// after each batch, from several goroutines.
func (s *Site) RunUntilIdle(ctx context.Context, targets []*Target, progress func(deliver.Report)) error {
	runners, leave, err := s.start(ctx, targets, progress)
	if err != nil {
		return err
	}
	defer leave()
	if _, err := s.Notifier().Run(ctx); err != nil {
		return err
	}
	unreconciled := make([]error, len(targets))
	for {
		if _, err := s.Dispatcher(nil, 0).Run(ctx, 0); err != nil {
			return err
		}
		var drains sync.WaitGroup
		errs := make([]error, len(targets))
		for i, t := range targets {
			drains.Go(func() {
				if errs[i] = runners[i].Drain(ctx); errs[i] == nil && unreconciled[i] == nil {
					unreconciled[i] = s.resume(ctx, t, 24*time.Hour)
				}
			})
		}
		drains.Wait()
		if err := errors.Join(errs...); err != nil {
			return err
		}
		status, err := s.backlog(ctx, targets)
		if err != nil {
			return err
		}
		if status.Intake.New > 0 {
			continue
		}
		// What has never been tried, on a target that works, is locked by another process.
		if !slices.ContainsFunc(status.Targets, func(t ledger.Status) bool { return t.Waiting > 0 && !t.Paused && !t.Down() }) {
			return errors.Join(unreconciled...)
		}
		if err := sleep(ctx, 200*time.Millisecond); err != nil {
			return err
		}
	}
}

func sleep(ctx context.Context, d time.Duration) error {
	select {
	case <-ctx.Done():
	case <-time.After(d):
	}
	return ctx.Err()
}
