package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"slices"
	"strconv"
	"strings"

	"github.com/spf13/cobra"

	"varco/shared/config"
	"varco/shared/ledger"
	"varco/shared/notice"
	"varco/shared/site"
	"varco/shared/terminal"
)

func (a *app) mailCommand() *cobra.Command {
	return parent("mail", "Test the notices, and see to those that are held or have failed",
		a.mailTestCommand(), looking(a.mailListCommand()),
		a.mailDecision("approve", "Let held notices go", "approved", (*notice.Office).Approve, []notice.State{notice.Held}),
		a.mailDecision("retry", "Write failed notices anew from the source, and queue them", "queued", (*notice.Office).Retry, []notice.State{notice.Failed}, notice.Dropped),
		a.mailDecision("drop", "Give up on held and failed notices", "dropped", (*notice.Office).Drop, []notice.State{notice.Held, notice.Failed}, notice.New, notice.Pending))
}

func (a *app) mailTestCommand() *cobra.Command {
	var when, person string
	cmd := &cobra.Command{
		Use:   "test ADDRESS",
		Short: "Send one sample notice to an address of yours",
		Long: `Send the first notice in the settings to ADDRESS, and to nobody else. Its subject starts with [test].
Its fields show as they are written or, with --person, are filled from that person's row. Nothing is recorded.`,
		Example: "  varco mail test me@example.edu --target staff --when ending --person a.neri",
		Args:    cobra.ExactArgs(1),
		RunE: func(cmd *cobra.Command, args []string) error {
			ctx := cmd.Context()
			return a.withSite(ctx, func(s scope) error {
				if s.Config.Mail == nil {
					return usagef("the settings have no mail: section; see docs/notices.md")
				} else if !config.IsAddress(args[0]) {
					return usagef("%s is not one address", terminal.Quoted(args))
				}
				sample, err := sampleNotice(ctx, s, config.Occasion(strings.ToLower(when)), person)
				if err != nil {
					return err
				} else if err := s.Mail.Test(ctx, sample, args[0]); err != nil {
					return fmt.Errorf("not sent: %w", err)
				}
				a.printf("The mail server has taken %q for %s.\n", sample.Title, args[0])
				return nil
			})
		},
	}
	cmd.Flags().StringVar(&when, "when", "", "the first notice for this `occasion`: created, ending, disabled or enabled")
	cmd.Flags().StringVar(&person, "person", "", "fill it in for this subject or `login`")
	return cmd
}

func sampleNotice(ctx context.Context, s scope, when config.Occasion, person string) (notice.Letter, error) {
	i := slices.IndexFunc(s.selected, func(t *site.Target) bool {
		return slices.ContainsFunc(t.Target.Notices, func(n config.Notice) bool { return when == "" || n.When == when })
	})
	switch {
	case i < 0 && when == "" && person == "":
		return notice.Letter{Title: "Mail from Varco", Body: "The mail settings work. No target has notices yet.\n"}, nil
	case i < 0:
		return notice.Letter{}, usagef("no target has such a notice")
	case person == "":
		return s.Mail.Sample(ctx, s.selected[i].Name, when, "")
	}
	if err := s.Ready(ctx); err != nil {
		return notice.Letter{}, err
	}
	subject, err := s.Identify(ctx, s.selected[i:i+1], person)
	if errors.Is(err, site.ErrNotRecorded) {
		return notice.Letter{}, usagef("%s does not stand for one person on %s", terminal.Quoted([]string{person}), s.selected[i].Name)
	} else if err != nil {
		return notice.Letter{}, err
	}
	return s.Mail.Sample(ctx, s.selected[i].Name, when, subject)
}

func (a *app) mailListCommand() *cobra.Command {
	var state string
	var limit uint16
	cmd := &cobra.Command{
		Use:   "list [ID...]",
		Short: "List the notices that are not yet sent, or show some whole",
		Long:  "List the notices that are waiting, held or failed, oldest first. With ids, show those whole.\nThe exit status is 1 if any that it lists is held or has failed.",
		RunE: a.onSite(func(ctx context.Context, s scope, args []string) (err error) {
			filter := notice.Filter{Targets: site.Names(s.selected)}
			if filter.IDs, err = noticeIDs(args); err != nil {
				return err
			} else if filter.States, err = noticeStates(state, len(args) > 0); err != nil {
				return err
			}
			notices, err := s.Mail.List(ctx, filter, ledger.Page{Limit: int(limit)})
			if err == nil {
				err = a.printNotices(s, notices, len(args) > 0)
			}
			if len(notices) == int(limit) && limit > 0 {
				a.warnf("These are the first %s; --limit 0 lists all, and varco status counts them.\n", terminal.Number(len(notices)))
			}
			return cmp.Or(err, troubleIf(slices.ContainsFunc(notices, func(n notice.Notice) bool { return n.State == notice.Held || n.State == notice.Failed })))
		}),
	}
	cmd.Flags().StringVar(&state, "state", "", "only those in this `state`: pending, held, failed, sent or dropped")
	cmd.Flags().Uint16Var(&limit, "limit", terminal.MaxItems, "the first `N`; 0 is all")
	return a.withJSON(cmd)
}

