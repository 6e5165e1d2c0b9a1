package sandboxtest

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"os/signal"
	"sync"
	"testing"

	"varco/shared/sandbox"
)

// binary holds what lives as long as the test binary. It is a package variable because Go gives
// TestMain no other way to hand something to the tests.
var binary struct {
	postgres shared[*sandbox.Postgres]
	samba    shared[*sandbox.Directory]
	aws      shared[*sandbox.AWS]

	directories sync.Map // options, as text with their type, to *shared[*sandbox.Directory]
	scim        sync.Map // likewise

	running  context.Context // nil outside Main; cancelled by Ctrl-C
	starting sync.RWMutex    // read-locked during each start, so that closeAll misses none
	open     sync.Map        // every server not yet closed, as an io.Closer key
}

// Main runs the tests, closes the shared servers and exits. On Ctrl-C it closes every server.
func Main(m *testing.M) { os.Exit(Runner{m}.Run()) }

// Runner is Main for a TestMain that exits by other means:
//
//	testscript.Main(sandboxtest.Runner{M: m}, commands)
type Runner struct{ M *testing.M }

// Run runs the tests, closes the shared servers and returns the exit status.
func (r Runner) Run() int {
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt)
	defer stop()
	binary.running = ctx
	defer context.AfterFunc(ctx, func() {
		closeAll()
		os.Exit(130)
	})()
	status := r.M.Run()
	if !closeAll() {
		return max(status, 1)
	}
	return status
}

// closeAll is the last thing that the binary does: no server can start after it.
func closeAll() (ok bool) {
	binary.starting.Lock()
	ok = true
	for server := range binary.open.Range {
		if err := server.(io.Closer).Close(); err != nil {
			fmt.Fprintln(os.Stderr, "sandboxtest:", err)
			ok = false
		}
	}
	return ok
}

func open[S io.Closer](ctx context.Context, start func(context.Context) (S, error)) (S, error) {
	binary.starting.RLock()
	defer binary.starting.RUnlock()
	server, err := start(ctx)
	if err == nil {
		binary.open.Store(server, nil)
	}
	return server, err
}

// private starts a server that is closed when the test ends.
func private[S io.Closer](tb testing.TB, start func(context.Context) (S, error)) S {
	tb.Helper()
	server, err := open(tb.Context(), start)
	must(tb, err)
	tb.Cleanup(func() {
		if err := server.Close(); err != nil {
			tb.Error(err)
		}
		binary.open.Delete(server)
	})
	return server
}

// shared is a server that the first test to need it starts for all of them.
type shared[S io.Closer] struct {
	once   sync.Once
	server S
	err    error
}

func (s *shared[S]) get(start func(context.Context) (S, error)) (S, error) {
	s.once.Do(func() {
		if binary.running == nil {
			s.err = errors.New("nothing would close a shared server; add: func TestMain(m *testing.M) { sandboxtest.Main(m) }")
			return
		}
		s.server, s.err = open(binary.running, start)
	})
	return s.server, s.err
}
