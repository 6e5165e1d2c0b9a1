package queue_test

import (
	"crypto/rand"
	"errors"
	"strconv"
	"strings"
	"testing"

	"github.com/aws/aws-sdk-go-v2/service/sqs"
	"github.com/aws/aws-sdk-go-v2/service/sqs/types"

	"varco/shared/ledger"
	"varco/shared/queue"
	"varco/shared/sandbox"
	"varco/shared/sandbox/sandboxtest"
)

func TestMain(m *testing.M) { sandboxtest.Main(m) }

const target = "students"

// A stack is one target's queues, reached through a proxy. Its client is the test's own way in.
type stack struct {
	t          *testing.T
	queues     *queue.Queues
	proxy      *sandbox.AWSProxy
	client     *sqs.Client
	live, dead *string // URLs
}

func newStack(t *testing.T) *stack {
	t.Helper()
	s := &stack{t: t, proxy: sandboxtest.AWSProxy(t), client: sqs.NewFromConfig(sandbox.AWSConfig(sandboxtest.AWS(t).Endpoint))}
	name := rand.Text()
	s.queues = queue.New(sqs.NewFromConfig(sandboxtest.AWSConfigThrough(s.proxy)), name)
	s.live, s.dead = s.create(queue.Name(name, target)), s.create(queue.DeadName(name, target))
	return s
}

// forEachLoss runs test on a new stack for each way of losing an answer.
func forEachLoss(t *testing.T, test func(*testing.T, *stack, sandbox.Loss)) {
	t.Parallel()
	for name, loss := range map[string]sandbox.Loss{"the whole answer": sandbox.WholeAnswer, "its end": sandbox.EndOfAnswer} {
		t.Run(name, func(t *testing.T) { test(t, newStack(t), loss) })
	}
}

func (s *stack) must(err error) {
	s.t.Helper()
	if err != nil {
		s.t.Fatal(err)
	}
}

func (s *stack) create(name string) *string {
	s.t.Helper()
	created, err := s.client.CreateQueue(s.t.Context(), &sqs.CreateQueueInput{QueueName: &name, Attributes: map[string]string{"FifoQueue": "true"}})
	s.must(err)
	return created.QueueUrl
}

func (s *stack) post(count int) {
	s.t.Helper()
	letters := make([]ledger.Letter, count)
	for i := range letters {
		letters[i] = ledger.Letter{Failure: int64(i), Number: 1, Subject: strconv.Itoa(i), Reason: "mail"}
	}
	posted, err := s.queues.Post(s.t.Context(), target, letters)
	if err != nil || len(posted) != count {
		s.t.Fatalf("posted %d of %d letters: %v", len(posted), count, err)
	}
}

// expect requires that a queue has this many messages, and hides none.
func (s *stack) expect(url *string, want int) {
	s.t.Helper()
	reply, err := s.client.GetQueueAttributes(s.t.Context(), &sqs.GetQueueAttributesInput{QueueUrl: url, AttributeNames: []types.QueueAttributeName{"All"}})
	s.must(err)
	visible, hidden := reply.Attributes["ApproximateNumberOfMessages"], reply.Attributes["ApproximateNumberOfMessagesNotVisible"]
	if visible != strconv.Itoa(want) || hidden != "0" {
		s.t.Errorf("%s shows %s messages and hides %s, want %d and 0", *url, visible, hidden, want)
	}
}

func (s *stack) browse(want int, visit func([]queue.Dead) ([]queue.Dead, error)) {
	s.t.Helper()
	if shown, err := s.queues.Browse(s.t.Context(), target, visit); shown != want || err != nil {
		s.t.Errorf("browsing showed %d messages, want %d; error: %v", shown, want, err)
	}
}

func keep([]queue.Dead) ([]queue.Dead, error) { return nil, nil }

func TestSendWhoseAnswerIsLostQueuesEachDeliveryOnce(t *testing.T) {
	forEachLoss(t, func(t *testing.T, s *stack, loss sandbox.Loss) {
		s.proxy.Lose("GetQueueUrl", loss)
		s.proxy.Lose("SendMessageBatch", loss)
		sent, err := s.queues.Send(t.Context(), target, []ledger.Lease{{ID: 1, Subject: "5012"}, {ID: 2, Subject: "5013"}})
		if err != nil || len(sent) != 2 {
			t.Errorf("sent %v, want both; error: %v", sent, err)
		}
		s.expect(s.live, 2)
	})
}

func TestDeadLettersWhoseAnswersAreLostArePostedAndCountedOnce(t *testing.T) {
	forEachLoss(t, func(t *testing.T, s *stack, loss sandbox.Loss) {
		s.proxy.Lose("SendMessageBatch", loss)
		s.post(2)
		s.proxy.Lose("SendMessageBatch", loss)
		s.must(s.queues.Reject(t.Context(), target, "A", "hello", errors.New("foreign")))
		s.proxy.Lose("GetQueueAttributes", loss)
		if count, err := s.queues.DeadCount(t.Context(), target); count != 3 || err != nil {
			t.Errorf("%d dead letters, want 3; error: %v", count, err)
		}
	})
}

func TestReplayWhoseAnswersAreLostMovesEachMessageOnce(t *testing.T) {
	forEachLoss(t, func(t *testing.T, s *stack, loss sandbox.Loss) {
		s.post(12)
		s.proxy.Lose("SendMessageBatch", loss)
		s.proxy.Lose("DeleteMessageBatch", loss)
		s.browse(12, func(batch []queue.Dead) ([]queue.Dead, error) {
			for _, d := range batch {
				s.must(s.queues.Replay(t.Context(), d))
			}
			return batch, nil
		})
		s.expect(s.live, 12)
		s.expect(s.dead, 0)
	})
}

func TestListingWhoseAnswersAreLostIsWholeAndHidesNothing(t *testing.T) {
	forEachLoss(t, func(_ *testing.T, s *stack, loss sandbox.Loss) {
		s.post(12)
		s.proxy.Lose("ReceiveMessage", loss)
		s.proxy.Lose("ChangeMessageVisibilityBatch", loss)
		s.browse(12, keep)
		s.expect(s.dead, 12)
	})
}

func TestDeleteWithAStaleReceiptStillFails(t *testing.T) {
	t.Parallel()
	s := newStack(t)
	_, err := s.client.SendMessage(t.Context(), &sqs.SendMessageInput{QueueUrl: s.dead, MessageBody: new("a"), MessageGroupId: new("a"), MessageDeduplicationId: new("a")})
	s.must(err)
	var stale []queue.Dead
	s.browse(1, func(batch []queue.Dead) ([]queue.Dead, error) {
		stale = batch
		return nil, nil
	})
	_, err = s.queues.Browse(t.Context(), target, func([]queue.Dead) ([]queue.Dead, error) { return stale, nil })
	if err == nil || !strings.Contains(err.Error(), "ReceiptHandleIsInvalid") {
		t.Errorf("got %v, want the refusal of the receipt", err)
	}
	s.expect(s.dead, 1)
}