func noticeIDs(args []string) (ids []int64, _ error) {
	for _, arg := range args {
		id, err := strconv.ParseInt(arg, 10, 64)
		if err != nil {
			return nil, usagef("%s is not a notice's id; varco mail list and varco explain show them", terminal.Quoted([]string{arg}))
		}
		ids = append(ids, id)
	}
	return ids, nil
}

func noticeStates(name string, named bool) ([]notice.State, error) {
	switch state := notice.State(strings.ToLower(name)); {
	case state == "" && named:
		return nil, nil
	case state == "":
		return notice.Open(), nil
	case state == notice.Pending:
		return []notice.State{notice.New, state}, nil
	case slices.Contains(append(notice.Open(), notice.Sent, notice.Dropped), state):
		return []notice.State{state}, nil
	}
	return nil, usagef("--state takes pending, held, failed, sent or dropped")
}

func (a *app) printNotices(s scope, notices []notice.Notice, whole bool) error {
	switch {
	case a.json:
		return a.printJSON(orEmpty(notices))
	case len(notices) == 0:
		a.printf("No such notice is on record.\n")
		return nil
	}
	t := newTable(a.stdout, "ID", "TARGET", "SUBJECT", "LOGIN", "WHEN", "TO", "RECORDED", "STATE", "REASON")
	for _, n := range notices {
		t.row(n.ID, n.Target, n.Subject, n.Login, n.When, n.To, s.moment(n.RecordedAt), n.State, n.Reason)
	}
	if err := t.Flush(); err != nil || !whole {
		return err
	}
	for _, n := range notices {
		a.printf("\nNotice %d, <%s>: %s\n", n.ID, n.MessageID, n.Title)
		for line := range strings.Lines(n.Body) {
			a.printf("  %s\n", strings.TrimRight(line, "\r\n"))
		}
	}
	return nil
}

// mailDecision returns a command whose --all takes the notices in the usual states. One that is named may also be in the others.
func (a *app) mailDecision(name, short, done string, decide func(*notice.Office, context.Context, string, []notice.Notice) (int, error),
	usual []notice.State, others ...notice.State,
) *cobra.Command {
	var all bool
	var state string
	allowed := slices.Concat(usual, others)
	cmd := &cobra.Command{
		Use: name + " (--all | ID...)", Short: short,
		Args: func(_ *cobra.Command, args []string) error {
			if all == (len(args) > 0) {
				return errors.New("give either --all or the ids of some notices")
			}
			return nil
		},
		RunE: a.onSite(func(ctx context.Context, s scope, args []string) (err error) {
			filter := notice.Filter{Targets: site.Names(s.selected), States: allowed}
			if filter.IDs, err = noticeIDs(args); err != nil {
				return err
			} else if all {
				filter.States = usual
			}
			if state != "" {
				if filter.States, err = noticeStates(state, false); err != nil {
					return err
				}
			}
			notices, err := s.Mail.List(ctx, filter, ledger.Page{})
			if err != nil {
				return err
			}
			changed, err := decide(s.Mail, ctx, s.actor, notices)
			if err != nil {
				return err
			}
			a.printf("%s %s.\n", terminal.Count(changed, "notice"), done)
			if left := max(len(notices), len(args)) - changed; left > 0 {
				return fmt.Errorf("%s not %s; varco mail list shows each by its id, with its state and reason", terminal.Count(left, "notice"), done)
			}
			return nil
		}),
	}
	cmd.Flags().BoolVar(&all, "all", false, "all that are "+strings.ReplaceAll(strings.Trim(fmt.Sprint(usual), "[]"), " ", " or "))
	if len(others) > 0 {
		cmd.Flags().StringVar(&state, "state", "", "with --all, those in this `state` instead")
	}
	return cmd
}

// printMailNotes says what the notices need of an operator.
func (a *app) printMailNotes(s *notice.Status) {
	if s == nil {
		return
	}
	if s.Held > 0 {
		a.printf("mail: %s held, past the day's limit; see varco mail list, then varco mail approve or drop\n", terminal.Count(s.Held, "notice"))
	}
	if s.Failed > 0 {
		a.printf("mail: %s failed; see varco mail list\n", terminal.Count(s.Failed, "notice"))
	}
	if s.Retrying > 0 {
		a.printf("mail: %s to be tried again; see varco mail list\n", terminal.Count(s.Retrying, "notice"))
	}
}

func explainNotices(t table, s scope, e site.Explanation) {
	for _, n := range e.Notices {
		t.row(n.ID, s.moment(*cmp.Or(n.FinishedAt, &n.RecordedAt)), n.When, n.To, n.State, cmp.Or(n.Reason, n.Title))
	}
}

// commentOnLetters tells of a plan's notices, in LDIF comments.
func commentOnLetters(w io.Writer, letters []notice.Letter) {
	for _, l := range letters {
		if l.Reason != "" {
			terminal.Fprintf(w, "# subject %s: the notice %q could not be sent: %s\n", l.Subject, string(l.When), l.Reason)
		} else {
			terminal.Fprintf(w, "# subject %s: the notice %q would be sent to %s: %s\n", l.Subject, string(l.When), l.To, l.Title)
		}
	}
	if len(letters) > 0 {
		fmt.Fprintln(w)
	}
}
