package queue

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strconv"
	"time"

	"github.com/aws/aws-sdk-go-v2/aws"
	"github.com/aws/aws-sdk-go-v2/aws/retry"
	"github.com/aws/aws-sdk-go-v2/service/sqs"
	"github.com/aws/aws-sdk-go-v2/service/sqs/types"
	"golang.org/x/sync/errgroup"

	"varco/shared/ledger"
)

const (
	// reasonAttribute is the message attribute that says why a message was rejected.
	reasonAttribute = "reason"
	// hideSeconds is how long messages stay hidden if whoever is browsing dies.
	hideSeconds = 120
	// releaseTime bounds showing them again, which goes on after the context has ended.
	releaseTime = 5 * time.Second
)

// Post puts letters in target's dead-letter queue, and returns those that it accepted.
func (q *Queues) Post(ctx context.Context, target string, letters []ledger.Letter) ([]ledger.Letter, error) {
	return send(ctx, q, DeadName(q.stack, target), letters, func(l ledger.Letter) entry {
		m := Message{Version: Version, Target: target, Subject: l.Subject, Letter: &Letter{l.Failure, l.Number, l.Reason}}
		// A group of its own, so that a reader who holds it hides no other message.
		id := fmt.Sprintf("letter:%d:%d", l.Failure, l.Number)
		return newEntry(m.Body(), id, id)
	})
}

// Reject puts a message that no worker can use in target's dead-letter queue,
// unchanged, so that a later version can still be given it.
func (q *Queues) Reject(ctx context.Context, target, messageID, body string, reason error) error {
	id := "rejected:" + messageID
	_, err := send(ctx, q, DeadName(q.stack, target), []string{body}, func(body string) entry {
		e := newEntry(body, id, id)
		e.MessageAttributes = map[string]types.MessageAttributeValue{
			reasonAttribute: {DataType: aws.String("String"), StringValue: aws.String(reason.Error())},
		}
		return e
	})
	return err
}

// A Dead is a message in a dead-letter queue: a letter, a message that SQS moved
// there because no worker acknowledged it, or a foreign one.
type Dead struct {
	ID      string    `json:"message_id"`
	Target  string    `json:"target"`
	Subject string    `json:"subject,omitempty"`
	SentAt  time.Time `json:"sent_at"`
	Reason  string    `json:"reason"`
	Foreign bool      `json:"foreign,omitempty"` // no worker can use it
	Message Message   `json:"-"`

	body, receipt string
}

func readDead(target string, m types.Message) Dead {
	sent, _ := strconv.ParseInt(m.Attributes[string(types.MessageSystemAttributeNameSentTimestamp)], 10, 64)
	d := Dead{ID: aws.ToString(m.MessageId), Target: target, SentAt: time.UnixMilli(sent), body: aws.ToString(m.Body), receipt: aws.ToString(m.ReceiptHandle)}
	message, err := Parse(d.body, target)
	switch rejected := aws.ToString(m.MessageAttributes[reasonAttribute].StringValue); {
	case rejected != "":
		d.Foreign, d.Reason = true, rejected
	case err != nil:
		d.Foreign, d.Reason = true, err.Error()
	case message.Letter != nil:
		d.Message, d.Subject, d.Reason = message, message.Subject, message.Letter.Reason
	default:
		d.Message, d.Subject, d.Reason = message, message.Subject, "no worker could record an outcome; the dispatcher sends it again by itself"
	}
	return d
}

// Replay sends a copy of a dead message to its target's queue. The copy has a
// new deduplication id, since SQS would silently drop one that it has just seen.
func (q *Queues) Replay(ctx context.Context, d Dead) error {
	_, err := send(ctx, q, Name(q.stack, d.Target), []Dead{d}, func(d Dead) entry {
		return newEntry(d.body, groupID(d.Subject), "replay:"+rand.Text())
	})
	return err
}

// DeadCount returns about how many messages are in target's dead-letter queue, hidden ones included.
func (q *Queues) DeadCount(ctx context.Context, target string) (int, error) {
	url, err := q.url(ctx, DeadName(q.stack, target))
	if err != nil {
		return 0, err
	}
	names := []types.QueueAttributeName{types.QueueAttributeNameApproximateNumberOfMessages, types.QueueAttributeNameApproximateNumberOfMessagesNotVisible}
	reply, err := q.client.GetQueueAttributes(ctx, &sqs.GetQueueAttributesInput{QueueUrl: url, AttributeNames: names})
	if err != nil {
		return 0, fmt.Errorf("count the dead letters: %w", err)
	}
	visible, _ := strconv.Atoi(reply.Attributes[string(names[0])])
	hidden, _ := strconv.Atoi(reply.Attributes[string(names[1])])
	return visible + hidden, nil
}

