package dispatch

import (
	"context"
	"fmt"
	"time"

	"varco/shared/config"
	"varco/shared/ledger"
)

// A Notifier turns accounts whose due time has come into changes. It decides
// nothing: the worker does, from current data, so a student who has re-enrolled
// needs no cancellation. A run catches up on any that were missed.
type Notifier struct {
	Config *config.Config
	Ledger *ledger.Ledger
	Now    func() time.Time
	Others []Clock
}

// A Clock has dates of its own, apart from the accounts' life cycles.
type Clock interface {
	// EnqueueDue records a change for each subject whose date has come, and returns how many.
	EnqueueDue(ctx context.Context, now time.Time) (int, error)
}

// Run queues what is due, and keeps a record of itself.
func (n *Notifier) Run(ctx context.Context) (ledger.Run, error) {
	return n.Ledger.RecordRun(ctx, "notifier", func(run *ledger.Run) error {
		for _, t := range n.Config.Targets {
			queued, err := n.Ledger.EnqueueDue(ctx, t.Name, Rules(t), n.Now())
			if err != nil {
				return fmt.Errorf("find the due accounts of %s: %w", t.Name, err)
			}
			run.Changes += queued
		}
		for _, clock := range n.Others {
			queued, err := clock.EnqueueDue(ctx, n.Now())
			if run.Changes += queued; err != nil {
				return err
			}
		}
		return nil
	})
}

// Rules sums up the settings that due times follow from. When they change, the
// notifier has every account looked at again.
func Rules(t *config.Target) string {
	rules := fmt.Sprintf("%s after %d days or %q, delete %q, in %s", t.Policy.Final, t.Policy.Delay, t.DisableAfter, t.DeleteAfter, t.Zone)
	for _, n := range t.Notices { // each may need a date, and needs its fields to be remembered
		rules += fmt.Sprintf(", %s %d %s", n.When, n.DaysBefore, n.Fields())
	}
	return rules
}
