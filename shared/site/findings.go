package site

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"golang.org/x/sync/errgroup"

	"varco/shared/config"
	"varco/shared/ledger"
	"varco/shared/notice"
	"varco/shared/postgres"
	"varco/shared/source"
	"varco/shared/terminal"
)

// A Finding is something that stops capture or delivery. The command, the console
// and the alarm all show the one list that [Site.Status] makes. Records that have
// failed or are held are not in it: they stop nobody else, and have lists of their own.
type Finding struct {
	Kind   FindingKind `json:"kind"`
	Target string      `json:"target,omitempty"`
	Cause  string      `json:"cause"`
	Remedy string      `json:"remedy"`
}

func (f Finding) String() string {
	if f.Target == "" {
		return f.Cause + "; " + f.Remedy
	}
	return f.Target + ": " + f.Cause + "; " + f.Remedy
}

// LogFinding writes a finding to the site's log.
func (s *Site) LogFinding(ctx context.Context, f Finding) {
	s.Log.ErrorContext(ctx, "finding", "kind", f.Kind, "target", f.Target, "error", f.Cause, "remedy", f.Remedy)
}

// A FindingKind names a row of the table in docs/runbook.md#findings.
type FindingKind string

// The kinds.
const (
	FoundTriggers      FindingKind = "triggers"
	FoundUnresolved    FindingKind = "unresolved"
	FoundDispatcher    FindingKind = "dispatcher"
	FoundOtherSettings FindingKind = "other-settings"
	FoundOtherTarget   FindingKind = "other-target"
	FoundBrokenView    FindingKind = "broken-view"
	FoundBusyView      FindingKind = "busy-view"
	FoundEmptyView     FindingKind = "empty-view"
	FoundStaleView     FindingKind = "stale-view"
	FoundDown          FindingKind = "down"
	FoundStalled       FindingKind = "stalled"
	FoundOverdue       FindingKind = "overdue"
	FoundBlock         FindingKind = "block"
	FoundMail          FindingKind = "mail"
	FoundReconcile     FindingKind = "reconcile"
	FoundDatabase      FindingKind = "database" // only a process that goes on without one can report it
)

// inspectTime is how long a look at one target's views may take.
const inspectTime = 3 * time.Second

// An inquiry collects findings. After an error, its questions are no longer asked.
type inquiry struct {
	*Site
	target string
	found  []Finding
	err    error
}

func (q *inquiry) add(kind FindingKind, remedy, cause string, args ...any) {
	q.found = append(q.found, Finding{kind, q.target, fmt.Sprintf(cause, args...), remedy})
}

func (q *inquiry) ask(ctx context.Context, questions ...func(context.Context) error) {
	for _, question := range questions {
		if q.err == nil {
			q.err = question(ctx)
		}
	}
}

func (s *Site) findings(ctx context.Context, targets []*Target, status Status) ([]Finding, error) {
	site := &inquiry{Site: s}
	if i := status.Intake; i.Unresolved > 0 {
		site.add(FoundUnresolved, "correct the watch, then varco migrate and varco reconcile", "%s with no subject: %s", terminal.Count(i.Unresolved, "change"), i.UnresolvedReason)
	}
	site.mail(status.Mail)
	site.ask(ctx, site.triggers, site.dispatcher, site.otherSettings, site.otherTargets)
	swaps, swapsErr := s.Ledger.Swaps(ctx)
	inquiries := []*inquiry{site}
	var side errgroup.Group // so that views that a migration has locked are waited for together
	side.SetLimit(4)
	for i, t := range targets {
		q := targetInquiry{&inquiry{Site: s, target: t.Name}, t, status.Targets[i], swaps}
		inquiries = append(inquiries, q.inquiry)
		side.Go(func() error {
			q.ask(ctx, q.views, q.delivery, q.overdue, q.staleViews, q.reconcile, q.blocks)
			return q.err
		})
	}
	err := errors.Join(site.err, swapsErr, side.Wait())
	found := []Finding{}
	for _, q := range inquiries {
		found = append(found, q.found...)
	}
	return found, err
}

