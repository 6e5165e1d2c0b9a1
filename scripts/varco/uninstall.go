package main

import (
	"bufio"
	"context"
	"errors"
	"fmt"
	"io"
	"strings"

	"github.com/spf13/cobra"

	"varco/shared/ledger"
	"varco/shared/rights"
	"varco/shared/terminal"
)

func (a *app) uninstallCommand() *cobra.Command {
	var yes bool
	var owner string
	cmd := &cobra.Command{
		Use:   "uninstall",
		Short: "Remove Varco's triggers and schema from the database",
		Long: `Remove Varco's triggers, and the schema varco with its history, after asking.
The entries in the targets stay as they are. It is safe to repeat, or to interrupt.

It removes nothing while Varco is running, or while something of yours uses the schema.`,
		Args: cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			ctx := cmd.Context()
			return a.asOwner(ctx, owner, func(s scope, _ string) error { return a.uninstall(ctx, s, yes) })
		},
	}
	cmd.Flags().BoolVar(&yes, "yes", false, "do not ask")
	return a.withOwner(cmd, &owner)
}

func (a *app) uninstall(ctx context.Context, s scope, yes bool) error {
	found, err := s.Ledger.Inventory(ctx)
	if err != nil {
		return err
	}
	if !found.Schema || found.SchemaStays && found.Tables == 0 {
		a.printf("Varco is not installed in this database.\n")
		return nil
	}
	if err := found.Obstacle(); errors.Is(err, ledger.ErrNotOwner) {
		return notOwner(ctx, s, found.Owner)
	} else if err != nil {
		return err
	}
	a.printInventory(found)
	if !yes {
		if err := a.confirmRemoval(ctx); err != nil {
			return err
		}
	}
	if err := s.Ledger.Uninstall(ctx); err != nil {
		return err
	}
	a.printf("Removed. varco migrate would install it again.\n")
	return nil
}

func notOwner(ctx context.Context, s scope, owner string) error {
	report, err := s.Rights(ctx, rights.Roles{})
	if err != nil {
		return err
	}
	return fmt.Errorf("nothing was removed: the role %s lacks ownership of Varco's tables, which %s has; run varco uninstall%s",
		report.Role, owner, rights.OwnerFlag(report.Role, report.Migrator))
}

func (a *app) printInventory(found ledger.Inventory) {
	a.printf("This removes:\n")
	if len(found.Watched) > 0 {
		a.printf("  Varco's triggers on %s\n", strings.Join(found.Watched, ", "))
	}
	schema := "the schema varco"
	if found.SchemaStays {
		schema = "all that is in the schema varco, which is another role's and stays"
	}
	a.printf("  %s: the history, the audit, the catalogue, and what is known of %s\n", schema, terminal.Count(found.Accounts, "account"))
	if found.Waiting > 0 {
		a.printf("  %s not yet delivered, which will then never be\n", terminal.Count(found.Waiting, "change"))
	}
	a.printf("The entries in the targets stay as they are, and Varco will end none of them. Your tables, views and roles stay too.\n")
	if found.Notified {
		a.printf("Something has been calling varco.notify. If that is the application's own code, take the call out first, or it will fail.\n")
	}
}

func (a *app) confirmRemoval(ctx context.Context) error {
	if !terminal.Is(a.stdin) {
		return usagef("nothing was removed: there is no terminal to ask, so give --yes")
	}
	a.warnf("Remove it? Type yes: ")
	answer, err := interruptible(ctx, func() ([]byte, error) { return bufio.NewReader(a.stdin).ReadBytes('\n') })
	if err != nil && !errors.Is(err, io.EOF) {
		return err
	}
	if word := strings.ToLower(strings.TrimSpace(string(answer))); word != "yes" && word != "y" {
		return errors.New("nothing was removed")
	}
	return nil
}
