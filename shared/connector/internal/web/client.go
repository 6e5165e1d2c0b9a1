package web

import (
	"bytes"
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/http/httptrace"
	"sync"
	"sync/atomic"
	"time"

	"varco/shared/deliver"
	"varco/shared/secrets"
)

// maxHeaders is how many bytes of them an answer may have.
const maxHeaders = 64 << 10

// ErrSilent is in the error of a request that timed out.
var ErrSilent = errors.New("gave no answer")

// A Client makes requests of one service, and follows no redirect. It is safe for concurrent use.
type Client struct {
	Service
	Secrets secrets.Resolver
	AtOnce  int // how many requests a batch makes

	mu        sync.Mutex
	transport *http.Transport // kept for its connections
}

// A Request is one to the client's service.
type Request struct {
	Method, URL string
	Header      http.Header
	Body        []byte
	MaxAnswer   int64 // how much of the answer's body is read
}

// Exchange makes one request. Its error is a [deliver.Fault] for an answer that never came, or the context's.
func (c *Client) Exchange(ctx context.Context, r Request) (Answer, error) {
	transport, err := c.currentTransport(ctx)
	if err != nil {
		return Answer{}, err
	}
	var connected atomic.Bool
	timed, cancel := context.WithTimeout(httptrace.WithClientTrace(ctx, &httptrace.ClientTrace{
		GetConn: func(string) { connected.Store(false) },
		GotConn: func(httptrace.GotConnInfo) { connected.Store(true) },
	}), c.Timeout)
	defer cancel()
	out, err := http.NewRequestWithContext(timed, r.Method, r.URL, bytes.NewReader(r.Body))
	if err != nil {
		return Answer{}, err
	}
	if out.Header = r.Header; out.Header.Get("User-Agent") == "" {
		out.Header.Set("User-Agent", "varco")
	}

	in, err := transport.RoundTrip(out)
	_, untrusted := errors.AsType[*tls.CertificateVerificationError](err)
	switch host := c.URL.Host; {
	case err == nil:
	case ctx.Err() != nil:
		return Answer{}, ctx.Err()
	case untrusted:
		return Answer{}, deliver.Down.Errorf("cannot trust %s: %w; check the host's name, and give its authority in %s_TLS_CA", host, err, c.prefix)
	case !connected.Load():
		return Answer{}, deliver.Down.Errorf("cannot reach %s: %w; check %s_URL and that the service is running", host, err, c.prefix)
	case timed.Err() != nil:
		return Answer{}, deliver.Busy.Errorf("%s %w within %s; check the service, or raise %s_TIMEOUT", host, ErrSilent, c.Timeout, c.prefix)
	default: // the error may quote what the service sent
		return Answer{}, deliver.Lost.Errorf("%s closed the connection, or answered with something that is not HTTP; see the service's log", host)
	}
	defer in.Body.Close()
	body, err := io.ReadAll(io.LimitReader(in.Body, r.MaxAnswer+1))
	return Answer{
		Status: in.StatusCode, RetryAfter: retryAfter(in.Header.Get("Retry-After")),
		Body: body, Cut: err != nil || int64(len(body)) > r.MaxAnswer,
	}, nil
}

// currentTransport renews the transport when the authorities have changed.
func (c *Client) currentTransport(ctx context.Context) (*http.Transport, error) {
	roots, err := c.Secrets.Certificates(ctx, c.ca)
	if err != nil {
		return nil, &deliver.Fault{Kind: deliver.Down, Err: fmt.Errorf("%s_TLS_CA: %w", c.prefix, err)}
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.transport != nil {
		if c.transport.TLSClientConfig.RootCAs.Equal(roots) {
			return c.transport, nil
		}
		c.transport.CloseIdleConnections()
	}
	// HTTP/1.1 only: there a timeout closes its connection, so one that died
	// while the function was frozen is not used twice.
	c.transport = &http.Transport{
		Proxy:                  http.ProxyFromEnvironment, // which leaves loopback alone
		TLSClientConfig:        &tls.Config{RootCAs: roots, MinVersion: tls.VersionTLS12},
		TLSHandshakeTimeout:    c.Timeout,
		IdleConnTimeout:        30 * time.Second,
		MaxIdleConnsPerHost:    c.AtOnce * deliver.Lanes,
		MaxResponseHeaderBytes: maxHeaders,
	}
	return c.transport, nil
}

// Close closes the connections that are not in use.
func (c *Client) Close() {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.transport != nil {
		c.transport.CloseIdleConnections()
	}
}
