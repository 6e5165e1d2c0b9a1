package site

import (
	"cmp"
	"context"
	"errors"
	"slices"
	"sync"
	"time"

	"varco/shared/config"
	"varco/shared/deliver"
	"varco/shared/ledger"
	"varco/shared/metrics"
	"varco/shared/reconcile"
)

const (
	// poll is the dispatcher's rest. Polling spares the application's commits the
	// database-wide lock that NOTIFY would make them take.
	poll = 50 * time.Millisecond
	// clockPoll is how often due accounts and requested reconciles are looked for.
	clockPoll = 15 * time.Second
	// mailPoll is how often notices are looked for.
	mailPoll = time.Second
	// stopTime is how long the batches under way may take to finish, once [Site.Run] is to end.
	stopTime = 5 * time.Second
)

// start makes this process one that delivers to targets, until leave is called.
func (s *Site) start(ctx context.Context, targets []*Target, progress func(deliver.Report)) (runners []*deliver.Runner, leave func(), err error) {
	if err := s.mayStart(ctx, targets); err != nil {
		return nil, nil, err
	}
	if err := s.ScheduleReconciles(ctx, targets); err != nil {
		return nil, nil, err
	}
	if err := s.Mail.Reclaim(ctx, Names(targets)); err != nil {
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
			s.Metrics.Target(t.Name, metrics.Values{metrics.AccountsWritten: report.Written()})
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

// Run is the dispatcher, the notifier, the reconciler and the targets' workers in one
// process, until ctx ends. Once it has started, it outlasts any failure of a server.
func (s *Site) Run(ctx context.Context, targets []*Target) error {
	wait, err := s.Start(ctx, targets)
	if err == nil {
		wait()
	}
	return err
}

// Start is [Site.Run] that returns once the work has begun. After ctx has ended, wait returns when the work has.
func (s *Site) Start(ctx context.Context, targets []*Target) (wait func(), err error) {
	runners, leave, err := s.start(ctx, targets, nil)
	if err != nil {
		return nil, err
	}
	var parts sync.WaitGroup
	repeat := func(what string, rest time.Duration, step func(context.Context) error) {
		parts.Go(func() { s.repeat(ctx, what, rest, step) })
	}
	dispatcher := s.Dispatcher(nil, poll)
	dispatcher.FannedOut = func() {
		for _, r := range runners {
			r.Wake()
		}
	}
	repeat("dispatcher", 0, func(ctx context.Context) error {
		run, err := dispatcher.Run(ctx, time.Minute)
		s.Metrics.Stack(metrics.Values{metrics.DispatcherRuns: succeeded(err), metrics.ChangesTaken: run.Changes})
		s.noteTrouble(err)
		return err
	})
	repeat("notifier", clockPoll, func(ctx context.Context) error {
		ctx, cancel := context.WithTimeout(ctx, time.Minute)
		defer cancel()
		run, err := s.Notifier().Run(ctx)
		s.Metrics.Stack(metrics.Values{metrics.NotifierRuns: succeeded(err), metrics.AccountsDue: run.Changes})
		s.noteTrouble(err)
		return err
	})
	repeat("sending of notices", mailPoll, func(ctx context.Context) error { return s.SendNotices(ctx, targets, s.Metrics) })
	started, rest := s.Now(), min(clockPoll, cmp.Or(s.Config.Schedule.Every/4, clockPoll))
	for i, t := range targets {
		runners[i].Grace, runners[i].Failed = stopTime, s.noteTrouble
		parts.Go(func() { runners[i].Serve(ctx) })
		repeat("reconcile of "+t.Name, rest, func(ctx context.Context) error { return s.reconcileIfDue(ctx, t, started) })
	}
	return func() {
		parts.Wait()
		leave()
	}, nil
}

// SendNotices sends those of the targets' that are due, and counts them. A mail server that is down is a finding, and no error.
func (s *Site) SendNotices(ctx context.Context, targets []*Target, counter metrics.Recorder) error {
	sent, err := s.Mail.Send(ctx, Names(targets))
	if sent > 0 {
		counter.Stack(metrics.Values{metrics.NoticesSent: sent})
	}
	return err
}

func succeeded(err error) int {
	if err != nil {
		return 0
	}
	return 1
}

// repeat calls step until ctx ends, and logs its errors.
func (s *Site) repeat(ctx context.Context, what string, rest time.Duration, step func(context.Context) error) {
	for ctx.Err() == nil {
		wait := rest
		if err := step(ctx); err != nil && ctx.Err() == nil {
			s.Log.ErrorContext(ctx, what+" failed", "error", err)
			wait = max(rest, time.Second)
		}
		_ = sleep(ctx, wait)
	}
}

// resume does a reconcile that was asked for, or left unfinished. After most, it leaves the rest to the next call.
func (s *Site) resume(ctx context.Context, t *Target, most time.Duration) error {
	s.reconciling.Lock()
	defer s.reconciling.Unlock()
	ctx, cancel := context.WithTimeout(ctx, most)
	defer cancel()
	result, err := t.Reconciler.Run(ctx, reconcile.Options{Resume: true})
	switch {
	case errors.Is(err, ledger.ErrReconciling):
		return nil
	case err == nil && result.Ran:
		s.LogReconcile(ctx, result)
	}
	return err
}

// LogReconcile writes what a reconcile has found to the site's log.
func (s *Site) LogReconcile(ctx context.Context, result reconcile.Result) {
	s.Log.InfoContext(ctx, "reconcile", "target", result.Target, "finished", result.Finished,
		"compared", result.Compared, "drifted", result.Drifted, "queued", result.Queued, "orphans", result.Orphans)
	for _, shared := range result.SharedLogins {
		s.Log.WarnContext(ctx, "several people have one login", "target", result.Target, "login", shared.Login, "entries", shared.Entries)
	}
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
			return errors.Join(append(unreconciled, s.SendNotices(ctx, targets, s.Metrics))...)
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