func (q *inquiry) mail(s *notice.Status) {
	switch {
	case s == nil || s.Waiting == 0:
	case q.Config.Mail == nil:
		q.add(FoundMail, "put it back, or run varco mail drop", "the settings have no mail: section, with %s waiting", terminal.Count(s.Waiting, "notice"))
	case s.DownSince != nil:
		q.add(FoundMail, "no account waits for it; Varco keeps trying, and catches up by itself", "no mail could be sent since %s, with %s waiting: %s",
			s.DownSince.In(q.Config.Zone).Format("2006-01-02 15:04"), terminal.Count(s.Waiting, "notice"), s.DownReason)
	}
}

func (q *inquiry) triggers(ctx context.Context) error {
	tables, err := q.Ledger.Uncaptured(ctx, q.Config.Watch)
	if len(tables) > 0 {
		q.add(FoundTriggers, "run varco migrate, which restores them and asks for a reconcile",
			"the triggers on %s are missing, or have been turned off, so changes may go unnoticed", some(tables))
	}
	return err
}

// some lists the first few names.
func some(names []string) string {
	const most = 5
	if len(names) > most {
		return fmt.Sprintf("%s and %d more", strings.Join(names[:most], ", "), len(names)-most)
	}
	return strings.Join(names, ", ")
}

func (q *inquiry) dispatcher(ctx context.Context) error {
	stall, err := q.Ledger.DispatchStall(ctx)
	if stall.Error != "" {
		q.add(FoundDispatcher, "mend that, and they flow by themselves", "new changes are waiting, and the dispatcher fails: %s", stall.Error)
	} else if stall.Unattended {
		q.add(FoundDispatcher, "start varco run, or check the dispatcher's schedule", "new changes are waiting, and no dispatcher is running")
	}
	return err
}

func (q *inquiry) otherSettings(ctx context.Context) error {
	found, err := q.OtherSettings(ctx)
	q.found = append(q.found, found...)
	return err
}

// OtherSettings returns a finding if a running process has other settings than the site's.
func (s *Site) OtherSettings(ctx context.Context) ([]Finding, error) {
	processes, err := s.Ledger.ProcessesUnlike(ctx, s.digest)
	if len(processes) == 0 {
		return nil, err
	}
	return []Finding{{
		Kind: FoundOtherSettings, Cause: "other settings than these are in use by " + some(processes),
		Remedy: "reload, restart or deploy again whichever has the old ones",
	}}, err
}

func (q *inquiry) otherTargets(ctx context.Context) error {
	others, err := q.Ledger.OtherTargets(ctx, q.Config.TargetNames())
	for _, t := range others {
		q.found = append(q.found, otherTarget(t))
	}
	return err
}

func otherTarget(t ledger.OtherTarget) Finding {
	return Finding{
		Kind: FoundOtherTarget, Target: t.Name,
		Cause:  fmt.Sprintf("is not in the settings, and has %s and %s waiting", terminal.Count(t.Accounts, "account"), terminal.Count(t.Waiting, "change")),
		Remedy: fmt.Sprintf("put it back, or run varco target rename %s NEW or varco target forget %[1]s", t.Name),
	}
}

type targetInquiry struct {
	*inquiry
	t      *Target
	status ledger.Status
	swaps  []ledger.Swap // of the whole site
}

func (q targetInquiry) views(ctx context.Context) error {
	brief, cancel := context.WithTimeout(ctx, inspectTime)
	defer cancel()
	empty, err := q.t.Inspect(brief)
	problems, broken := errors.AsType[config.Problems](err)
	switch {
	case broken:
		q.add(FoundBrokenView, "varco check lists all that is wrong", "its view cannot be used: %s", problems[0].Message)
	case errors.Is(err, postgres.ErrGaveWay):
		q.add(FoundBusyView, "its changes wait, and flow by themselves afterwards", "%v", err)
	case err != nil && brief.Err() != nil: // slow is not broken
		return ctx.Err()
	case postgres.Code(err) != "", source.Unavailable(err):
		q.add(FoundBrokenView, "mend the view, or what it reads", "%v", err)
	case err != nil:
		return err
	case empty != "":
		lost, err := q.t.View.HasLostRows(ctx, empty)
		if lost {
			q.add(FoundEmptyView, "mend it or its filters, then varco reconcile", "the view %s has gone empty", empty)
		}
		return err
	}
	return nil
}

// stopped reports whether it is already known why the target gets nothing.
func (q targetInquiry) stopped() bool {
	return q.status.Paused || slices.ContainsFunc(q.found, func(f Finding) bool { return f.Kind != FoundEmptyView })
}

