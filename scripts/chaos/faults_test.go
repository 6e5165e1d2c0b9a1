package chaos

import (
	"fmt"
	"math/rand/v2"
	"regexp"
	"slices"
	"sync/atomic"
	"time"

	"github.com/aws/aws-sdk-go-v2/service/sqs/types"

	"varco/shared/sandbox"
)

// faultMark sets the faults apart in the transcript.
const faultMark = "FAULT: "

// A fault strikes while Varco is at work: at one of its writes, at a batch of messages, or at a read of the source.
type fault struct {
	name    string
	prepare func()          // what must be so beforehand
	verdict sandbox.Verdict // the fate of that write
	then    func()          // what happens at that moment
	tamper  func(*fifo, []types.Message)
	migrate func(rest []transaction) // commits the transactions too
}

// A saboteur deals faults from shuffled decks, so that all are used before any is repeated.
type saboteur struct {
	w      *world
	random *rand.Rand
	only   *regexp.Regexp // the names of the faults to use
	decks  map[string][]fault
	struck map[string]int
}

func newSaboteur(w *world, random *rand.Rand, only *regexp.Regexp) *saboteur {
	return &saboteur{w: w, random: random, only: only, decks: map[string][]fault{}, struck: map[string]int{}}
}

// deck returns the faults of a path, in an order that gives the shortest run one of
// each kind: on SQS its own come first, and elsewhere a failover and three migrations.
func (s *saboteur) deck(p path) []fault {
	w := s.w
	ofQueue := []fault{
		{name: "kill -9 of a worker", then: func() { s.kill(pick(s.random, w.workers...)) }},
		{name: "kill -9 of a dispatcher", then: func() { s.kill(pick(s.random, w.dispatchers...)) }},
		{name: "messages duplicated", tamper: (*fifo).duplicate},
		{name: "messages reordered", tamper: (*fifo).reorder},
		{name: "queue purged", tamper: (*fifo).purge},
	}
	rest := []fault{
		{name: "kill -9 of all Varco's processes", then: func() { s.kill(slices.Concat(w.runs, w.dispatchers, w.workers, w.reconcilers)...) }},
		{name: "PostgreSQL restarted", then: func() { w.cluster.restart((*sandbox.Postgres).Stop, s.downtime()) }},
		{name: "PostgreSQL crashed", then: func() { w.cluster.restart((*sandbox.Postgres).Kill, s.downtime()) }},
		{name: "slapd restarted", then: func() { s.restartDirectory(w.directory.Stop) }},
		{name: "kill -9 of slapd", then: func() { s.restartDirectory(w.directory.Kill) }},
		{name: "database connections cut", then: w.cluster.hosts.Cut},
		{name: "database connections frozen", then: func() { s.freeze(w.cluster.hosts) }},
		{name: "directory connections cut", verdict: sandbox.HangUp(), then: w.directoryNet.Cut},
		{name: "directory connections frozen", then: func() { s.freeze(network{w.directoryNet}) }},
		{name: "write never answered", verdict: sandbox.Swallow()},
		{name: "write applied, reply lost", verdict: sandbox.ForwardThenHangUp()},
		{name: "database password rotated", then: w.rotateDatabasePassword},
		{name: "directory password rotated", then: w.rotateDirectoryPassword},
	}
	failovers := []fault{
		{name: "failover after a shutdown", prepare: w.cluster.awaitStandby, then: func() { w.cluster.failOver((*sandbox.Postgres).Stop, s.downtime()) }},
		{name: "failover after a crash", prepare: w.cluster.awaitStandby, then: func() { w.cluster.failOver((*sandbox.Postgres).Kill, s.downtime()) }},
	}
	var first []fault
	for _, kind := range [][]fault{failovers, s.rewrites(), s.renames(), s.lockPairs()} {
		s.shuffle(kind)
		first, rest = append(first, kind[0]), append(rest, kind[1:]...)
	}
	if p == bySQS {
		return append(ofQueue, s.shuffle(append(rest, first...))...)
	}
	kill := fault{name: "kill -9 of a varco run", then: func() { s.kill(pick(s.random, w.runs...)) }}
	return append(s.shuffle(first), s.shuffle(append(rest, kill, kill))...)
}

// replacements returns the faults that give a reason for a reconcile: a reload and a swap in turn.
func (s *saboteur) replacements() (deck []fault) {
	swaps := s.shuffle(s.swaps())
	for i, reload := range s.shuffle(s.reloads()) {
		deck = append(deck, reload, swaps[i])
	}
	return deck
}

