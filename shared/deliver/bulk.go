package deliver

import (
	"context"
	"fmt"
	"slices"
	"time"

	"varco/shared/ledger"
)

const (
	// leastBatch is what a queue gives a worker at once.
	leastBatch = 10
	// bulkBatchTime is about how long a bulk batch should take. Slow hashes or a slow
	// target would otherwise make one of 200 outlast its function, time after time.
	bulkBatchTime = 2 * time.Second
)

// BulkBatch returns how many subjects each of so many bulk batches, all at work at
// once, may have. Together they take no more of PostgreSQL's locks than [Seats] allow.
func BulkBatch(atOnce int) int {
	return min(max(mostBulk*localBatch/atOnce, leastBatch), localBatch)
}

// DeliverBulk takes batches of up to most due bulk deliveries from the ledger, and gives the report of each
// to done. After the first, it stops at until, or as soon as a live change is waiting for a free worker.
func (w *Worker) DeliverBulk(ctx context.Context, most int, until time.Time, done func(Report)) error {
	for {
		started, size := time.Now(), min(max(int(w.bulkSize.Load()), leastBatch), most, w.batchSize())
		leases, err := w.Ledger.Lease(ctx, w.Target.Name, true, size)
		if err != nil || len(leases) == 0 {
			return err
		}
		subjects := make([]string, len(leases))
		for i, lease := range leases {
			subjects[i] = lease.Subject
		}
		report, err := w.Deliver(ctx, subjects)
		if err != nil {
			return err
		}
		done(report)
		tried := slices.ContainsFunc(report.Outcomes, func(o *ledger.Outcome) bool { return o.Result != ledger.Deferred })
		w.bulkSize.Store(int64(nextSize(size, len(leases), time.Since(started))))
		if !tried || report.Down != nil || ctx.Err() != nil || time.Now().After(until) {
			return nil //nolint:nilerr // the next turn goes on
		}
		if waits, err := w.Ledger.LiveWaits(ctx, w.Target.Name); err != nil {
			return fmt.Errorf("look for live changes: %w", err)
		} else if waits {
			return nil
		}
	}
}

func (w *Worker) batchSize() int {
	if paced, ok := w.Connector.(Paced); ok {
		return min(paced.BatchSize(), localBatch)
	}
	return localBatch
}

// nextSize returns the size that would take [bulkBatchTime], after a batch of size
// that found taken deliveries. It grows by steps, since the next people may cost more.
func nextSize(size, taken int, took time.Duration) int {
	if taken < size && took < bulkBatchTime {
		return size // too few to judge by
	}
	return min(int(time.Duration(taken)*bulkBatchTime/max(took, 1)), 4*size)
}
