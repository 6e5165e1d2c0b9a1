package site

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"sync"
	"time"

	"varco/shared/config"
	"varco/shared/deliver"
	"varco/shared/fields"
	"varco/shared/ledger"
	"varco/shared/lifecycle"
	"varco/shared/terminal"
)

// Together, and with [deliver.RecordTime], these fit in the time that a page of the console has.
const (
	lookTime    = 5 * time.Second
	deliverTime = 20 * time.Second
	confirmTime = 10 * time.Second
)

// An Effect is what has come of an exception, or of its end, on one target.
type Effect struct {
	Target  string `json:"target"`
	Subject string `json:"subject"`
	Login   string `json:"login,omitempty"`
	Done    bool   `json:"done"` // the target is as the operator meant it to be
	Says    string `json:"says"` // how it is or, if it is not done, why not
	Warning string `json:"warning,omitempty"`
}

func (e Effect) String() string {
	text := fmt.Sprintf("%s: %s %s", e.Target, cmp.Or(e.Login, "subject "+e.Subject), e.Says)
	if e.Warning != "" {
		text += " (" + e.Warning + ")"
	}
	return text
}

// An intervention is one exception on its way to the targets that it covers.
type intervention struct {
	ledger.Exception
	site     *Site
	attempts []attempt
}

// An attempt is an intervention's part on one target.
type attempt struct {
	*Target
	subject string
	job     *deliver.Job // as the database last had it
	unread  error        // why that has no more than the account
	outcome *ledger.Outcome
	stopped error // why the target was not reached
}

// begin looks the person up on each target.
func (o Operator) begin(ctx context.Context, e ledger.Exception) (*intervention, error) {
	targets, err := o.Site.Select(e.Target)
	switch {
	case err != nil:
		return nil, err
	case !isText(e.Subject) || e.Subject == "":
		return nil, notRecorded("no person is named")
	case e.Target != "":
		e.Target = targets[0].Name
	}
	e.Actor = o.Name
	c := &intervention{Exception: e, site: o.Site}
	for _, t := range targets {
		c.attempts = append(c.attempts, attempt{Target: t, subject: e.Subject})
	}
	c.each(func(_ int, a *attempt) { a.look(ctx) })
	for _, a := range c.attempts {
		if a.job == nil {
			return nil, a.unread
		}
		c.Login = cmp.Or(c.Login, a.job.Life().Login)
	}
	return c, nil
}

// each works on all the targets at once, so that one that hangs delays the lock on no other.
func (c *intervention) each(work func(int, *attempt)) {
	var all sync.WaitGroup
	for i := range c.attempts {
		all.Go(func() { work(i, &c.attempts[i]) })
	}
	all.Wait()
}

func (c *intervention) knowsPerson() bool {
	return slices.ContainsFunc(c.attempts, attempt.knowsPerson)
}

func (c *intervention) make(ctx context.Context) error {
	if !c.knowsPerson() {
		return notRecorded("subject %s is in no view, and has no account", terminal.Quoted([]string{c.Subject}))
	}
	return c.site.Ledger.MakeException(ctx, c.Exception, c.site.Config.TargetNames())
}

// A judge tells how an attempt has left the person.
type judge func(attempt, context.Context) (says string, done bool)

// carryOut has each target's worker deliver the subject.
func (c *intervention) carryOut(ctx context.Context, judge judge) []Effect {
	effects := make([]Effect, len(c.attempts))
	c.each(func(i int, a *attempt) {
		a.deliver(ctx)
		ctx, cancel := context.WithTimeout(ctx, confirmTime)
		defer cancel()
		if a.look(ctx); !a.knowsPerson() {
			return
		}
		e := Effect{Target: a.Name, Subject: c.Subject, Login: a.job.Life().Login}
		if e.Says, e.Done = judge(*a, ctx); e.Done && a.outcome != nil {
			e.Warning = cmp.Or(a.outcome.Error, a.braked(), a.outcome.Warning)
		}
		effects[i] = e
	})
	effects = slices.DeleteFunc(effects, func(e Effect) bool { return e.Target == "" })
	return append(effects, c.elsewhere(ctx)...)
}

// elsewhere tells of the person's accounts on targets that this process does not have.
func (c *intervention) elsewhere(ctx context.Context) (effects []Effect) {
	if c.Target != "" {
		return nil
	}
	names, err := c.site.Ledger.TargetsOf(ctx, c.Subject)
	if err != nil {
		return []Effect{{Target: "other targets", Subject: c.Subject, Login: c.Login, Says: "may have accounts there: " + err.Error()}}
	}
	for _, name := range names {
		if !slices.ContainsFunc(c.attempts, func(a attempt) bool { return a.Name == name }) {
			effects = append(effects, Effect{Target: name, Subject: c.Subject, Login: c.Login, Says: "is only queued, since this process does not have that target"})
		}
	}
	return effects
}

func (a *attempt) look(ctx context.Context) {
	ctx, cancel := context.WithTimeout(ctx, lookTime)
	defer cancel()
	jobs, err := a.Look(ctx, []string{a.subject}, a.Now())
	if a.unread = err; len(jobs) > 0 {
		a.job = jobs[0]
	}
}

// knowsPerson is false only if the target surely has neither a row nor an account for them.
func (a attempt) knowsPerson() bool {
	return a.job.Life().State != "" || a.job.Err != nil || a.unread != nil
}

func (a attempt) hasEntry() bool { return a.job.Known.EntryID != "" }

func (a attempt) mayHaveAccount() bool {
	return a.hasEntry() || a.knowsPerson() && a.job.Life().GoneAt.IsZero()
}

