//go:build compat

package compat

import (
	"crypto/rand"
	"encoding/json"
	"io"
	"net/http"
	"net/http/httptest"
	"strconv"
	"sync/atomic"
	"time"

	"github.com/aws/aws-lambda-go/events"
)

// An invocation is Lambda's runtime API for a process that gets one event.
type invocation struct {
	event    any
	taken    atomic.Bool
	result   string // "response" or "error"
	answer   []byte
	answered chan struct{}
}

func (in *invocation) next(w http.ResponseWriter, r *http.Request) {
	if in.taken.Swap(true) {
		<-r.Context().Done()
		return
	}
	w.Header().Set("Lambda-Runtime-Aws-Request-Id", rand.Text())
	w.Header().Set("Lambda-Runtime-Deadline-Ms", strconv.FormatInt(time.Now().Add(patience).UnixMilli(), 10))
	_ = json.NewEncoder(w).Encode(in.event) // fails if the process has ended, which invoke reports
}

func (in *invocation) finish(w http.ResponseWriter, r *http.Request) {
	if body, err := io.ReadAll(r.Body); err == nil {
		in.result, in.answer = r.PathValue("result"), body
		close(in.answered)
	}
	w.WriteHeader(http.StatusAccepted)
}

// invoke starts a deployed function cold, and returns its answer to event and its log.
func (s *site) invoke(function string, event any, variables ...string) (answer []byte, log string) {
	s.t.Helper()
	in := &invocation{event: event, answered: make(chan struct{})}
	api := http.NewServeMux()
	api.HandleFunc("GET /2018-06-01/runtime/invocation/next", in.next)
	api.HandleFunc("POST /2018-06-01/runtime/invocation/{id}/{result}", in.finish)
	server := httptest.NewServer(api)
	defer server.Close()

	cmd := s.program(s.deployed, varcoRole, function)
	cmd.Env = append(cmd.Env, "AWS_LAMBDA_RUNTIME_API="+server.Listener.Addr().String(), "VARCO_STACK="+s.stack.name)
	cmd.Env = append(cmd.Env, variables...)
	process := s.start(cmd)
	select {
	case <-process.ended:
		s.t.Fatalf("the %s (%s) ended with no answer: %v\n%s", function, s.deployed.name, process.err, &process.output)
	case <-in.answered:
		process.kill()
	}
	if in.result != "response" {
		s.t.Fatalf("the %s (%s) failed: %s\n%s", function, s.deployed.name, in.answer, &process.output)
	}
	return in.answer, process.output.String()
}

// dispatch is one run of the dispatcher, which does what is there and returns.
func (s *site) dispatch() {
	s.t.Helper()
	s.invoke("dispatcher", struct{}{}, "VARCO_DISPATCH_WINDOW=0s")
}

// drain has the workers empty their queues.
func (s *site) drain() {
	s.t.Helper()
	for _, target := range targets {
		for batch := s.stack.receive(target); len(batch) > 0; batch = s.stack.receive(target) {
			answer, log := s.invoke("worker", events.SQSEvent{Records: batch}, "VARCO_TARGET="+target)
			var response events.SQSEventResponse
			must(s.t, json.Unmarshal(answer, &response))
			if len(response.BatchItemFailures) > 0 {
				s.t.Fatalf("the worker of %s (%s) handed messages back:\n%s", target, s.deployed.name, log)
			}
			s.stack.delete(target, batch)
		}
	}
}

// runFunctions stands in for the schedules and the poller, until nothing more is sent.
// The dispatcher comes last, so the dead letters are up to date.
func (s *site) runFunctions() {
	s.t.Helper()
	s.invoke("notifier", struct{}{})
	s.dispatch()
	for s.stack.count(s.stack.queues) > 0 {
		s.drain()
		s.dispatch()
	}
}
