// Package chaos tries to make Varco lose a change. It runs the real programs on
// real servers under a stream of changes and faults, and compares the directory
// with a model that shares no code with them. See docs/faults.md.
package chaos

import (
	"flag"
	"maps"
	"math/rand/v2"
	"regexp"
	"slices"
	"testing"
	"time"

	"varco/shared/sandbox/sandboxtest"
)

// The defaults are the short form; make chaos gives the full one.
var (
	seed    = flag.Uint64("seed", 1, "decides the changes and the order of the faults")
	changes = flag.Int("changes", 1000, "how many rows to change, after the first load")
	faults  = flag.Int("faults", 20, "how many faults to inject, at least")
	only    = flag.String("only", "", "use only the faults whose names match this regular expression")
)

// changesPerFault is the least that gives each fault some work to strike at.
const changesPerFault = 50

func TestMain(m *testing.M) { sandboxtest.Main(m) }

// A path is a way from the source to the directory.
type path string

const (
	byRun  path = "varco run"
	bySQS  path = "SQS"
	byBoth path = "both at once"
)

// A round is a stretch of changes and faults on one path. It ends at a quiet
// point, where the directory is checked before later changes can mend it.
type round struct {
	path            path
	changes, faults int
	// replaces is set if the round's only fault replaces a table's rows. The
	// reconcile that follows would hide what any other fault had lost.
	replaces bool
}

// schedule gives SQS alone a tenth of the changes and a third of the faults. Up
// to a tenth of the faults replace a table, in rounds of their own.
func schedule(changes, faults int) (rounds []round) {
	cycles := max(1, changes/25_000)
	replacements := min(faults/10/cycles, 6)
	short := changes < 10_000
	changes, faults = changes-cycles*replacements*changesPerFault, faults-cycles*replacements
	share := func(p path, ofChanges, ofFaults int) round {
		part := func(total, percent int) int { return (total*percent + 100*cycles - 1) / (100 * cycles) }
		return round{path: p, changes: part(changes, ofChanges), faults: part(faults, ofFaults)}
	}
	for range cycles {
		rounds = append(rounds, share(bySQS, 10, 32))
		for i := range replacements {
			// Alone, varco run takes up to 15 s to begin a reconcile, so that comes second.
			rounds = append(rounds, round{path: []path{byBoth, byRun}[i/2%2], changes: changesPerFault, faults: 1, replaces: true})
		}
		if short {
			return append(rounds, share(byRun, 90, 68))
		}
		run := share(byRun, 22, 16)
		rounds = append(rounds, run, run, share(byBoth, 2, 4), run, run)
	}
	return rounds
}

func TestNothingIsLostUnderFaults(t *testing.T) {
	if *faults < 0 || *changes < changesPerFault*max(1, *faults) {
		t.Fatalf("%d changes cannot carry %d faults; give at least %d changes for each fault", *changes, *faults, changesPerFault)
	}
	chosen, err := regexp.Compile(*only)
	if err != nil {
		t.Fatalf("-only: %v", err)
	}
	started := time.Now()
	w := newWorld(t)
	source := newRegistry(rand.New(rand.NewPCG(*seed, 1)))
	saboteur := newSaboteur(w, rand.New(rand.NewPCG(*seed, 2)), chosen)
	auditor := newAuditor(w, source)

	stop := w.start(byRun)
	w.app.commit(source.found(max(100, *changes/5)))
	w.awaitQuiet()
	stop()
	auditor.check("the first load")
	t.Logf("%4.0f s  first load of %d people", time.Since(started).Seconds(), len(source.people))

	changed := map[path]int{}
	for i, r := range schedule(*changes, *faults) {
		source.startRound()
		before, steps := source.changes, max(1, r.faults)
		stop := w.start(r.path)
		for step := range steps {
			saboteur.play(r, source.change(before+r.changes*(step+1)/steps-source.changes))
		}
		w.awaitQuiet()
		stop()
		auditor.check(string(r.path))
		changed[r.path] += source.changes - before
		t.Logf("%4.0f s  round %d, %s: %d changes, all in the directory", time.Since(started).Seconds(), i+1, r.path, source.changes-before)
	}
	auditor.checkAtEnd()

	t.Logf("seed %d, %d people, %d transactions rolled back, the clock moved %d times", *seed, len(source.people), source.rollbacks, w.skips)
	expectCounts(t, "changes", changed, *changes)
	least := *faults
	if *only != "" { // some rounds may have had none that matches
		least = 1
	}
	expectCounts(t, "faults", saboteur.struck, least)
}

func expectCounts[K ~string](t *testing.T, what string, counts map[K]int, least int) {
	t.Helper()
	total := 0
	for _, key := range slices.Sorted(maps.Keys(counts)) {
		t.Logf("%8d  %s", counts[key], key)
		total += counts[key]
	}
	t.Logf("%8d  %s in all", total, what)
	if total < least {
		t.Errorf("only %d %s, want at least %d", total, what, least)
	}
}
