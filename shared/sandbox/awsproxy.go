package sandbox

import (
	"bufio"
	"bytes"
	"context"
	"encoding/json"
	"fmt"
	"io"
	"net"
	"net/http"
	"strings"
	"sync"
)

// A Loss is how an answer fails to arrive.
type Loss int

const (
	// WholeAnswer closes the connection in place of answering.
	WholeAnswer Loss = iota + 1
	// EndOfAnswer closes the connection after the answer's header and part of its body.
	EndOfAnswer
)

// AWSProxy passes calls to SQS and Secrets Manager on to ministack, and can lose their answers.
//
// It adds one thing that SQS documents and ministack lacks: a ReceiveMessage with
// the ReceiveRequestAttemptId of the one whose answer was lost is given that answer.
type AWSProxy struct {
	front

	Endpoint string // in place of the server's

	upstream string
	state    sync.Mutex
	losses   map[string][]Loss // still to come, by operation
	lost     map[string][]byte // answers, by ReceiveRequestAttemptId
}

// StartAWSProxy starts a proxy in front of the server.
func StartAWSProxy(upstream *AWS) (*AWSProxy, error) {
	p := &AWSProxy{upstream: upstream.server.address, losses: map[string][]Loss{}, lost: map[string][]byte{}}
	address, err := p.listen(p.serve)
	if err != nil {
		return nil, fmt.Errorf("proxy to %s: %w", upstream.Endpoint, err)
	}
	p.Endpoint = "http://" + address
	return p, nil
}

// Lose has the next request for an operation, such as DeleteMessageBatch, applied
// and its answer lost. Each further call of Lose does so for one more request.
func (p *AWSProxy) Lose(operation string, loss Loss) {
	p.state.Lock()
	defer p.state.Unlock()
	p.losses[operation] = append(p.losses[operation], loss)
}

// Pending returns the operations that [AWSProxy.Lose] is still waiting for, in no order.
func (p *AWSProxy) Pending() (operations []string) {
	p.state.Lock()
	defer p.state.Unlock()
	for operation, losses := range p.losses {
		if len(losses) > 0 {
			operations = append(operations, operation)
		}
	}
	return operations
}

// serve answers one request. A failure reaches the client as a closed connection.
func (p *AWSProxy) serve(ctx context.Context, client net.Conn) {
	request, err := http.ReadRequest(bufio.NewReader(client))
	if err != nil {
		return
	}
	body, err := io.ReadAll(request.Body)
	if err != nil {
		return
	}
	request.Body, request.Close = io.NopCloser(bytes.NewReader(body)), true
	var receive struct{ ReceiveRequestAttemptID string }
	_ = json.Unmarshal(body, &receive) // a body that is not JSON has no such id

	answer := p.takeLost(receive.ReceiveRequestAttemptID)
	if answer == nil {
		if answer, err = p.forward(ctx, request); err != nil {
			return
		}
	}
	_, operation, _ := strings.Cut(request.Header.Get("X-Amz-Target"), ".")
	_, _ = client.Write(p.surviving(operation, receive.ReceiveRequestAttemptID, answer))
}

// forward returns the server's answer as it came. The server closes the connection after it, and says so.
func (p *AWSProxy) forward(ctx context.Context, request *http.Request) ([]byte, error) {
	server, err := new(net.Dialer).DialContext(ctx, "tcp", p.upstream)
	if err != nil {
		return nil, err
	}
	defer server.Close()
	defer context.AfterFunc(ctx, func() { _ = server.Close() })()
	if err := request.Write(server); err != nil {
		return nil, err
	}
	return io.ReadAll(server)
}

func (p *AWSProxy) takeLost(attemptID string) []byte {
	p.state.Lock()
	defer p.state.Unlock()
	answer := p.lost[attemptID]
	delete(p.lost, attemptID)
	return answer
}

// surviving returns the part of an answer that is to reach the client.
func (p *AWSProxy) surviving(operation, attemptID string, answer []byte) []byte {
	p.state.Lock()
	defer p.state.Unlock()
	losses := p.losses[operation]
	if len(losses) == 0 {
		return answer
	}
	p.losses[operation] = losses[1:]
	if attemptID != "" {
		p.lost[attemptID] = answer
	}
	if losses[0] == WholeAnswer {
		return nil
	}
	_, body, _ := bytes.Cut(answer, []byte("\r\n\r\n"))
	return answer[:len(answer)-len(body)/2]
}
