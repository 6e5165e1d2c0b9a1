package chaos

import (
	"context"
	"crypto/rand"
	"encoding/json"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"os/exec"
	"strconv"
	"sync"
	"time"
)

// An instance is Lambda's side of one function process: the runtime API, which
// hands it events. The test serves this itself so that it can kill the process.
type instance struct {
	output  io.Writer
	events  chan invocation
	answers chan []byte // nil for an error
}

type invocation struct {
	event    any
	deadline time.Time
}

// serveFunction runs cmd and has events invoke it, until the process ends.
func serveFunction(ctx context.Context, p *program, cmd *exec.Cmd, events func(context.Context, *instance)) {
	in := &instance{output: cmd.Stdout, events: make(chan invocation), answers: make(chan []byte, 1)}
	api := http.NewServeMux()
	api.HandleFunc("GET /2018-06-01/runtime/invocation/next", in.next)
	api.HandleFunc("POST /2018-06-01/runtime/invocation/{id}/{result}", in.answer)
	server := httptest.NewServer(api)
	defer server.Close()
	cmd.Env = append(cmd.Env, "AWS_LAMBDA_RUNTIME_API="+server.Listener.Addr().String())

	alive, died := context.WithCancel(ctx)
	var process sync.WaitGroup
	process.Go(func() {
		p.run(cmd)
		died()
	})
	for alive.Err() == nil {
		events(alive, in)
	}
	process.Wait()
}

func (in *instance) next(w http.ResponseWriter, r *http.Request) {
	select {
	case <-r.Context().Done():
	case next := <-in.events:
		w.Header().Set("Lambda-Runtime-Aws-Request-Id", rand.Text())
		w.Header().Set("Lambda-Runtime-Deadline-Ms", strconv.FormatInt(next.deadline.UnixMilli(), 10))
		_ = json.NewEncoder(w).Encode(next.event) // fails if the process was killed
	}
}

func (in *instance) answer(w http.ResponseWriter, r *http.Request) {
	body, err := io.ReadAll(r.Body)
	fmt.Fprintf(in.output, "%s\n", body)
	if err != nil || r.PathValue("result") != "response" {
		body = nil
	}
	in.answers <- body
	w.WriteHeader(http.StatusAccepted)
}

// invoke returns the function's answer, or nil if it failed or died.
func (in *instance) invoke(alive context.Context, event any, timeout time.Duration) []byte {
	select {
	case <-alive.Done():
		return nil
	case in.events <- invocation{event, time.Now().Add(timeout)}:
	}
	select {
	case <-alive.Done():
		return nil
	case answer := <-in.answers:
		return answer
	}
}

// tick is the dispatcher's schedule, without the wait.
func tick(alive context.Context, in *instance) {
	if in.invoke(alive, struct{}{}, 2*time.Minute) == nil {
		time.Sleep(200 * time.Millisecond)
	}
}

// tickSlowly is the reconciler's schedule, with half a second for five minutes.
func tickSlowly(alive context.Context, in *instance) {
	in.invoke(alive, struct{}{}, 15*time.Minute)
	select {
	case <-alive.Done():
	case <-time.After(500 * time.Millisecond):
	}
}
