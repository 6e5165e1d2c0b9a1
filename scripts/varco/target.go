package main

import (
	"context"
	"errors"
	"slices"
	"strings"

	"github.com/spf13/cobra"

	"varco/shared/ledger"
)

func (a *app) targetCommand() *cobra.Command {
	return parent("target", "Rename or forget a target that the settings no longer have",
		&cobra.Command{
			Use:   "rename OLD NEW",
			Short: "Hand a target's accounts and waiting changes to its new name",
			Long:  "Hand a target's accounts, waiting changes, failures and history to its new name.\nChange the name in the settings first.",
			Args:  cobra.ExactArgs(2),
			RunE:  a.onSite(a.renameTarget),
		},
		&cobra.Command{
			Use:   "forget NAME",
			Short: "Stop keeping changes for a target, and delete what is known of it",
			Long: `Stop keeping changes for a target, and delete its accounts and history from Varco's tables.
Its entries stay as they are, and nobody there is ever ended. Remove it from the settings first.`,
			Args: cobra.ExactArgs(1),
			RunE: a.onSite(a.forgetTarget),
		})
}

// formerTarget returns name as the database has it, unless the settings still have that target.
func formerTarget(s scope, name string) (string, error) {
	name = strings.ToLower(name)
	if slices.Contains(s.Config.TargetNames(), name) {
		return "", usagef("the settings still have the target %s; change them first", name)
	}
	return name, nil
}

func unknownIsUsage(err error) error {
	if errors.Is(err, ledger.ErrNoTarget) {
		return usagef("%w; varco status names those that the settings lack", err)
	}
	return err
}

func (a *app) renameTarget(ctx context.Context, s scope, args []string) error {
	from, err := formerTarget(s, args[0])
	if err != nil {
		return err
	}
	to, err := s.Select(args[1])
	if err != nil {
		return err
	} else if args[1] == "" {
		return usagef("the new name is empty")
	}
	if err := s.operator().RenameTarget(ctx, from, to[0]); err != nil {
		return unknownIsUsage(err)
	}
	a.printf("%s is now %s, and will be reconciled\n", from, to[0].Name)
	return nil
}

func (a *app) forgetTarget(ctx context.Context, s scope, args []string) error {
	name, err := formerTarget(s, args[0])
	if err != nil {
		return err
	}
	if err := s.operator().ForgetTarget(ctx, name); err != nil {
		return unknownIsUsage(err)
	}
	a.printf("%s is forgotten; its entries stay as they are\n", name)
	return nil
}
