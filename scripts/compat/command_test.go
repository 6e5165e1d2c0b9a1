//go:build compat

package compat

import (
	"bytes"
	"context"
	"encoding/json"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"time"
)

// The command's exit statuses.
const (
	fine     = 0
	troubled = 1 // something is failed or held, or has drifted
	wrong    = 2 // the settings are, or do not match the triggers
)

// patience ends a program that hangs. It is long because it only matters when a test is about to fail.
const patience = 5 * time.Minute

// program returns one of a version's programs, which logs in to the database as role.
func (s *site) program(v version, role, name string, arguments ...string) *exec.Cmd {
	ctx, cancel := context.WithTimeout(s.t.Context(), patience)
	s.t.Cleanup(cancel)
	cmd := exec.CommandContext(ctx, filepath.Join(v.programs, name), arguments...)
	cmd.Dir, cmd.Env = s.folder, append(slices.Clone(s.variables), "DATABASE_URL="+s.urlOf(role))
	return cmd
}

func (s *site) migrate(v version) {
	s.t.Helper()
	if output, err := s.program(v, ownerRole, "varco", "migrate").CombinedOutput(); err != nil {
		s.t.Fatalf("varco migrate (%s): %v\n%s", v.name, err, output)
	}
}

// upgrade is the two steps of the manual.
func (s *site) upgrade() {
	s.t.Helper()
	s.migrate(current)
	s.deployed = current
}

// varco runs the deployed version's command, which must exit with status, and returns its standard output.
func (s *site) varco(status int, arguments string) []byte {
	s.t.Helper()
	var stderr bytes.Buffer
	cmd := s.program(s.deployed, varcoRole, "varco", strings.Fields(arguments)...)
	cmd.Stderr = &stderr
	stdout, err := cmd.Output()
	if got := cmd.ProcessState.ExitCode(); got != status {
		s.t.Fatalf("varco %s (%s) exited with %d, want %d (error: %v)\n%s%s", arguments, s.deployed.name, got, status, err, stdout, &stderr)
	}
	return stdout
}

// varcoJSON is varco with --json.
func varcoJSON[T any](s *site, status int, arguments string) (answer T) {
	s.t.Helper()
	must(s.t, json.Unmarshal(s.varco(status, arguments+" --json"), &answer))
	return answer
}

// A process is a program that runs beside the test.
type process struct {
	cmd   *exec.Cmd
	ended chan struct{}
	// These may be read once it has ended.
	output bytes.Buffer
	err    error
}

func (s *site) start(cmd *exec.Cmd) *process {
	s.t.Helper()
	p := &process{cmd: cmd, ended: make(chan struct{})}
	cmd.Stdout, cmd.Stderr = &p.output, &p.output
	must(s.t, cmd.Start())
	go func() {
		p.err = cmd.Wait()
		close(p.ended)
	}()
	s.t.Cleanup(p.kill)
	return p
}

func (p *process) running() bool {
	select {
	case <-p.ended:
		return false
	default:
		return true
	}
}

func (p *process) kill() {
	_ = p.cmd.Process.Kill() // it may have ended already
	<-p.ended
}
