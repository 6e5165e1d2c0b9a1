package site

import (
	"cmp"
	"context"
	"sync"

	"varco/shared/deliver"
	"varco/shared/ledger"
	"varco/shared/terminal"
)

// Unchanged counts, in [Counts], the subjects that needed no write.
const Unchanged deliver.Action = "unchanged"

// Counts says to how many subjects each thing was done.
type Counts map[deliver.Action]int

// String lists the counts: "3 created, 1 disabled". It is empty if there are none.
func (c Counts) String() string {
	return terminal.Tally(c, deliver.Create, deliver.Update, deliver.Enable, deliver.Disable, deliver.Delete, Unchanged)
}

// Drain is [Site.RunUntilIdle] that counts what it does. After each batch it
// tells progress how many changes have been tried, of those that were waiting.
func (s *Site) Drain(ctx context.Context, targets []*Target, progress func(done, total int)) (Counts, error) {
	if err := s.Ready(ctx); err != nil {
		return nil, err
	}
	before, err := s.backlog(ctx, targets)
	if err != nil {
		return nil, err
	}
	total := before.Intake.New
	for _, t := range before.Targets {
		total += t.Waiting + t.Retrying
	}
	var mu sync.Mutex
	counts, done := Counts{}, 0
	err = s.RunUntilIdle(ctx, targets, func(report deliver.Report) {
		mu.Lock()
		defer mu.Unlock()
		for _, o := range report.Outcomes {
			if o.Result != ledger.Deferred {
				done += len(o.Work.Deliveries)
			}
			if o.Action != "" || o.Result == ledger.Done {
				counts[cmp.Or(deliver.Action(o.Action), Unchanged)]++
			}
		}
		progress(done, max(done, total))
	})
	return counts, err
}
