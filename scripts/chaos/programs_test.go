package chaos

import (
	"context"
	"os"
	"os/exec"
	"path/filepath"
	"runtime/debug"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"varco/shared/handler"
)

// build compiles the command and three of the functions, with the race detector if the test has it.
func (w *world) build() {
	arguments := []string{"build", "-buildvcs=false", "-ldflags=-w", "-o", w.folder}
	if info, _ := debug.ReadBuildInfo(); slices.Contains(info.Settings, debug.BuildSetting{Key: "-race", Value: "true"}) {
		arguments = append(arguments, "-race")
	}
	arguments = append(arguments, "varco/scripts/varco", "varco/functions/dispatcher", "varco/functions/worker", "varco/functions/reconciler")
	if output, err := exec.CommandContext(w.t.Context(), "go", arguments...).CombinedOutput(); err != nil {
		w.t.Fatalf("go build: %v\n%s", err, output)
	}
}

// command returns one of Varco's programs, which is killed when ctx ends. It
// writes to a pipe, so it also ends at its next line if the test itself is killed.
func (w *world) command(ctx context.Context, name string, arguments ...string) *exec.Cmd {
	cmd := exec.CommandContext(ctx, filepath.Join(w.folder, name), arguments...)
	cmd.Dir, cmd.Env, cmd.Stdout, cmd.Stderr = w.folder, w.cloud.Env(), &w.output, &w.output
	return cmd
}

// varco runs a command of Varco's, which must succeed.
func (w *world) varco(command string) {
	w.t.Helper()
	if err := w.command(w.t.Context(), "varco", command, "--config=run.yaml").Run(); err != nil {
		w.t.Fatalf("varco %s: %v\n%s", command, err, lastLines(w.output.take(), 30, ""))
	}
}

// start runs two of everything that the path needs, but one reconciler. Stop
// kills them, which leaves them no chance to mend anything on their way out.
func (w *world) start(p path) (stop func()) {
	ctx, cancel := context.WithCancel(w.t.Context())
	var running sync.WaitGroup
	stop = func() {
		cancel()
		running.Wait()
	}
	w.t.Cleanup(stop)

	w.runs, w.dispatchers, w.workers, w.reconcilers, w.queue = nil, nil, nil, nil, nil
	if p != byRun {
		w.queue = newFIFO(w)
	}
	launch := func(into *[]*program, life func(*program)) {
		added := &program{}
		*into = append(*into, added)
		running.Go(func() {
			for ctx.Err() == nil { // as a service manager would
				life(added)
				time.Sleep(100 * time.Millisecond)
			}
		})
	}
	function := func(name string, events func(context.Context, *instance)) func(*program) {
		stack := w.queue.stack
		return func(p *program) {
			cmd := w.command(ctx, name)
			cmd.Env = append(cmd.Env, "VARCO_CONFIG=lambda.yaml",
				handler.StackVariable+"="+stack, handler.TargetVariable+"="+target, handler.WindowVariable+"=2s")
			serveFunction(ctx, p, cmd, events)
		}
	}
	for range 2 {
		if p != bySQS {
			launch(&w.runs, func(p *program) { p.run(w.command(ctx, "varco", "run", "--verbose", "--config=run.yaml")) })
		}
		if p != byRun {
			launch(&w.dispatchers, function("dispatcher", tick))
			launch(&w.workers, function("worker", w.queue.poll))
		}
	}
	if p != byRun {
		launch(&w.reconcilers, function("reconciler", tickSlowly))
	}
	return stop
}

// A program is one of Varco's processes, and those that take its place.
type program struct{ process atomic.Pointer[os.Process] }

// run returns when the process has ended, for whatever reason. The audit reads its output for crashes.
func (p *program) run(cmd *exec.Cmd) {
	if cmd.Start() == nil {
		p.process.Store(cmd.Process)
		_ = cmd.Wait()
	}
}

// kill is kill -9.
func (p *program) kill() {
	if process := p.process.Load(); process != nil {
		_ = process.Kill() // it may have ended already
	}
}

// A transcript collects all that Varco says: its logs, its messages and its functions' answers.
type transcript struct {
	mu   sync.Mutex
	text strings.Builder
}

func (t *transcript) Write(text []byte) (int, error) {
	t.mu.Lock()
	defer t.mu.Unlock()
	return t.text.Write(text)
}

// take returns what was said since the last call.
func (t *transcript) take() string {
	t.mu.Lock()
	defer t.mu.Unlock()
	defer t.text.Reset()
	return t.text.String()
}

// lastLines returns the last lines of text that contain any of the parts.
func lastLines(text string, most int, parts ...string) string {
	lines := slices.DeleteFunc(slices.Collect(strings.Lines(text)), func(line string) bool {
		return !slices.ContainsFunc(parts, func(part string) bool { return strings.Contains(line, part) })
	})
	return strings.Join(lines[max(0, len(lines)-most):], "")
}
