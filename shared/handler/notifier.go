package handler

import (
	"context"
	"time"

	"varco/shared/ledger"
	"varco/shared/metrics"
)

// notifierMargin is kept for the record of the run.
const notifierMargin = 3 * time.Second

// A Notifier turns accounts whose due time has come into changes, and then sends the notices.
type Notifier struct{ Environment }

// Handle is one scheduled run.
func (n Notifier) Handle(ctx context.Context) (ledger.Run, error) {
	ctx, cancel := endingEarly(ctx, notifierMargin)
	defer cancel()
	if err := n.Site.Ready(ctx); err != nil {
		return ledger.Run{}, err
	}
	run, err := n.Site.Notifier().Run(ctx)
	if err != nil {
		return run, err
	}
	n.Metrics.Stack(metrics.Values{metrics.NotifierRuns: 1, metrics.AccountsDue: run.Changes})
	if err := n.Site.SendNotices(ctx, n.Site.Targets, n.Metrics); ctx.Err() == nil { // otherwise the next run goes on
		return run, err
	}
	return run, nil
}
