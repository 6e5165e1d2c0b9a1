package web

import (
	"errors"
	"sync"

	"varco/shared/deliver"
)

const (
	// silentLimit is how many of a batch's first requests must go unanswered before
	// the service counts as down. Fewer may be records that it hangs on.
	silentLimit = 3
	// refusedLimit is how many refused logins in a row end a batch. More could lock Varco's account.
	refusedLimit = 3
)

// A Watch tells from a batch's answers whether to go on. The zero Watch is ready.
type Watch struct {
	mu       sync.Mutex
	stop     error // of the jobs that are not tried
	silent   int
	answered bool
	refused  int // in a row, in a way that is likely to be the service's fault
}

// Stopped returns the error of whatever is not to be tried any more, or nil.
func (w *Watch) Stopped() error {
	w.mu.Lock()
	defer w.mu.Unlock()
	return w.stop
}

// Note takes in the result of one request, and returns what it means for its job.
func (w *Watch) Note(err error) error {
	w.mu.Lock()
	defer w.mu.Unlock()
	if !errors.Is(err, ErrSilent) && !deliver.Lost.Is(err) {
		w.answered = true
	} else if w.silent++; w.silent >= silentLimit && !w.answered {
		err = &deliver.Fault{Kind: deliver.Down, Err: err}
	}
	switch doubt := deliver.DoubtOf(err); {
	case err == nil:
		w.refused = 0
	case deliver.Down.Is(err):
		w.stop = err
	case doubt != nil && doubt.Suspicion == deliver.Likely:
		if w.refused++; w.refused >= refusedLimit && w.stop == nil {
			w.stop = &deliver.Doubt{Record: deliver.Busy.Errorf("not sent, since those before it were refused; it will be sent again"), Target: doubt.Target}
		}
	}
	return err
}
