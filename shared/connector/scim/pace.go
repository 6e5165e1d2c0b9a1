package scim

import (
	"cmp"
	"context"
	"sync"
	"time"

	"varco/shared/deliver"
)

// stretch is about how much of the service's time a process takes from the ledger at once.
const stretch = 200 * time.Millisecond

// A pace spaces out the requests of all a target's workers. If the ledger
// cannot be written, as by a plan on a standby, it does so for this process alone.
type pace struct {
	target   string
	shared   deliver.Pacer // may be nil
	interval time.Duration // zero if there is no rate

	mu        sync.Mutex
	next, end time.Time // what is left of the stretch that this process has
	resume    time.Time // the end of the pause that the service has asked of it
}

func newPace(target string, rate int, shared deliver.Pacer) *pace {
	p := &pace{target: target, shared: shared}
	if rate > 0 {
		p.interval = time.Second / time.Duration(rate)
	}
	return p
}

// await returns when a request may be made. If that is over patience away, it returns at once, with how far.
func (p *pace) await(ctx context.Context, patience time.Duration) (tooLong time.Duration, _ error) {
	for {
		wait := time.Until(p.turn(ctx))
		if wait > patience {
			return wait, nil
		}
		select {
		case <-ctx.Done():
			return 0, ctx.Err()
		case <-time.After(wait):
		}
		if !p.isPaused() { // as it may have been since the turn was given
			return 0, nil
		}
	}
}

func (p *pace) turn(ctx context.Context) time.Time {
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.next = latest(p.next, p.resume, time.Now()); !p.next.Before(p.end) {
		length, take := stretch, time.Duration(0)
		if p.interval > 0 {
			length = max(stretch.Truncate(p.interval), p.interval)
			take = length
		}
		wait := p.ask(ctx, take, 0)
		p.next = latest(p.next, time.Now().Add(wait))
		p.end = p.next.Add(length)
	}
	turn := p.next
	p.next = p.next.Add(p.interval)
	return turn
}

// pause keeps every worker from the service for a while.
func (p *pace) pause(ctx context.Context, while time.Duration) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.resume = latest(p.resume, time.Now().Add(while))
	p.ask(ctx, 0, while)
}

func (p *pace) isPaused() bool {
	p.mu.Lock()
	defer p.mu.Unlock()
	return p.resume.After(time.Now())
}

func (p *pace) ask(ctx context.Context, take, pause time.Duration) (wait time.Duration) {
	if p.shared != nil {
		ctx, cancel := context.WithTimeout(ctx, 2*time.Second)
		defer cancel()
		wait, _ = p.shared.Pace(ctx, p.target, take, pause)
	}
	return wait
}

func latest(last time.Time, others ...time.Time) time.Time {
	for _, t := range others {
		if t.After(last) {
			last = t
		}
	}
	return last
}

// A window is how many subjects a batch may have. A long pause wastes what a batch has read, so under a
// quota for each minute large ones would read for ever and write nothing. It opens as TCP's does.
type window struct {
	mu      sync.Mutex
	size    int
	wasShut bool
}

const firstWindow = 5

func (w *window) get() int {
	w.mu.Lock()
	defer w.mu.Unlock()
	return cmp.Or(w.size, firstWindow)
}

// passed notes that a batch of this size has been read.
func (w *window) passed(size int) {
	w.mu.Lock()
	defer w.mu.Unlock()
	if w.size = max(cmp.Or(w.size, firstWindow), size+1); !w.wasShut {
		w.size = max(w.size, 2*size)
	}
}

func (w *window) close() {
	w.mu.Lock()
	defer w.mu.Unlock()
	w.size, w.wasShut = 1, true
}
