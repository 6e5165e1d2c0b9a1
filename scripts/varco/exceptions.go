package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"

	"github.com/spf13/cobra"

	"varco/shared/ledger"
	"varco/shared/site"
)

const aboutPerson = `PERSON is a subject or a login, and must stand for one person. Every target is covered, unless --target names one.
The command writes at once, and exits 1 if a target is not yet as it should be.`

func (a *app) blockCommand() *cobra.Command {
	var reason string
	cmd := a.exceptionCommand("block PERSON --reason TEXT", "Lock one person out at once, whatever the records say",
		"The block stays recorded, and Varco applies it as soon as it can.", "",
		func(ctx context.Context, o site.Operator, subject string) ([]site.Effect, error) {
			return o.Block(ctx, subject, a.target, reason)
		})
	cmd.Long = "Disable one person's accounts until varco unblock. A block deletes nothing, and passes the brake.\n" + aboutPerson
	cmd.Example = `  varco block a.neri --reason "stolen password, ticket 4711"`
	return withReason(cmd, &reason)
}

func (a *app) extendCommand() *cobra.Command {
	var until, reason string
	cmd := a.exceptionCommand("extend PERSON --until DATE --reason TEXT", "Keep one person's accounts through a date, or bring them back",
		"The extension stays recorded, and counts as soon as it can.", "",
		func(ctx context.Context, o site.Operator, subject string) ([]site.Effect, error) {
			return o.Extend(ctx, subject, a.target, until, reason)
		})
	cmd.Long = "Keep one person's accounts through a date, or bring them back. An extension shortens nothing, and ends by itself.\n" +
		"A block beats it, and so does DISABLE_FLG.\n" + aboutPerson
	cmd.Example = `  varco extend a.neri --until 2027-07-31 --reason "thesis in July"`
	cmd.Flags().StringVar(&until, "until", "", "the last `date` on which the accounts work")
	cobra.CheckErr(cmd.MarkFlagRequired("until"))
	return withReason(cmd, &reason)
}

func withReason(cmd *cobra.Command, reason *string) *cobra.Command {
	cmd.Flags().StringVar(reason, "reason", "", fmt.Sprintf("why, in a `text` of up to %d characters", site.MaxReason))
	cobra.CheckErr(cmd.MarkFlagRequired("reason"))
	return cmd
}

func (a *app) unblockCommand() *cobra.Command {
	return a.endingCommand("unblock", "End a block, and give back what the records allow", ledger.Block, site.Operator.Unblock)
}

func (a *app) unextendCommand() *cobra.Command {
	return a.endingCommand("unextend", "Take an extension back", ledger.Extension, site.Operator.Unextend)
}

func (a *app) endingCommand(name, short string, kind ledger.ExceptionKind, end func(site.Operator, context.Context, string, string) ([]site.Effect, bool, error)) *cobra.Command {
	return a.exceptionCommand(name+" PERSON", short, "The "+string(kind)+" is over, and Varco does the rest as soon as it can.", kind,
		func(ctx context.Context, o site.Operator, subject string) ([]site.Effect, error) {
			effects, ended, err := end(o, ctx, subject, a.target)
			if err == nil && !ended {
				a.warnf("subject %s had no %s\n", subject, string(kind))
			}
			return effects, err
		})
}

// exceptionCommand returns a command that acts on one person, and says unfinished if a target is left as it should not be.
// It ends an exception of the kind given, or makes one if that is empty.
func (a *app) exceptionCommand(use, short, unfinished string, ends ledger.ExceptionKind, act func(context.Context, site.Operator, string) ([]site.Effect, error)) *cobra.Command {
	return a.withJSON(&cobra.Command{
		Use: use, Short: short, Long: short + ".\n" + aboutPerson, Args: cobra.ExactArgs(1),
		RunE: a.onSite(func(ctx context.Context, s scope, args []string) error {
			var effects []site.Effect
			var subject string
			var err error
			if ends == "" {
				subject, err = s.Identify(ctx, s.selected, args[0])
			} else {
				subject, err = s.IdentifyToEnd(ctx, s.selected, args[0], ends)
			}
			if err == nil {
				effects, err = act(ctx, s.operator(), subject)
			}
			if errors.Is(err, site.ErrNotRecorded) {
				return usageError{err}
			} else if err != nil {
				return err
			}
			return a.printEffects(effects, unfinished)
		}),
	})
}

func (a *app) printEffects(effects []site.Effect, unfinished string) error {
	for _, e := range effects {
		if !e.Done {
			a.warnf("varco: %s\n", e.String())
		} else if !a.json {
			a.printf("%s\n", e.String())
		}
	}
	undone := slices.ContainsFunc(effects, func(e site.Effect) bool { return !e.Done })
	if undone {
		a.warnf("%s\n", unfinished)
	}
	if a.json {
		return cmp.Or(a.printJSON(orEmpty(effects)), troubleIf(undone))
	}
	return troubleIf(undone)
}

func (a *app) exceptionsCommand() *cobra.Command {
	return a.withJSON(&cobra.Command{
		Use:   "exceptions",
		Short: "List the blocks and extensions that are in force",
		Args:  cobra.NoArgs,
		RunE: a.onSite(func(ctx context.Context, s scope, _ []string) error {
			var target string
			if a.target != "" {
				target = s.selected[0].Name
			}
			exceptions, err := s.Ledger.ExceptionsInForce(ctx, target, "", s.Now(), ledger.Page{})
			switch {
			case err != nil:
				return err
			case a.json:
				return a.printJSON(orEmpty(exceptions))
			case len(exceptions) == 0:
				a.printf("No block or extension is in force.\n")
				return nil
			}
			t := newTable(a.stdout, "KIND", "SUBJECT", "LOGIN", "TARGET", "THROUGH", "SINCE", "BY", "REASON")
			for _, e := range exceptions {
				t.row(e.Kind, e.Subject, e.Login, cmp.Or(e.Target, "all"), s.through(e), s.moment(e.MadeAt), e.Actor, e.Reason)
			}
			return t.Flush()
		}),
	})
}

// through returns an extension's last day.
func (s scope) through(e ledger.Exception) string {
	if e.Until.IsZero() {
		return "-"
	}
	return s.lastDay(e.Until)
}

func explainExceptions(t table, s scope, e site.Explanation) {
	if b := e.Block; b != nil {
		t.row("blocked", fmt.Sprintf("by %s on %s: %s", b.Actor, s.moment(b.MadeAt), b.Reason))
		t.fact("without the block", string(e.Unblocked))
	}
	if x := e.Extension; x != nil {
		t.row("extended", fmt.Sprintf("through %s, by %s on %s: %s", s.through(*x), x.Actor, s.moment(x.MadeAt), x.Reason))
	}
}
