//go:build compat

package compat

import (
	"crypto/rand"
	"strconv"
	"testing"

	"github.com/aws/aws-lambda-go/events"
	"github.com/aws/aws-sdk-go-v2/service/sqs"
	"github.com/aws/aws-sdk-go-v2/service/sqs/types"

	"varco/shared/sandbox"
	"varco/shared/sandbox/sandboxtest"
)

var targets = []string{"students", "canteen", "library"}

// A stack is a site's queues, which a deployment leaves as they are.
type stack struct {
	t            *testing.T
	name         string
	cloud        *sandbox.AWS
	sqs          *sqs.Client
	queues, dead map[string]*string // URLs, by target
}

func newStack(t *testing.T) *stack {
	s := &stack{t: t, name: "compat-" + rand.Text()[:8], cloud: sandboxtest.AWS(t), queues: map[string]*string{}, dead: map[string]*string{}}
	s.sqs = sqs.NewFromConfig(sandbox.AWSConfig(s.cloud.Endpoint))
	// The names are spelled out because they must not follow a change of this tree.
	for _, target := range targets {
		s.queues[target] = s.create(s.name + "_queue_" + target + ".fifo")
		s.dead[target] = s.create(s.name + "_dead_" + target + ".fifo")
	}
	return s
}

func (s *stack) create(name string) *string {
	// With the default of 30 s, a slow machine would see again what a worker still has.
	attributes := map[string]string{"FifoQueue": "true", "VisibilityTimeout": "360"}
	created, err := s.sqs.CreateQueue(s.t.Context(), &sqs.CreateQueueInput{QueueName: &name, Attributes: attributes})
	must(s.t, err)
	return created.QueueUrl
}

// receive takes one batch from a target's queue, as Lambda's poller does.
func (s *stack) receive(target string) (batch []events.SQSMessage) {
	s.t.Helper()
	reply, err := s.sqs.ReceiveMessage(s.t.Context(), &sqs.ReceiveMessageInput{
		QueueUrl: s.queues[target], MaxNumberOfMessages: 10, MessageSystemAttributeNames: []types.MessageSystemAttributeName{"All"},
	})
	must(s.t, err)
	for _, m := range reply.Messages {
		batch = append(batch, events.SQSMessage{MessageId: *m.MessageId, ReceiptHandle: *m.ReceiptHandle, Body: *m.Body, Attributes: m.Attributes})
	}
	return batch
}

func (s *stack) delete(target string, batch []events.SQSMessage) {
	s.t.Helper()
	for _, m := range batch {
		_, err := s.sqs.DeleteMessage(s.t.Context(), &sqs.DeleteMessageInput{QueueUrl: s.queues[target], ReceiptHandle: &m.ReceiptHandle})
		must(s.t, err)
	}
}

// count returns how many messages some queues hold together, those being read included.
func (s *stack) count(queues map[string]*string) (total int) {
	s.t.Helper()
	names := []types.QueueAttributeName{"ApproximateNumberOfMessages", "ApproximateNumberOfMessagesNotVisible"}
	for _, url := range queues {
		reply, err := s.sqs.GetQueueAttributes(s.t.Context(), &sqs.GetQueueAttributesInput{QueueUrl: url, AttributeNames: names})
		must(s.t, err)
		for _, name := range names {
			n, err := strconv.Atoi(reply.Attributes[string(name)])
			must(s.t, err)
			total += n
		}
	}
	return total
}
