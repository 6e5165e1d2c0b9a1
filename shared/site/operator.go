package site

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"varco/shared/config"
	"varco/shared/ledger"
)

// An Operator acts on a site, from the command or from the console. Each action
// is recorded with who took it and when.
type Operator struct {
	Site *Site
	Name string
}

func (o Operator) audit(ctx context.Context, t *Target, action string, subjects []string) error {
	detail := strings.Join(subjects, ", ")
	if len(subjects) > 10 {
		detail = fmt.Sprintf("%d subjects", len(subjects))
	}
	return o.Site.Ledger.Audit(ctx, o.Name, action, t.Name, detail)
}

func (o Operator) request(ctx context.Context, t *Target, action string, r ledger.Request) error {
	if len(r.Subjects) == 0 {
		return nil
	}
	r.Bulk = r.IsBulk()
	if err := o.Site.Ledger.Enqueue(ctx, t.Name, r); err != nil {
		return err
	}
	return o.audit(ctx, t, action, r.Subjects)
}

func resyncAction(passwords bool) string {
	if passwords {
		return "resync with passwords"
	}
	return "resync"
}

// Resync queues subjects. With passwords, their passwords are written even if unchanged.
func (o Operator) Resync(ctx context.Context, t *Target, subjects []string, passwords bool) error {
	return o.request(ctx, t, resyncAction(passwords), ledger.Request{Operation: ledger.Resync, Subjects: subjects, ForcePassword: passwords})
}

// ResyncAll queues everybody who is in the view or has an account, behind live changes, and returns how many.
func (o Operator) ResyncAll(ctx context.Context, t *Target, passwords bool) (int, error) {
	subjects, err := t.Everybody(ctx)
	if err != nil {
		return 0, err
	}
	r := ledger.Request{Operation: ledger.Resync, Subjects: subjects, Bulk: true, ForcePassword: passwords}
	if err := o.request(ctx, t, resyncAction(passwords), r); err != nil {
		return 0, err
	}
	return len(subjects), o.Site.Ledger.NoteLoaded(ctx, t.Name)
}

// Replay has subjects tried again. Their failures stay open until that succeeds.
func (o Operator) Replay(ctx context.Context, t *Target, subjects []string) error {
	return o.request(ctx, t, "replay", ledger.Request{Operation: ledger.Replay, Subjects: subjects})
}

// Drop gives up on the open failures of subjects, and returns how many there were.
func (o Operator) Drop(ctx context.Context, t *Target, subjects []string) (int, error) {
	dropped, err := o.Site.Ledger.DropFailures(ctx, t.Name, subjects)
	if err != nil || dropped == 0 {
		return 0, err
	}
	return dropped, o.audit(ctx, t, "drop", subjects)
}

// Approve lets what is held of subjects go through, or of all if that is nil, and returns whose they were.
func (o Operator) Approve(ctx context.Context, t *Target, subjects []string) ([]string, error) {
	return o.decide(ctx, t, "approve", subjects, ledger.Approve)
}

// Reject refuses what is held of subjects, or of all if that is nil, and returns whose they were.
func (o Operator) Reject(ctx context.Context, t *Target, subjects []string) ([]string, error) {
	return o.decide(ctx, t, "reject", subjects, ledger.Reject)
}

func (o Operator) decide(ctx context.Context, t *Target, action string, subjects []string, decision ledger.Decision) ([]string, error) {
	decided, err := o.Site.Ledger.Decide(ctx, t.Name, subjects, decision)
	if err != nil || len(decided) == 0 {
		return nil, err
	}
	return decided, o.audit(ctx, t, action, decided)
}

// ApproveAhead lets the next count removals before until go through outside the limit.
func (o Operator) ApproveAhead(ctx context.Context, t *Target, count int, until time.Time) error {
	if err := o.Site.Ledger.Allow(ctx, t.Name, count, until); err != nil {
		return err
	}
	return o.Site.Ledger.Audit(ctx, o.Name, "approve ahead", t.Name, fmt.Sprintf("%d removals until %s", count, until.Format(time.RFC3339)))
}

// SetPaused stops or resumes all work on the target. Its changes keep queueing.
func (o Operator) SetPaused(ctx context.Context, t *Target, paused bool) error {
	if err := o.Site.Ledger.SetPaused(ctx, t.Name, paused); err != nil {
		return err
	}
	if paused {
		return o.audit(ctx, t, "pause", nil)
	}
	return o.audit(ctx, t, "resume", nil)
}

// RenameTarget hands all that is known under a former name to t, and asks for a reconcile of it.
func (o Operator) RenameTarget(ctx context.Context, former string, t *Target) error {
	book := o.Site.Ledger
	if err := o.checkSamePeople(ctx, former, t); err != nil {
		return err
	}
	if err := book.RenameTarget(ctx, former, t.Name); err != nil {
		return err
	}
	return errors.Join(
		book.Enrol(ctx, []*config.Target{t.Target}, true),
		book.RequestReconcile(ctx, t.Name),
		book.Audit(ctx, o.Name, "rename", t.Name, "from "+former))
}

// checkSamePeople refuses a new name that is another target's, under which the former one's people would be ended.
func (o Operator) checkSamePeople(ctx context.Context, former string, t *Target) error {
	had, err := o.Site.Ledger.Present(ctx, former)
	if err != nil {
		return err
	}
	has, err := t.View.Subjects(ctx)
	if err != nil {
		return err
	}
	slices.Sort(has)
	kept := 0
	for _, subject := range had {
		if _, found := slices.BinarySearch(has, subject); found {
			kept++
		}
	}
	if 2*kept < len(had) {
		return fmt.Errorf("the view of %s has only %d of the %d people of %s, and the others would be ended; if that is meant, rename first, and change the view afterwards",
			t.Name, kept, len(had), former)
	}
	return nil
}

// ForgetTarget deletes all that is known of a target that the settings no longer have.
func (o Operator) ForgetTarget(ctx context.Context, name string) error {
	if err := o.Site.Ledger.ForgetTarget(ctx, name); err != nil {
		return err
	}
	return o.Site.Ledger.Audit(ctx, o.Name, "forget", name, "")
}