// deliver waits while another worker has the subject: that one may have read it before the exception.
func (a *attempt) deliver(ctx context.Context) {
	ctx, cancel := context.WithTimeout(ctx, deliverTime)
	defer cancel()
	for {
		report, err := a.Deliver(ctx, []string{a.subject})
		if report.Down != nil {
			err = fmt.Errorf("the target is down: %w", report.Down)
		}
		if a.stopped = err; err != nil {
			return
		} else if o := report.Outcomes[0]; o.Result != ledger.Deferred {
			a.outcome, a.stopped = o, o.Unrecorded
			return
		}
		switch health, err := a.Ledger.Health(ctx, a.Name); {
		case err != nil:
			a.stopped = err
		case health.Paused:
			a.stopped = errors.New("the target is paused, until varco resume")
		case health.Down():
			a.stopped = fmt.Errorf("the target is down: %s", health.DownReason)
		case sleep(ctx, 200*time.Millisecond) != nil:
			a.stopped = errors.New("another worker is busy with this person")
		default:
			continue
		}
		return
	}
}

// braked returns what the brake has kept from being written and that an operator has yet to approve, or nothing.
func (a attempt) braked() string {
	switch {
	case a.outcome.Result == ledger.Held:
		return a.outcome.Warning
	case a.outcome.Result == ledger.Done && a.outcome.Withheld && a.outcome.Work.Change.Decision == ledger.Reject:
		return "a change that the view has for this person was rejected; see varco explain"
	}
	return ""
}

// isInUse reports whether the account is enabled, and no ending of it waits for a decision.
func (a attempt) isInUse() bool {
	return a.hasEntry() && !a.job.Known.State.Removed() && (!a.job.State.Removed() || a.outcome.Result != ledger.Held)
}

// trouble returns why the delivery is not finished, or nothing.
func (a attempt) trouble() string {
	switch {
	case a.stopped != nil:
		return a.stopped.Error()
	case a.braked() != "" && a.outcome.Error == "":
		if !a.isInUse() { // otherwise what waits is no part of the exception
			return "an operator must decide, since " + a.braked()
		}
	case a.outcome.Result != ledger.Done:
		return cmp.Or(a.outcome.Error, a.outcome.Warning)
	}
	if a.unread != nil {
		return a.unread.Error()
	}
	return ""
}

// blocked goes by a second reading of the target. A delivery may fail with the lock in place, and end well without one.
func (a attempt) blocked(ctx context.Context) (says string, done bool) {
	err := a.stopped
	if err == nil {
		err = a.CheckLock(ctx, a.subject, a.Now())
	}
	switch {
	case errors.Is(err, deliver.ErrNotLocked):
		return "is NOT locked: " + cmp.Or(a.trouble(), "the target does not show the lock"), false
	case err != nil && a.job.Known.State.Removed():
		return "was disabled, but that cannot be confirmed: " + err.Error(), false
	case err != nil:
		return "is NOT locked: " + err.Error(), false
	case !a.hasEntry():
		return "has no account, and gets no login while the block lasts", true
	}
	return "is locked", true
}

// settled is done when the account is what the records, and any other exception, call for.
func (a attempt) settled(context.Context) (says string, done bool) {
	j := a.job
	switch trouble := a.trouble(); {
	case trouble != "":
		return "is not right yet: " + trouble, false
	case !a.hasEntry():
		return "has no account", true
	case j.Blocked:
		return "stays disabled, because of a block", true
	case j.Known.State.Removed():
		return "is disabled, since the records have ended the account", true
	case j.State.Removed():
		return "keeps the account, since its removal was rejected", true
	case j.Life().GraceEnds.IsZero():
		return "has the account, with no end in sight", true
	}
	return "has the account through " + a.lastDay(j.Life().GraceEnds), true
}

// usable is settled, unless the account is enabled and the directory has reasons of its own to refuse the login.
func (a attempt) usable(ctx context.Context) (says string, done bool) {
	if says, done = a.settled(ctx); !done || !a.hasEntry() || a.job.Known.State.Removed() || a.Target.Target.Kind != config.KindLDAP {
		return says, done
	}
	access, err := a.Examine(ctx, a.job)
	if err != nil {
		return "was given the account, but that cannot be confirmed: " + err.Error(), false
	}
	var reasons []string
	for _, o := range access.Obstacles {
		if o.Stops && (o.Kind != deliver.NoPassword || access.SetsPassword) { // otherwise people may log in elsewhere
			reasons = append(reasons, fmt.Sprintf("%s (%s)", strings.ReplaceAll(string(o.Kind), "_", " "), o.Evidence))
		}
	}
	if len(reasons) > 0 {
		return "still cannot log in, for a reason in the directory: " + strings.Join(reasons, ", ") + "; varco explain has the remedy", false
	}
	return says, true
}

// extended is done only if the account is there to be used.
func (a attempt) extended(ctx context.Context) (says string, done bool) {
	j := a.job
	switch extension := j.Exceptions().Extension; {
	case a.trouble() != "", extension == nil:
		return a.settled(ctx)
	case j.Blocked:
		return "stays disabled, since a block beats an extension", false
	case !a.hasEntry() && !a.mayHaveAccount():
		return "has no account, and is not in the view to make one from", false
	case j.State.Removed():
		return fmt.Sprintf("is %s, since DISABLE_FLG beats an extension", j.State), false
	case !a.hasEntry():
		return "has no account: " + a.outcome.Summary(), false
	case j.State == lifecycle.Active && !j.Life().GraceEnds.Equal(extension.Until), j.Life().GraceEnds.After(extension.Until):
		if says, done = a.usable(ctx); done {
			says += ", and through " + a.lastDay(extension.Until) + " even if its dates change"
		}
		return says, done
	}
	return a.usable(ctx)
}

func (a attempt) lastDay(end time.Time) string {
	return fields.LastDay(end, a.Target.Target.Zone)
}
