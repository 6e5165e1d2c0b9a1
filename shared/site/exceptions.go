package site

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"
	"unicode/utf8"

	"varco/shared/fields"
	"varco/shared/ledger"
	"varco/shared/terminal"
)

// MaxReason is how many characters the reason for an exception may have.
const MaxReason = 500

// ErrNotRecorded is the error for an exception that makes no sense as it was asked for.
var ErrNotRecorded = errors.New("nothing was recorded")

func notRecorded(format string, args ...any) error {
	return fmt.Errorf(format+"; %w", append(args, ErrNotRecorded)...)
}

// Identify returns the one subject whose key or login is name on the targets. It never guesses, since the wrong person would be locked out.
func (s *Site) Identify(ctx context.Context, targets []*Target, name string) (string, error) {
	return s.identify(ctx, targets, name, func(subject string) bool {
		c, err := (Operator{Site: s}).begin(ctx, ledger.Exception{Subject: subject})
		return err != nil || subject == strings.TrimSpace(name) || slices.ContainsFunc(c.attempts, attempt.mayHaveAccount)
	})
}

// IdentifyToEnd is [Site.Identify] for ending an exception: of several subjects, it takes the one that has an exception of that kind.
func (s *Site) IdentifyToEnd(ctx context.Context, targets []*Target, name string, kind ledger.ExceptionKind) (string, error) {
	return s.identify(ctx, targets, name, func(subject string) bool {
		inForce, err := s.Ledger.ExceptionsInForce(ctx, "", subject, s.Now(), ledger.Page{})
		return err != nil || slices.ContainsFunc(inForce, func(e ledger.Exception) bool { return e.Kind == kind })
	})
}

// identify asks mayBeMeant only if the name stands for several subjects.
func (s *Site) identify(ctx context.Context, targets []*Target, name string, mayBeMeant func(subject string) bool) (string, error) {
	name = strings.TrimSpace(name)
	quoted := terminal.Quoted([]string{name})
	if !isText(name) || len(name) > 1000 { // the longest subject
		return "", notRecorded("%s is nobody's subject or login", quoted)
	}
	var subjects []string
	var unread error
	for _, t := range targets {
		brief, cancel := context.WithTimeout(ctx, lookTime)
		found, err := t.Find(brief, []string{name})
		cancel()
		subjects, unread = append(subjects, found[name]...), cmp.Or(unread, err)
	}
	if len(subjects) == 0 || unread != nil { // a view that cannot be read must not keep a block from being recorded
		remembered, err := s.Ledger.Remembered(ctx, name)
		if err != nil {
			return "", err
		}
		subjects = append(subjects, remembered...)
	}
	slices.Sort(subjects)
	switch subjects = slices.Compact(subjects); {
	case len(subjects) == 1:
		return subjects[0], nil
	case len(subjects) > 1:
		if meant := slices.DeleteFunc(slices.Clone(subjects), func(subject string) bool { return !mayBeMeant(subject) }); len(meant) == 1 {
			return meant[0], nil
		}
		return "", notRecorded("%s stands for the subjects %s: see varco explain, and give a subject or a login that only one of them has", quoted, some(subjects))
	case unread != nil:
		return "", unread
	}
	return "", notRecorded("%s is nobody's subject or login", quoted)
}

// Who names subject for somebody who is about to act on them: "Anna Neri (a.neri)", or as much of that as can be read.
func (s *Site) Who(ctx context.Context, subject string) string {
	var name, login string
	if c, err := (Operator{Site: s}).begin(ctx, ledger.Exception{Subject: subject}); err == nil {
		for _, a := range c.attempts {
			name, login = cmp.Or(name, a.job.Name()), c.Login
		}
	}
	if name != "" && login != "" {
		return name + " (" + login + ")"
	}
	return cmp.Or(name, login, "subject "+terminal.Clip(subject, terminal.MaxQuoted))
}

func isText(s string) bool { return utf8.ValidString(s) && !strings.ContainsRune(s, 0) }

