package main

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/spf13/cobra"

	"varco/shared/ledger"
	"varco/shared/queue"
	"varco/shared/site"
)

// smokePoll is how often the ledger is asked where the change has got to.
const smokePoll = 250 * time.Millisecond

func (a *app) smokeCommand() *cobra.Command {
	var stack string
	var patience time.Duration
	cmd := &cobra.Command{
		Use:   "smoke --stack NAME",
		Short: "Watch one harmless change travel through a deployed stack",
		Long: `Ask each target to look again at one account that is already in step, and watch that
request travel by the schedule, the dispatcher, the queue and the worker. Nothing is
written to the source, nor to a target where the account is still right.`,
		Args: cobra.NoArgs,
		RunE: a.onSite(func(ctx context.Context, s scope, _ []string) error {
			queues, err := queue.Open(ctx, stack)
			if err != nil {
				return err
			}
			troubled := false
			for _, t := range s.selected {
				if err := a.smoke(ctx, s, queues, t, patience); err != nil {
					a.warnf("%s: %v\n", t.Name, err)
					troubled = true
				}
			}
			status, err := s.Status(ctx, s.selected)
			if err != nil {
				return err
			}
			a.printFindings(status)
			return troubleIf(troubled || len(status.Findings) > 0)
		}),
	}
	cmd.Flags().StringVar(&stack, "stack", "", "the `name` of the AWS stack")
	cmd.Flags().DurationVar(&patience, "wait", 3*time.Minute, "how long to wait for each target")
	cobra.CheckErr(cmd.MarkFlagRequired("stack"))
	return cmd
}

func (a *app) smoke(ctx context.Context, s scope, queues *queue.Queues, t *site.Target, patience time.Duration) error {
	dead, err := queues.DeadCount(ctx, t.Name)
	if err != nil {
		return err
	}
	a.printf("%s: the stack has its queues; dead letters: %d\n", t.Name, dead)
	if health, err := s.Ledger.Health(ctx, t.Name); err != nil {
		return err
	} else if health.Paused {
		return errors.New("it is paused, so nothing would travel; see varco resume")
	}
	subject, change, err := s.Ledger.EnqueueTracer(ctx, t.Name)
	if err != nil {
		return err
	}
	a.printf("%s: recorded change %d, for subject %s\n", t.Name, change, subject)

	for start := time.Now(); ; {
		trace, err := s.Ledger.Trace(ctx, t.Name, change)
		switch {
		case err != nil:
			return err
		case trace.Finished && trace.Sends == 0:
			return errors.New("the change was applied without the queue, by varco run or with another change of the same subject; try again")
		case trace.Finished:
			a.printf("%s: sent by the dispatcher and answered by the worker (%s) in %s\n", t.Name, trace.Outcome, time.Since(start).Round(time.Second))
			return nil
		case trace.Failed, time.Since(start) > patience:
			return stuck(ctx, s, t, trace)
		}
		select {
		case <-ctx.Done():
			return ctx.Err()
		case <-time.After(smokePoll):
		}
	}
}

// stuck says how far a change got, and where to look.
func stuck(ctx context.Context, s scope, t *site.Target, trace ledger.Trace) error {
	switch health, err := s.Ledger.Health(ctx, t.Name); {
	case err != nil:
		return err
	case health.Down():
		return fmt.Errorf("the worker cannot use the target: %s; see docs/runbook.md#target-unreachable", health.DownReason)
	case trace.Error != "":
		return fmt.Errorf("the worker got the change and could not apply it: %s", trace.Error)
	case !trace.FannedOut:
		return errors.New("no dispatcher took the change; see docs/runbook.md#silent-dispatcher")
	default:
		return errors.New("the dispatcher took the change, and no worker finished it; see docs/runbook.md#oldest-unfinished-change")
	}
}