func (q targetInquiry) delivery(ctx context.Context) error {
	switch s := q.status; {
	case q.stopped():
		return nil
	case s.Down():
		q.add(FoundDown, "Varco keeps trying, and catches up by itself", "down since %s, with %s waiting: %s",
			s.DownSince.In(q.Config.Zone).Format("2006-01-02 15:04"), terminal.Count(s.Waiting+s.Retrying, "change"), s.DownReason)
		return nil
	}
	stall, err := q.Ledger.DeliveryStall(ctx, q.target)
	if stall.Unattended {
		q.add(FoundStalled, "start varco run for it, or check its worker and queue", "changes have waited over five minutes, and no worker has come for them")
	} else if stall.Error != "" {
		q.add(FoundStalled, "mend that, and they flow by themselves", "changes have been failing for over five minutes: %s", stall.Error)
	}
	return err
}

func (q targetInquiry) overdue(ctx context.Context) error {
	if q.stopped() {
		return nil
	}
	overdue, err := q.Ledger.Overdue(ctx, q.target)
	switch {
	case overdue.Dates:
		q.add(FoundOverdue, "start varco run, or check the notifier's schedule", "an account's date has passed, and no notifier has come for it")
	case overdue.Notices && q.Config.Mail != nil:
		q.add(FoundOverdue, "start varco run for it, or check the notifier's schedule", "notices are waiting, and nothing has come to send them")
	case overdue.Reconcile:
		q.add(FoundOverdue, "run varco reconcile, or check the reconciler's schedule", "a reconcile was asked for over half an hour ago, and has not begun")
	}
	return err
}

// staleViews finds a view that has stayed with a table whose name, and so the application's writes, have gone to another.
func (q targetInquiry) staleViews(ctx context.Context) error {
	if len(q.swaps) == 0 {
		return nil
	}
	brief, cancel := context.WithTimeout(ctx, inspectTime)
	defer cancel()
	byView, _ := q.t.View.Tables(brief) // a view that cannot be read has been found already
	reads := func(tables []ledger.Table, name string) bool {
		return slices.ContainsFunc(tables, func(t ledger.Table) bool { return t.Name == name })
	}
	for _, swap := range q.swaps {
		if slices.ContainsFunc(byView, func(tables []ledger.Table) bool { return reads(tables, swap.Former) && !reads(tables, swap.Present) }) {
			q.add(FoundStaleView, "create the view again, then varco migrate and varco reconcile", "a view of it still reads %s, which %s has replaced", swap.Former, swap.Present)
		}
	}
	return nil
}

func (q targetInquiry) reconcile(ctx context.Context) error {
	last, err := q.Ledger.Reconciliation(ctx, q.target)
	known := slices.ContainsFunc(q.found, func(f Finding) bool { return strings.HasSuffix(f.Cause, last.Error) })
	if last.Error != "" && !q.status.Paused && !known {
		q.add(FoundReconcile, "mend that, and it goes on by itself", "the reconcile stopped: %s", last.Error)
	} else if err == nil && !q.stopped() && missedTurn(q.Config.Schedule, last) {
		q.add(FoundOverdue, "start varco run, or check the reconciler's schedule; if a reconcile is still running, see what it waits for",
			"no reconcile has begun when reconcile_every called for one, so changes go unnoticed")
	}
	return err
}

// blocks comes last, since it stops nothing else and so must hide no other finding.
func (q targetInquiry) blocks(ctx context.Context) error {
	logins, err := q.Ledger.UnappliedBlocks(ctx, q.target)
	if len(logins) > 0 {
		q.add(FoundBlock, "run varco block for them again, which locks them or says why it cannot", "blocked, but not locked: %s", some(logins))
	}
	return err
}

// missedTurn reports whether frequent reconciles have stopped, or take longer than their turn.
// Where they take the place of triggers, no change is then seen to be waiting.
func missedTurn(schedule config.Schedule, last ledger.Reconciliation) bool {
	const late = 6 * time.Minute                   // the reconciler on AWS looks every five
	if last.StartedAt.IsZero() && last.Requested { // the first, which has a finding of its own
		return false
	}
	return last.StartedAt.Before(schedule.LastTurn(time.Now().Add(-late)))
}