func (s *saboteur) shuffle(deck []fault) []fault {
	s.random.Shuffle(len(deck), func(i, j int) { deck[i], deck[j] = deck[j], deck[i] })
	return deck
}

// draw returns the round's next fault, unless it is to have none.
func (s *saboteur) draw(r round) (fault, bool) {
	name, deal := string(r.path), func() []fault { return s.deck(r.path) }
	if r.replaces {
		name, deal = "replacements", s.replacements
	}
	if len(s.decks[name]) == 0 {
		s.decks[name] = slices.DeleteFunc(deal(), func(f fault) bool { return !s.only.MatchString(f.name) })
	}
	deck := s.decks[name]
	if r.faults == 0 || len(deck) == 0 {
		return fault{}, false
	}
	s.decks[name] = deck[1:]
	return deck[0], true
}

// play commits the transactions, with the round's next fault in their way. It
// returns once that has happened and the servers are back.
func (s *saboteur) play(r round, transactions []transaction) {
	if len(transactions) == 0 {
		return
	}
	app := s.w.app
	f, ok := s.draw(r)
	if !ok {
		app.during(transactions, func() {})
		return
	}
	s.struck[f.name]++
	if f.prepare != nil {
		f.prepare()
	}
	switch {
	case f.migrate != nil:
		third := len(transactions) / 3
		app.commit(transactions[:third])
		s.note(f)
		f.migrate(transactions[third:])
	case f.tamper != nil:
		app.during(transactions, s.armAtBatch(f))
	default:
		app.during(transactions, s.armAtWrite(f, int64(len(transactions))))
	}
}

func (s *saboteur) note(f fault) {
	fmt.Fprintf(&s.w.output, "time=%s %s%s\n", time.Now().Format(time.RFC3339Nano), faultMark, f.name)
}

func (s *saboteur) armAtBatch(f fault) (strike func()) {
	w := s.w
	stolen := make(chan []types.Message, 1)
	w.queue.intercept.Store(&stolen)
	return func() {
		w.await("a batch to tamper with", func() bool { time.Sleep(glance); return len(stolen) > 0 })
		s.note(f)
		f.tamper(w.queue, <-stolen)
	}
}

func (s *saboteur) armAtWrite(f fault, transactions int64) (strike func()) {
	w := s.w
	var writesLeft atomic.Int64
	// That write must come, although some transactions need none and others are merged.
	writesLeft.Store(min(1+s.random.Int64N(1+transactions/2), max(1, transactions-5)))
	sprung := make(chan struct{})
	w.requests.Intercept(func(request sandbox.Request) sandbox.Verdict {
		if !request.Kind.IsWrite() || writesLeft.Add(-1) != 0 {
			return sandbox.Pass()
		}
		close(sprung)
		return f.verdict
	})
	return func() {
		w.await("a write to strike at", func() bool { return arrives(sprung) })
		w.requests.Intercept(nil) // a hook has every request decoded, which is slow
		if s.note(f); f.then != nil {
			f.then()
		}
	}
}

// arrives waits a moment for a signal.
func arrives(signal <-chan struct{}) bool {
	select {
	case <-signal:
		return true
	case <-time.After(glance):
		return false
	}
}

func (s *saboteur) kill(programs ...*program) {
	for _, p := range programs {
		p.kill()
	}
}

func (s *saboteur) upTo(most time.Duration) time.Duration {
	return time.Duration(s.random.Int64N(int64(most)))
}

func (s *saboteur) downtime() time.Duration { return s.upTo(500 * time.Millisecond) }

func (s *saboteur) restartDirectory(stop func()) {
	stop()
	time.Sleep(s.downtime())
	s.w.must(s.w.directory.Start(s.w.t.Context()))
}

// freeze lasts longer than LDAP_TIMEOUT one time in three. Then what was held back arrives late, or never.
func (s *saboteur) freeze(n network) {
	for _, proxy := range n {
		proxy.Freeze()
		defer proxy.Thaw()
	}
	time.Sleep(s.upTo(3 * time.Second))
	if s.random.IntN(2) == 0 {
		n.Cut()
	}
}

// A network is Varco's ways to one service.
type network []*sandbox.Proxy

func (n network) Cut() {
	for _, proxy := range n {
		proxy.Cut()
	}
}
