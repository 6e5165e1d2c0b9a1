package main

import (
	"context"
	"crypto/md5"
	"encoding/json"
	"fmt"
	"net/http"
	"net/http/httptest"
	"strings"

	"github.com/aws/aws-lambda-go/events"
	"github.com/aws/aws-sdk-go-v2/service/sqs"

	"varco/shared/queue"
	"varco/shared/sandbox"
)

const (
	stackName = "bench"
	region    = "us-east-1"
	// batchSize is the most messages that Lambda gives a worker from a FIFO queue.
	batchSize = 10
)

// A mailbox answers the dispatcher's calls to SQS at once, on loopback. A full
// imitation of AWS would be slower than Varco, and be all that was measured.
type mailbox struct {
	*httptest.Server
	batches chan events.SQSEvent // as they were sent
}

func newMailbox(capacity int) *mailbox {
	m := &mailbox{batches: make(chan events.SQSEvent, capacity)}
	m.Server = httptest.NewServer(m)
	return m
}

func (m *mailbox) queues() *queue.Queues {
	return queue.New(sqs.NewFromConfig(sandbox.AWSConfig(m.URL)), stackName)
}

func (m *mailbox) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	var request struct {
		Entries []struct{ ID, MessageBody, MessageGroupID string }
	}
	if err := json.NewDecoder(r.Body).Decode(&request); err != nil {
		http.Error(w, err.Error(), http.StatusBadRequest)
		return
	}
	reply := map[string]any{}
	switch action := strings.TrimPrefix(r.Header.Get("X-Amz-Target"), "AmazonSQS."); action {
	case "GetQueueUrl":
		reply["QueueUrl"] = m.URL + "/queue"
	case "GetQueueAttributes": // of the dead-letter queue
		reply["Attributes"] = map[string]string{"ApproximateNumberOfMessages": "0", "ApproximateNumberOfMessagesNotVisible": "0"}
	case "SendMessageBatch":
		var batch events.SQSEvent
		var accepted []map[string]string
		for _, e := range request.Entries {
			sum := fmt.Sprintf("%x", md5.Sum([]byte(e.MessageBody)))
			accepted = append(accepted, map[string]string{"Id": e.ID, "MessageId": sum, "MD5OfMessageBody": sum})
			batch.Records = append(batch.Records, events.SQSMessage{MessageId: sum, Body: e.MessageBody, Attributes: map[string]string{"MessageGroupId": e.MessageGroupID}})
		}
		m.batches <- batch
		reply["Successful"] = accepted
	default:
		http.Error(w, "the benchmark does not expect "+action, http.StatusBadRequest)
		return
	}
	_ = json.NewEncoder(w).Encode(reply) // the caller reports a reply that it did not get
}

// receive waits for the next batch.
func (m *mailbox) receive(ctx context.Context) (events.SQSEvent, error) {
	select {
	case batch := <-m.batches:
		return batch, nil
	case <-ctx.Done():
		return events.SQSEvent{}, ctx.Err()
	}
}
