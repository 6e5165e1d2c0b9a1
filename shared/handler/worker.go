package handler

import (
	"context"
	"errors"
	"time"

	"github.com/aws/aws-lambda-go/events"

	"varco/shared/deliver"
	"varco/shared/ledger"
	"varco/shared/metrics"
	"varco/shared/postgres"
	"varco/shared/queue"
	"varco/shared/site"
)

const (
	// WorkerMargin is how long before Lambda's deadline a worker stops writing,
	// so that it can still record its outcomes and answer.
	WorkerMargin = deliver.RecordTime + 3*time.Second
	// answerTime is kept for the answer alone.
	answerTime = 500 * time.Millisecond
	// limitExceeded is the SQLSTATE of a value that is too large for an index.
	limitExceeded = "54000"
)

// A Worker handles the batches of one target's queue.
type Worker struct {
	Environment
	Target *site.Target
}

// An item is one message of a batch.
type item struct {
	record   events.SQSMessage
	message  queue.Message
	rejected error // why no worker can use it
	failed   error // why SQS must bring it again
}

// Handle makes the batch's subjects right. It hands back to SQS only the
// messages whose outcome it could not record: every other retry is the ledger's.
func (w Worker) Handle(ctx context.Context, event events.SQSEvent) (events.SQSEventResponse, error) {
	items := make([]*item, len(event.Records))
	var ours []*item
	for i, record := range event.Records {
		items[i] = &item{record: record}
		if items[i].message, items[i].rejected = queue.Parse(record.Body, w.Target.Name); items[i].rejected == nil {
			ours = append(ours, items[i])
		}
	}
	written := w.deliver(ctx, ours)

	ctx, cancel := endingEarly(ctx, answerTime)
	defer cancel()
	response := events.SQSEventResponse{BatchItemFailures: []events.SQSBatchItemFailure{}}
	blocked := map[string]bool{}
	for _, it := range items {
		group := it.record.Attributes["MessageGroupId"]
		if blocked[group] && it.failed == nil {
			it.failed = errors.New("an earlier message of its group was returned")
		}
		if it.failed == nil {
			it.failed = w.acknowledge(ctx, it)
		}
		if it.failed != nil {
			blocked[group] = group != ""
			response.BatchItemFailures = append(response.BatchItemFailures, events.SQSBatchItemFailure{ItemIdentifier: it.record.MessageId})
			w.Site.Log.ErrorContext(ctx, "returned to the queue", "target", w.Target.Name, "subject", it.message.Subject,
				"changes", it.message.Deliveries, "error", it.failed)
		}
	}
	w.Metrics.Target(w.Target.Name, metrics.Values{metrics.AccountsWritten: written, metrics.MessagesReturned: len(response.BatchItemFailures)})
	return response, nil
}

// deliver marks the items whose outcome was not recorded, and returns how many accounts it wrote to.
func (w Worker) deliver(ctx context.Context, items []*item) (written int) {
	if len(items) == 0 {
		return 0
	}
	ctx, cancel := endingEarly(ctx, WorkerMargin)
	defer cancel()
	subjects := make([]string, len(items))
	for i, it := range items {
		subjects[i] = it.message.Subject
	}
	var report deliver.Report
	err := w.Site.Ready(ctx)
	if err == nil {
		report, err = w.Target.Deliver(ctx, subjects)
	}
	if err == nil {
		w.Site.Attend(ctx, "the worker function of "+w.Target.Name, w.Target.Name)
	}
	outcomes := make(map[string]*ledger.Outcome, len(report.Outcomes))
	for _, o := range report.Outcomes {
		if outcomes[o.Subject()] = o; o.Action != "" {
			written++
		}
	}
	for _, it := range items {
		switch o := outcomes[it.message.Subject]; {
		case err != nil:
			it.failed = err
		case postgres.Code(o.Unrecorded) == limitExceeded:
			it.rejected = errors.New("the subject is too long for PostgreSQL to hold; drop the message")
		default:
			it.failed = o.Unrecorded
		}
	}
	return written
}

// acknowledge does what must be done before SQS may delete the item's message.
func (w Worker) acknowledge(ctx context.Context, it *item) error {
	switch letter := it.message.Letter; {
	case it.rejected != nil:
		w.Site.Log.ErrorContext(ctx, "rejected", "target", w.Target.Name, "message", it.record.MessageId, "error", it.rejected)
		return w.Queues.Reject(ctx, w.Target.Name, it.record.MessageId, it.record.Body, it.rejected)
	case letter != nil:
		return w.Site.Ledger.LetterReturned(ctx, w.Target.Name, letter.Failure, letter.Number)
	}
	return nil
}