// Browse shows visit each message in target's dead-letter queue once, deletes
// those that visit returns (even with an error), and says how many it showed.
// Reading a queue means receiving from it, so it misses what another reader is
// holding, and the later messages of a group whose first ones stay.
func (q *Queues) Browse(ctx context.Context, target string, visit func([]Dead) (remove []Dead, err error)) (shown int, err error) {
	url, err := q.url(ctx, DeadName(q.stack, target))
	if err != nil {
		return 0, err
	}
	held := map[string]string{} // receipts, by message id
	defer func() { err = errors.Join(err, q.release(ctx, url, slices.Collect(maps.Values(held)))) }()

	// In a long browse the messages that stay come round again. A whole round of them is the end.
	for repeats := 0; repeats <= len(held); {
		reply, err := q.client.ReceiveMessage(ctx, &sqs.ReceiveMessageInput{
			QueueUrl: url, MaxNumberOfMessages: batchSize, VisibilityTimeout: hideSeconds,
			WaitTimeSeconds:             1, // with none, SQS may say "empty" without asking all of its servers
			MessageAttributeNames:       []string{reasonAttribute},
			MessageSystemAttributeNames: []types.MessageSystemAttributeName{types.MessageSystemAttributeNameSentTimestamp},
			// If the SDK repeats this call, SQS gives again the messages that the first attempt hid.
			ReceiveRequestAttemptId: aws.String(rand.Text()),
		})
		if err != nil {
			return shown, fmt.Errorf("read the dead letters: %w", err)
		} else if len(reply.Messages) == 0 {
			break
		}
		var fresh []Dead
		for _, m := range reply.Messages {
			d := readDead(target, m)
			if repeats++; held[d.ID] == "" {
				fresh, repeats = append(fresh, d), 0
			}
			held[d.ID] = d.receipt
		}
		shown += len(fresh)
		remove, visitErr := visit(fresh)
		if err = q.delete(ctx, url, remove); err == nil {
			for _, d := range remove {
				delete(held, d.ID)
			}
		}
		if err := errors.Join(visitErr, err); err != nil {
			return shown, err
		}
	}
	return shown, nil
}

func (q *Queues) delete(ctx context.Context, url *string, batch []Dead) error {
	if len(batch) == 0 {
		return nil
	}
	entries := make([]types.DeleteMessageBatchRequestEntry, len(batch))
	for i, d := range batch {
		entries[i] = types.DeleteMessageBatchRequestEntry{Id: entryID(i), ReceiptHandle: &d.receipt}
	}
	reply, err := q.client.DeleteMessageBatch(ctx, &sqs.DeleteMessageBatchInput{QueueUrl: url, Entries: entries})
	if err == nil {
		err = refusal(undeleted(reply))
	}
	if err != nil {
		return fmt.Errorf("delete dead letters: %w", err)
	}
	return nil
}

// undeleted returns the entries of reply whose messages are still there. When the call
// was repeated, an invalid receipt is that of a message which an earlier attempt deleted.
// When it was not, the receipt has expired, and the message will come round again.
func undeleted(reply *sqs.DeleteMessageBatchOutput) []types.BatchResultErrorEntry {
	if attempts, _ := retry.GetAttemptResults(reply.ResultMetadata); len(attempts.Results) < 2 {
		return reply.Failed
	}
	return slices.DeleteFunc(reply.Failed, func(e types.BatchResultErrorEntry) bool { return aws.ToString(e.Code) == "ReceiptHandleIsInvalid" })
}

// release shows messages again at once: the alarm counts only the visible ones.
func (q *Queues) release(ctx context.Context, url *string, receipts []string) error {
	ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), releaseTime)
	defer cancel()
	var calls errgroup.Group
	calls.SetLimit(senders)
	for batch := range slices.Chunk(receipts, batchSize) {
		calls.Go(func() error {
			entries := make([]types.ChangeMessageVisibilityBatchRequestEntry, len(batch))
			for i := range batch {
				entries[i] = types.ChangeMessageVisibilityBatchRequestEntry{Id: entryID(i), ReceiptHandle: &batch[i], VisibilityTimeout: 0}
			}
			// An entry that fails is a message that is visible already.
			_, err := q.client.ChangeMessageVisibilityBatch(ctx, &sqs.ChangeMessageVisibilityBatchInput{QueueUrl: url, Entries: entries})
			return err
		})
	}
	if err := calls.Wait(); err != nil {
		return fmt.Errorf("some dead letters stay hidden for %d seconds: %w", hideSeconds, err)
	}
	return nil
}
