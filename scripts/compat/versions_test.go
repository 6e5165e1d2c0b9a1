//go:build compat

// Package compat checks that a site which a release made outlasts the upgrade to this tree.
// It knows both only as their users do: by their programs. `make check-compat` runs it.
package compat

import (
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"varco/shared/sandbox/sandboxtest"
)

// A version is Varco at one commit.
type version struct {
	name     string
	source   string // a folder
	programs string // the folder of the command and the four functions
}

// TestMain builds these.
var (
	current  version
	releases []version
)

func TestMain(m *testing.M) {
	if err := buildVersions(); err != nil {
		fmt.Fprintln(os.Stderr, err)
		os.Exit(1)
	}
	sandboxtest.Main(m)
}

func buildVersions() error {
	unpack := exec.Command("./unpack-releases")
	unpack.Stderr = os.Stderr
	folders, err := unpack.Output()
	if err != nil {
		return fmt.Errorf("unpack the releases: %w", err)
	}
	for line := range strings.Lines(string(folders)) {
		source := strings.TrimSpace(line)
		release, err := build(filepath.Base(source)[:7], source)
		if err != nil {
			return err
		}
		releases = append(releases, release)
	}
	current, err = build("current", "../..")
	return err
}

// build keeps the programs in bin/, where the next run need not link them again.
func build(name, source string) (version, error) {
	programs, err := filepath.Abs(filepath.Join("../../bin/compat", name))
	if err != nil {
		return version{}, err
	}
	cmd := exec.Command("go", "build", "-buildvcs=false", "-ldflags=-w", "-o", programs+"/", "./scripts/varco", "./functions/...")
	cmd.Dir = source
	if output, err := cmd.CombinedOutput(); err != nil {
		return version{}, fmt.Errorf("build Varco (%s): %w\n%s", name, err, output)
	}
	return version{name: name, source: source, programs: programs}, nil
}

// forEachRelease runs test once for each line of releases.txt.
func forEachRelease(t *testing.T, test func(t *testing.T, release version)) {
	t.Parallel()
	for _, release := range releases {
		t.Run(release.name, func(t *testing.T) {
			t.Parallel()
			test(t, release)
		})
	}
}
