// Varco is the operator's command. Its reference is docs/commands.md.
// The same program is a stack's command function, which runs what --remote sends.
package main

import (
	"context"
	"errors"
	"fmt"
	"os"

	"varco/shared/collector"
	"varco/shared/config"
	"varco/shared/ledger"
	"varco/shared/remote"
	"varco/shared/site"
)

// The exit statuses.
const (
	exitFine        = 0
	exitTrouble     = 1 // failures, held items, drift, or a server that cannot be reached
	exitUsage       = 2 // wrong usage or settings
	exitInterrupted = 130
)

// errTrouble ends a command that has itself printed what is wrong with the work.
var errTrouble = errors.New("the work needs attention")

// errSettings ends a command that has itself printed what is wrong with the settings.
var errSettings = errors.New("the settings are wrong")

// A usageError is the caller's mistake: in the arguments, or in a file that they name.
type usageError struct{ error }

func usagef(format string, args ...any) error { return usageError{fmt.Errorf(format, args...)} }

// troubleIf returns [errTrouble] or nil.
func troubleIf(troubled bool) error {
	if troubled {
		return errTrouble
	}
	return nil
}

func main() {
	if isFunction() {
		serveFunction()
		return
	}
	collector.Pace()
	ctx, interrupt := context.WithCancel(context.Background())
	a := &app{stdin: os.Stdin, stdout: os.Stdout, stderr: os.Stderr, interrupt: interrupt}
	os.Exit(a.execute(ctx, os.Args[1:]))
}

// execute runs one command line, prints its error, and returns the exit status.
func (a *app) execute(ctx context.Context, args []string) int {
	root := a.rootCommand()
	a.args = args
	root.SetArgs(args)
	cmd, err := root.ExecuteContextC(ctx)
	if err == nil {
		return exitFine
	}
	problems, wrongSettings := errors.AsType[config.Problems](err)
	_, wrongUsage := errors.AsType[usageError](err)
	_, wrongTarget := errors.AsType[*site.UnknownTargetError](err)
	status, ranRemotely := errors.AsType[statusError](err)
	switch {
	case ranRemotely:
		return int(status)
	case errors.Is(context.Cause(ctx), remote.ErrOutOfTime):
		a.warnError(remote.ErrOutOfTime)
		return exitTrouble
	case ctx.Err() != nil:
		a.warnf("varco: interrupted\n")
		return exitInterrupted
	case errors.Is(err, errTrouble):
		return exitTrouble
	case errors.Is(err, errSettings):
		return exitUsage
	case wrongSettings:
		for _, p := range problems.Brief() {
			a.warnf("%s\n", p.String())
		}
		return exitUsage
	}
	a.warnError(err)
	switch {
	case !a.parsed:
		a.warnf("See %s --help.\n", cmd.CommandPath())
		return exitUsage
	case wrongUsage, wrongTarget, refusalOf(err) != nil, errors.Is(err, ledger.ErrNotMigrated):
		return exitUsage
	}
	return exitTrouble
}
