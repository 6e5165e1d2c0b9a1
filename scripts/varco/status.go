package main

import (
	"context"

	"github.com/spf13/cobra"

	"varco/shared/ledger"
	"varco/shared/lifecycle"
	"varco/shared/site"
	"varco/shared/terminal"
)

func (a *app) statusCommand() *cobra.Command {
	return a.withJSON(&cobra.Command{
		Use:   "status",
		Short: "Show each target's health, backlog and accounts",
		Long:  "Show each target's health, backlog, accounts and last reconcile, and the findings:\nwhatever stops capture or delivery. Only the database is asked.",
		Args:  cobra.NoArgs,
		RunE:  a.onSite(a.status),
	})
}

type targetStatus struct {
	ledger.Status
	Accounts  map[lifecycle.State]int `json:"accounts"`
	Reconcile ledger.Reconciliation   `json:"reconcile"`
}

func (a *app) status(ctx context.Context, s scope, _ []string) error {
	status, err := s.Status(ctx, s.selected)
	if err != nil {
		return err
	}
	targets := make([]targetStatus, len(status.Targets))
	for i, t := range status.Targets {
		targets[i].Status = t
		if targets[i].Accounts, err = s.Ledger.CountAccounts(ctx, t.Target); err != nil {
			return err
		}
		if targets[i].Reconcile, err = s.Ledger.Reconciliation(ctx, t.Target); err != nil {
			return err
		}
	}
	if a.json {
		report := map[string]any{"changes": status.Intake, "targets": targets, "findings": status.Findings}
		if status.Mail != nil {
			report["mail"] = status.Mail
		}
		err = a.printJSON(report)
	} else {
		err = a.printStatus(s, status, targets)
	}
	if err != nil {
		return err
	}
	return troubleIf(status.Troubled())
}

func (a *app) printStatus(s scope, status site.Status, targets []targetStatus) error {
	rows := newTable(a.stdout, "TARGET", "HEALTH", "WAITING", "RETRYING", "FAILED", "HELD", "ACTIVE", "GRACE", "DISABLED", "DELETED")
	for _, t := range targets {
		health := "up"
		if t.Paused {
			health = "paused"
		} else if t.Down() {
			health = "down"
		}
		rows.row(t.Target, health, t.Waiting, t.Retrying, t.Failed, t.Held,
			t.Accounts[lifecycle.Active], t.Accounts[lifecycle.Grace], t.Accounts[lifecycle.Disabled], t.Accounts[lifecycle.Deleted])
	}
	if err := rows.Flush(); err != nil {
		return err
	}
	a.printf("\ndispatcher: last run %s, %s\n", s.moment(status.Intake.LastRun), terminal.Count(status.Intake.New, "new change"))
	for _, t := range targets {
		if !t.Oldest.IsZero() {
			a.printf("%s: the oldest unfinished change is from %s\n", t.Target, s.moment(t.Oldest))
		}
		if t.Allowance > 0 {
			a.printf("%s: %s approved ahead, until %s\n", t.Target, terminal.Count(t.Allowance, "removal"), s.moment(t.AllowanceUntil))
		}
		switch r := t.Reconcile; {
		case r.Error != "" && t.Paused: // otherwise it is a finding
			a.printf("%s: the reconcile of %s stopped: %s\n", t.Target, s.moment(r.StartedAt), r.Error)
		case r.Unfinished():
			a.printf("%s: reconciling since %s: %s\n", t.Target, s.moment(r.StartedAt), summary(r.Progress))
		case r.FinishedAt.IsZero():
			a.printf("%s: never reconciled\n", t.Target)
		default:
			a.printf("%s: reconciled %s: %s\n", t.Target, s.moment(r.FinishedAt), summary(r.Progress))
		}
	}
	a.printNotes(status)
	return nil
}

func (a *app) printFindings(status site.Status) {
	for _, f := range status.Findings {
		a.printf("%s\n", f.String())
	}
}

// printNotes says what needs an operator, and with which command.
func (a *app) printNotes(status site.Status) {
	a.printFindings(status)
	for _, t := range status.Targets {
		switch {
		case t.Paused:
			a.printf("%s: paused, with %s waiting; see varco resume\n", t.Target, terminal.Count(t.Waiting+t.Retrying, "change"))
		case t.Retrying > 0 && !t.Down():
			a.printf("%s: %s to be tried again: %s\n", t.Target, terminal.Count(t.Retrying, "change"), t.RetryReason)
		}
		if t.Failed > 0 {
			a.printf("%s: %s failed; see varco dlq list\n", t.Target, terminal.Count(t.Failed, "subject"))
		}
		if t.Held > 0 {
			a.printf("%s: the brake holds %s; see varco held list\n", t.Target, terminal.Count(t.Held, t.HeldNoun()))
		}
	}
	a.printMailNotes(status.Mail)
}
