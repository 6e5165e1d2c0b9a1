package deliver

import (
	"context"

	"golang.org/x/sync/semaphore"
)

const (
	// MostBatches is how many batches a process works on at once, however many
	// targets it has. Each takes two connections and up to 300 of PostgreSQL's
	// locks, of which the application has the rest: 100 and 6,400 by default.
	MostBatches = 9
	// mostBulk leaves the others to live changes.
	mostBulk = 6
)

// Seats keep the runners that share them to [MostBatches]. A target has [Lanes]
// of them at most, so one that is slow leaves the others room. Nil is no limit.
type Seats struct{ all, bulk *semaphore.Weighted }

// NewSeats returns a process's seats.
func NewSeats() *Seats {
	return &Seats{all: semaphore.NewWeighted(MostBatches), bulk: semaphore.NewWeighted(mostBulk)}
}

// take waits for a seat.
func (s *Seats) take(ctx context.Context, bulk bool) (leave func(), err error) {
	if s == nil {
		return func() {}, nil
	}
	var bulkSeats int64
	if bulk {
		bulkSeats = 1
		if err := s.bulk.Acquire(ctx, 1); err != nil {
			return nil, err
		}
	}
	if err := s.all.Acquire(ctx, 1); err != nil {
		s.bulk.Release(bulkSeats)
		return nil, err
	}
	return func() {
		s.all.Release(1)
		s.bulk.Release(bulkSeats)
	}, nil
}
