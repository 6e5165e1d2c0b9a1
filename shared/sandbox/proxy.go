package sandbox

import (
	"context"
	"fmt"
	"net"
	"net/netip"
	"sync"
	"sync/atomic"
)

// Proxy passes TCP connections on to a server on loopback, and fails as a network does.
type Proxy struct {
	front

	Addr string // the host and port to connect to

	upstream atomic.Pointer[string]
	gate     sync.Mutex
	thawed   chan struct{} // nil unless frozen; closed by Thaw
}

// StartProxy starts a proxy to a loopback address such as 127.0.0.1:5432.
func StartProxy(upstream string) (*Proxy, error) {
	p := &Proxy{}
	if err := p.Redirect(upstream); err != nil {
		return nil, err
	}
	var err error
	if p.Addr, err = p.listen(p.serve); err != nil {
		return nil, fmt.Errorf("proxy to %s: %w", upstream, err)
	}
	return p, nil
}

// Redirect sends new connections to another loopback address, as when a host's name is given to
// another machine. Open ones go on.
func (p *Proxy) Redirect(upstream string) error {
	if address, err := netip.ParseAddrPort(upstream); err != nil || !address.Addr().IsLoopback() {
		return fmt.Errorf("proxy to %q: give a loopback address and a port, such as 127.0.0.1:5432", upstream)
	}
	p.upstream.Store(&upstream)
	return nil
}

// Freeze holds back everything, in both directions and on new connections too, even the news that
// the other side has closed. To each end, the other has silently died.
func (p *Proxy) Freeze() {
	p.gate.Lock()
	defer p.gate.Unlock()
	if p.thawed == nil {
		p.thawed = make(chan struct{})
	}
}

// Thaw delivers what Freeze held back, and lets traffic flow again.
func (p *Proxy) Thaw() {
	p.gate.Lock()
	defer p.gate.Unlock()
	if p.thawed != nil {
		close(p.thawed)
		p.thawed = nil
	}
}

func (p *Proxy) serve(ctx context.Context, client net.Conn) {
	server, err := new(net.Dialer).DialContext(ctx, "tcp", *p.upstream.Load())
	if err != nil {
		return
	}
	defer server.Close()
	ended := make(chan struct{}, 2)
	go func() { p.relay(ctx, server, client); ended <- struct{}{} }()
	go func() { p.relay(ctx, client, server); ended <- struct{}{} }()
	select {
	case <-ended:
	case <-ctx.Done():
	}
}

func (p *Proxy) relay(ctx context.Context, to, from net.Conn) {
	buffer := make([]byte, 32<<10)
	for {
		n, readErr := from.Read(buffer)
		if !p.awaitThaw(ctx) {
			return
		}
		if _, err := to.Write(buffer[:n]); err != nil || readErr != nil {
			return
		}
	}
}

// awaitThaw reports false if the connection is cut first.
func (p *Proxy) awaitThaw(ctx context.Context) bool {
	p.gate.Lock()
	thawed := p.thawed
	p.gate.Unlock()
	if thawed == nil {
		return true
	}
	select {
	case <-thawed:
		return true
	case <-ctx.Done():
		return false
	}
}
