package sandbox_test

import (
	"errors"
	"io"
	"net"
	"os"
	"testing"
	"time"

	"varco/shared/sandbox"
	"varco/shared/sandbox/sandboxtest"
)

func TestAFrozenProxyDeliversNothingUntilItThaws(t *testing.T) {
	t.Parallel()
	proxy := sandboxtest.Proxy(t, echoServer(t))
	conn := connect(t, proxy)
	must(t, echo(conn, time.Minute))

	proxy.Freeze()
	if err := echo(conn, 50*time.Millisecond); !errors.Is(err, os.ErrDeadlineExceeded) {
		t.Fatalf("got %v, want silence", err)
	}
	proxy.Thaw()
	must(t, conn.SetDeadline(time.Now().Add(time.Minute)))
	_, err := conn.Read(make([]byte, 1))
	must(t, err)
}

func TestARedirectedProxyKeepsItsAddressAndItsOpenConnections(t *testing.T) {
	t.Parallel()
	proxy, next := sandboxtest.Proxy(t, echoServer(t)), sandboxtest.Proxy(t, echoServer(t))
	open := connect(t, proxy)
	must(t, echo(open, time.Minute))

	must(t, proxy.Redirect(next.Addr))
	redirected := connect(t, proxy)
	must(t, echo(redirected, time.Minute))
	next.Cut()
	if echo(redirected, time.Minute) == nil {
		t.Error("a new connection did not go to the new address")
	}
	must(t, echo(open, time.Minute))
}

func TestRefuseStopsNewConnectionsAndCutEndsOpenOnes(t *testing.T) {
	t.Parallel()
	proxy := sandboxtest.Proxy(t, echoServer(t))
	wantClosed := func(conn net.Conn) {
		t.Helper()
		if err := echo(conn, time.Minute); err == nil || errors.Is(err, os.ErrDeadlineExceeded) {
			t.Errorf("got %v, want a closed connection", err)
		}
	}
	open := connect(t, proxy)
	must(t, echo(open, time.Minute))

	proxy.Refuse(true)
	wantClosed(connect(t, proxy))
	must(t, echo(open, time.Minute))
	proxy.Cut()
	wantClosed(open)
	proxy.Refuse(false)
	must(t, echo(connect(t, proxy), time.Minute))
}

func TestAProxyNeedsALoopbackAddressAndAPort(t *testing.T) {
	t.Parallel()
	for _, upstream := range []string{"", "127.0.0.1", ":0", "0.0.0.0:0"} {
		if _, err := sandbox.StartProxy(upstream); err == nil {
			t.Errorf("%q was accepted", upstream)
		}
	}
}

func echoServer(t *testing.T) string {
	t.Helper()
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	must(t, err)
	t.Cleanup(func() { _ = listener.Close() })
	go func() {
		for {
			conn, err := listener.Accept()
			if err != nil {
				return
			}
			go func() {
				defer conn.Close()
				_, _ = io.Copy(conn, conn)
			}()
		}
	}()
	return listener.Addr().String()
}

func connect(t *testing.T, proxy *sandbox.Proxy) net.Conn {
	t.Helper()
	conn, err := net.Dial("tcp", proxy.Addr)
	must(t, err)
	t.Cleanup(func() { _ = conn.Close() })
	return conn
}

func echo(conn net.Conn, limit time.Duration) error {
	if _, err := conn.Write([]byte{'x'}); err != nil {
		return err
	}
	if err := conn.SetReadDeadline(time.Now().Add(limit)); err != nil {
		return err
	}
	_, err := conn.Read(make([]byte, 1))
	return err
}
