package awsclient_test

import (
	"bytes"
	"context"
	"crypto/rand"
	"errors"
	"io"
	"net"
	"net/http"
	"net/http/httptrace"
	"strings"
	"sync"
	"testing"

	"github.com/aws/aws-sdk-go-v2/aws"
	"github.com/aws/aws-sdk-go-v2/service/secretsmanager"

	"varco/shared/internal/awsclient"
	"varco/shared/sandbox"
	"varco/shared/sandbox/sandboxtest"
)

func TestMain(m *testing.M) { sandboxtest.Main(m) }

func TestAnswerThatOvertakesTheSenderIsKept(t *testing.T) {
	server := sandboxtest.AWS(t)
	for _, variable := range server.Env() {
		name, value, _ := strings.Cut(variable, "=")
		t.Setenv(name, value)
	}
	loaded, err := awsclient.Load(t.Context())
	if err != nil {
		t.Fatal(err)
	}
	for name, settings := range map[string]aws.Config{"the product": loaded, "the sandbox": sandbox.AWSConfig(server.Endpoint)} {
		if err := createWithLateSender(t.Context(), settings); err != nil {
			t.Errorf("with the configuration of %s: %v", name, err)
		}
	}
}

func TestSDKAloneLosesAnAnswerThatOvertakesTheSender(t *testing.T) {
	settings := sandbox.AWSConfig(sandboxtest.AWS(t).Endpoint)
	settings.APIOptions = nil
	if err := createWithLateSender(t.Context(), settings); !errors.Is(err, net.ErrClosed) {
		t.Errorf("got %v, want %v; if the SDK has been mended, hideWriteTo can go", err, net.ErrClosed)
	}
}

// createWithLateSender makes one attempt to create a secret.
func createWithLateSender(ctx context.Context, settings aws.Config) error {
	settings.HTTPClient, settings.RetryMaxAttempts = lateSender{}, 1
	_, err := secretsmanager.NewFromConfig(settings).CreateSecret(ctx, &secretsmanager.CreateSecretInput{Name: aws.String(rand.Text()), SecretString: aws.String("x")})
	return err
}

// A lateSender is net/http in an order that a busy machine can give: the goroutine that has sent
// a request's body runs again only when the SDK has the answer's header, and not yet its body.
type lateSender struct{}

func (lateSender) Do(request *http.Request) (*http.Response, error) {
	conn := &lateConn{resume: make(chan struct{}), closed: make(chan struct{})}
	transport := &http.Transport{DialContext: func(ctx context.Context, network, address string) (_ net.Conn, err error) {
		conn.Conn, err = new(net.Dialer).DialContext(ctx, network, address)
		return conn, err
	}}
	context.AfterFunc(request.Context(), transport.CloseIdleConnections)
	wrote := make(chan error, 2) // net/http can report one failure twice
	trace := &httptrace.ClientTrace{WroteRequest: func(info httptrace.WroteRequestInfo) { wrote <- info.Err }}
	response, err := transport.RoundTrip(request.WithContext(httptrace.WithClientTrace(request.Context(), trace)))
	if err != nil {
		close(conn.resume)
		return nil, err
	}
	response.Body = lateBody{response.Body, sync.OnceFunc(func() {
		close(conn.resume)
		if err := <-wrote; err != nil {
			<-conn.closed
		}
	})}
	return response, nil
}

type lateConn struct {
	net.Conn
	resume, closed chan struct{}
	closing        sync.Once
}

func (c *lateConn) Write(p []byte) (int, error) {
	n, err := c.Conn.Write(p)
	if endsBody := bytes.HasSuffix(p, []byte("}")); endsBody {
		<-c.resume
	}
	return n, err
}

// Read gives a byte at a time, so that none of the answer's body is buffered with its header.
func (c *lateConn) Read(p []byte) (int, error) { return c.Conn.Read(p[:min(1, len(p))]) }

func (c *lateConn) Close() error {
	defer c.closing.Do(func() { close(c.closed) })
	return c.Conn.Close()
}

type lateBody struct {
	io.ReadCloser
	letSenderFinish func()
}

func (b lateBody) Read(p []byte) (int, error) {
	b.letSenderFinish()
	return b.ReadCloser.Read(p)
}
