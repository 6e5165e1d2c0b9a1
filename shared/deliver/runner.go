package deliver

import (
	"context"
	"errors"
	"maps"
	"slices"
	"sync"
	"time"

	"golang.org/x/sync/errgroup"

	"varco/shared/ledger"
)

const (
	// Lanes is how many batches a [Runner] works on at once. One lane takes live
	// changes only, so that a password change never waits behind a reload.
	Lanes = 3
	// localBatch is bounded by PostgreSQL's lock table, in which each subject takes a slot; see [MostBatches].
	localBatch = 200
	// restTime is how long an idle lane waits before it looks for retries that have come due.
	restTime = 250 * time.Millisecond
)

// A Runner feeds a worker straight from the ledger, where there is no queue.
type Runner struct {
	Worker *Worker
	// Progress, if set, is called after each batch, from several goroutines.
	Progress func(Report)
	// Failed, if set, is told likewise of each error that [Runner.Serve] outlasts.
	Failed func(error)
	// Seats, if set, are shared with the other runners in the process.
	Seats *Seats
	// Grace is how long a batch that has begun may go on after the context has ended.
	Grace time.Duration

	mu    sync.Mutex
	taken map[string]bool // the subjects that this process is working on

	wakeMu sync.Mutex
	wakeUp chan struct{} // closed and replaced to wake the lanes
}

// NewRunner returns a runner for worker.
func NewRunner(worker *Worker) *Runner {
	return &Runner{Worker: worker, taken: map[string]bool{}, wakeUp: make(chan struct{})}
}

// Wake says that there are new deliveries.
func (r *Runner) Wake() {
	r.wakeMu.Lock()
	defer r.wakeMu.Unlock()
	close(r.wakeUp)
	r.wakeUp = make(chan struct{})
}

func (r *Runner) woken() <-chan struct{} {
	r.wakeMu.Lock()
	defer r.wakeMu.Unlock()
	return r.wakeUp
}

// Serve works until ctx ends. It outlasts any failure of the database or the target.
func (r *Runner) Serve(ctx context.Context) {
	var lanes sync.WaitGroup
	for lane := range Lanes {
		lanes.Go(func() {
			var unrecorded []string
			for failures := 0; ctx.Err() == nil; {
				woken := r.woken()
				subjects, err := r.step(ctx, lane, unrecorded)
				switch {
				case err != nil && ctx.Err() == nil:
					r.Worker.Log.ErrorContext(ctx, "batch not recorded", "target", r.Worker.Target.Name, "error", err)
					if r.Failed != nil {
						r.Failed(err)
					}
					// Its locks may have been lost while it wrote, and another worker may
					// have closed its deliveries meanwhile: only another look is safe.
					unrecorded = subjects
					rest(ctx, nil, backOff(min(failures, 3))/2)
					failures++
				case len(subjects) == 0:
					rest(ctx, woken, restTime)
					fallthrough
				default:
					unrecorded, failures = nil, 0
				}
			}
		})
	}
	lanes.Wait()
}

// Drain works until nothing is due. It does not wait out a back-off.
func (r *Runner) Drain(ctx context.Context) error {
	var lanes errgroup.Group
	for lane := range Lanes {
		lanes.Go(func() error {
			for {
				// Nothing live is arriving, so no lane need be kept free.
				if subjects, err := r.step(ctx, lane+1, nil); err != nil || len(subjects) == 0 {
					return err
				}
			}
		})
	}
	return lanes.Wait()
}

// step delivers one batch and returns its subjects: those given, or some that are due.
func (r *Runner) step(ctx context.Context, lane int, subjects []string) (_ []string, err error) {
	var bulk bool
	if subjects == nil {
		if subjects, bulk, err = r.take(ctx, lane > 0); err != nil || len(subjects) == 0 {
			return nil, err
		}
		defer r.giveBack(subjects)
	}
	leave, err := r.Seats.take(ctx, bulk)
	if err != nil {
		return nil, err
	}
	ctx, cancel := outlasting(ctx, r.Grace)
	defer cancel()
	report, err := r.Worker.Deliver(ctx, subjects)
	if leave(); err != nil {
		return subjects, err
	}
	if r.Progress != nil {
		r.Progress(report)
	}
	if i := slices.IndexFunc(report.Outcomes, func(o *ledger.Outcome) bool { return o.Unrecorded != nil }); i >= 0 {
		return nil, errors.Join(errors.New("an outcome was not recorded"), report.Outcomes[i].Unrecorded)
	}
	return subjects, nil
}

// outlasting returns a context that ends a while after parent.
func outlasting(parent context.Context, while time.Duration) (context.Context, context.CancelFunc) {
	ctx, cancel := context.WithCancel(context.WithoutCancel(parent))
	forget := context.AfterFunc(parent, func() {
		rest(ctx, nil, while)
		cancel()
	})
	return ctx, func() {
		forget()
		cancel()
	}
}

// take returns due subjects that no other lane has: live ones if there are any.
// A probe counts as bulk, so that dead targets cannot take all the seats.
func (r *Runner) take(ctx context.Context, mayTakeBulk bool) (subjects []string, bulk bool, err error) {
	r.mu.Lock()
	defer r.mu.Unlock()
	ctx, cancel := context.WithTimeout(ctx, 15*time.Second)
	defer cancel()
	book, target := r.Worker.Ledger, r.Worker.Target.Name
	switch health, err := book.Health(ctx, target); {
	case err != nil, health.Paused, health.Down() && (!health.ProbeDue || len(r.taken) > 0):
		return nil, false, err
	case health.Down():
		probe, found, err := book.NextProbe(ctx, target)
		if !found {
			return nil, false, err
		}
		r.taken[probe.Subject] = true
		return []string{probe.Subject}, true, nil
	}
	except := slices.Collect(maps.Keys(r.taken))
	subjects, err = book.Ready(ctx, target, false, r.Worker.batchSize(), except)
	if err == nil && len(subjects) == 0 && mayTakeBulk {
		bulk = true
		subjects, err = book.Ready(ctx, target, true, r.Worker.batchSize(), except)
	}
	for _, subject := range subjects {
		r.taken[subject] = true
	}
	return subjects, bulk, err
}

func (r *Runner) giveBack(subjects []string) {
	r.mu.Lock()
	defer r.mu.Unlock()
	for _, subject := range subjects {
		delete(r.taken, subject)
	}
}

// rest waits for a while, or until ctx ends or woken is closed.
func rest(ctx context.Context, woken <-chan struct{}, most time.Duration) {
	select {
	case <-ctx.Done():
	case <-woken:
	case <-time.After(most):
	}
}
