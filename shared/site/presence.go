package site

import (
	"context"
	"fmt"
	"os"
	"sync"
	"time"

	"varco/shared/ledger"
)

// heartbeat is how often a process says that it is there.
const heartbeat = 15 * time.Second

// A presence tells the ledger that a process is at work, and under which settings.
type presence struct {
	site    *Site
	process ledger.Process
	told    sync.Map // when it last did, by target
}

// note says that the process is alive and, unless target is empty, has delivered to it.
func (p *presence) note(ctx context.Context, target string) {
	if last, ok := p.told.Load(target); ok && time.Since(last.(time.Time)) < heartbeat {
		return
	}
	p.told.Store(target, time.Now())
	ctx, cancel := context.WithTimeout(ctx, 2*time.Second)
	defer cancel()
	if err := p.site.Ledger.Attend(ctx, p.process, target); err != nil { // it only leads to a finding
		p.site.Log.DebugContext(ctx, "presence not recorded", "error", err)
		p.told.Delete(target)
	}
}

// Attend says that the Lambda function of this name is running and, unless
// target is empty, has delivered to it. It may be called as often as that is so.
func (s *Site) Attend(ctx context.Context, function, target string) {
	p, _ := s.functions.LoadOrStore(function, &presence{site: s, process: ledger.Process{Name: function, Settings: s.digest}})
	p.(*presence).note(ctx, target)
}

// attend keeps saying that `varco run` is running, until leave is called.
func (s *Site) attend(ctx context.Context) (p *presence, leave func()) {
	host, _ := os.Hostname()
	p = &presence{site: s, process: ledger.Process{Name: fmt.Sprintf("varco run on %s (pid %d)", host, os.Getpid()), Settings: s.digest, Lasting: true}}
	p.note(ctx, "")
	ended := make(chan struct{})
	var beating sync.WaitGroup
	beating.Go(func() {
		for {
			select {
			case <-ended:
				return
			case <-time.After(heartbeat):
				p.note(ctx, "")
			}
		}
	})
	return p, func() {
		close(ended)
		beating.Wait()
		ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), time.Second)
		defer cancel()
		_ = s.Ledger.Leave(ctx, p.process) // otherwise its silence says so
	}
}
