// Bench measures Varco beside its baselines, on private servers, and prints the
// table of docs/performance.md. `make bench` runs it from the top folder.
package main

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"os"
	"os/signal"
	"slices"
	"strings"
	"syscall"
	"time"

	"varco/shared/collector"
)

// A part measures some rows of the table.
type part struct {
	name    string
	measure func(*bench, context.Context) ([]row, error)
}

// onRequest is the part that runs only if it is named.
const onRequest = "million"

// parts are in the order in which later ones reuse what earlier ones have loaded.
func parts() []part {
	return []part{
		{"load", (*bench).firstLoad},
		{"handlers", (*bench).handlers},
		{"scale", (*bench).growth},
		{"reconcile", (*bench).reconcile},
		{"latency", (*bench).latency},
		{"trigger", (*bench).trigger},
		{"bootstraps", (*bench).bootstraps},
		{"console", (*bench).console},
		{"scim", (*bench).scim},
		{onRequest, (*bench).million},
	}
}

func main() {
	if len(os.Args) > 2 && os.Args[1] == launchArgument {
		os.Exit(launch(os.Args[2:]))
	}
	only := flag.String("only", "", "the parts to run, with commas between them")
	scale := flag.Float64("scale", 1, "multiplies every size")
	varco := flag.String("varco", "bin/varco", "the command to measure")
	flag.Parse()
	collector.Pace() // as in the functions, whose handlers run in this process

	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	err := run(ctx, *only, *scale, *varco)
	stop()
	if err != nil {
		fmt.Fprintln(os.Stderr, "bench:", err)
		os.Exit(1)
	}
}

// run prints what it could measure even if a part fails. A missed goal is no error.
func run(ctx context.Context, only string, scale float64, varco string) error {
	chosen, err := choose(only)
	if err != nil {
		return err
	}
	if !(scale >= 0.01 && scale <= 10) {
		return fmt.Errorf("SCALE is %v; give a number from 0.01 to 10", scale)
	}
	b, err := newBench(ctx, scale, varco)
	if err != nil {
		return err
	}
	defer b.close()

	var rows []row
	var errs []error
	for _, p := range chosen {
		started := time.Now()
		measured, err := p.measure(b, ctx)
		if rows = append(rows, measured...); err != nil {
			errs = append(errs, fmt.Errorf("%s: %w", p.name, err))
		}
		if ctx.Err() != nil {
			break
		}
		progress("%s took %s", p.name, time.Since(started).Round(time.Second))
	}
	fmt.Print(table(rows))
	return errors.Join(errs...)
}

func choose(only string) ([]part, error) {
	all := parts()
	names := make([]string, len(all))
	for i, p := range all {
		names[i] = p.name
	}
	wanted := strings.Fields(strings.ReplaceAll(only, ",", " "))
	for _, name := range wanted {
		if !slices.Contains(names, name) {
			return nil, fmt.Errorf("ONLY names %q; choose among %s", name, strings.Join(names, ", "))
		}
	}
	return slices.DeleteFunc(all, func(p part) bool {
		return (len(wanted) > 0 || p.name == onRequest) && !slices.Contains(wanted, p.name)
	}), nil
}

func progress(format string, args ...any) { fmt.Fprintf(os.Stderr, format+"\n", args...) }