// tidyReason returns a reason on one line.
func tidyReason(reason string) (string, error) {
	reason = strings.Join(strings.Fields(reason), " ")
	switch length := utf8.RuneCountInString(reason); {
	case length == 0:
		return "", notRecorded("give a reason, for whoever meets this later")
	case !isText(reason):
		return "", notRecorded("the reason is not UTF-8 text")
	case length > MaxReason:
		return "", notRecorded("the reason has %s, and the limit is %d: shorten it", terminal.Count(length, "character"), MaxReason)
	}
	return reason, nil
}

// endOfDay returns the first instant after a day that is still to end.
func (s *Site) endOfDay(lastDay string) (time.Time, error) {
	day, err := fields.ParseDate(terminal.Clip(lastDay, terminal.MaxQuoted))
	until := day.End(s.Config.Zone)
	switch {
	case err != nil:
		return until, notRecorded("%w", err)
	case !until.After(s.Now()):
		return until, notRecorded("%s has passed: give the last day on which access is to work", day.Format(time.DateOnly))
	case fields.Never(until):
		return until, notRecorded("it needs an end: give a real date")
	}
	return until, nil
}

// Block disables subject's accounts until [Operator.Unblock], on the target of that name or, if that is empty,
// on all. Like the three below, it writes at once, and tells how that went on each target that knows the
// person. With an error, nothing was recorded. Without one, whatever is not done yet stays queued.
func (o Operator) Block(ctx context.Context, subject, target, reason string) ([]Effect, error) {
	reason, err := tidyReason(reason)
	if err != nil {
		return nil, err
	}
	c, err := o.begin(ctx, ledger.Exception{Kind: ledger.Block, Subject: subject, Target: target, Reason: reason})
	if err != nil {
		return nil, err
	} else if err := c.make(ctx); err != nil {
		return nil, err
	}
	return c.carryOut(ctx, attempt.blocked), nil
}

// Extend keeps subject's accounts, or brings them back, through the end of a day in the site's zone. It shortens nothing.
func (o Operator) Extend(ctx context.Context, subject, target, lastDay, reason string) ([]Effect, error) {
	reason, err := tidyReason(reason)
	if err != nil {
		return nil, err
	}
	until, err := o.Site.endOfDay(lastDay)
	if err != nil {
		return nil, err
	}
	c, err := o.begin(ctx, ledger.Exception{Kind: ledger.Extension, Subject: subject, Target: target, Reason: reason, Until: until})
	if err != nil {
		return nil, err
	}
	if c.knowsPerson() && !slices.ContainsFunc(c.attempts, attempt.mayHaveAccount) {
		return nil, notRecorded("subject %s has no account any more, and is in no view to make one from: put them back in the view first", subject)
	} else if err := c.make(ctx); err != nil {
		return nil, err
	}
	return c.carryOut(ctx, attempt.extended), nil
}

// Unblock ends subject's blocks, and reports whether there was one. The accounts become what the records call for.
func (o Operator) Unblock(ctx context.Context, subject, target string) (_ []Effect, ended bool, _ error) {
	return o.end(ctx, ledger.Exception{Kind: ledger.Block, Subject: subject, Target: target}, attempt.usable)
}

// Unextend takes subject's extensions back, and reports whether there was one. What then ends, does so under the brake.
func (o Operator) Unextend(ctx context.Context, subject, target string) (_ []Effect, ended bool, _ error) {
	return o.end(ctx, ledger.Exception{Kind: ledger.Extension, Subject: subject, Target: target}, attempt.settled)
}

// end delivers even if there is nothing to end, so that repeating it finishes what was left undone.
func (o Operator) end(ctx context.Context, e ledger.Exception, judge judge) (_ []Effect, ended bool, _ error) {
	c, err := o.begin(ctx, e)
	if err != nil {
		return nil, false, err
	}
	if ended, err = o.Site.Ledger.EndException(ctx, c.Exception, o.Site.Config.TargetNames(), o.Site.Now()); err != nil {
		return nil, false, err
	}
	return c.carryOut(ctx, judge), ended, nil
}
