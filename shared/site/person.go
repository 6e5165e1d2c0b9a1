package site

import (
	"cmp"
	"context"
	"fmt"
	"slices"
	"time"

	"golang.org/x/sync/errgroup"

	"varco/shared/config"
	"varco/shared/deliver"
	"varco/shared/difference"
	"varco/shared/fields"
	"varco/shared/internal/verdict"
	"varco/shared/source"
	"varco/shared/terminal"
)

type (
	// A Verdict answers "why can't this person log in?".
	Verdict = verdict.Verdict
	// An Answer is one part of a [Verdict].
	Answer = verdict.Answer
)

// An Inquiry says how hard to try, when explaining.
type Inquiry struct {
	// Patience is how long a view is waited for, and then a target. Zero is as long as their own settings say.
	Patience time.Duration
	// UnlessDown leaves a target that is down to its probe. A help desk then waits for
	// no timeout, and cannot lock Varco's own account with one refused bind after another.
	UnlessDown bool
}

func (q Inquiry) within(ctx context.Context, ask func(context.Context) error) error {
	if q.Patience == 0 {
		return ask(ctx)
	}
	limited, cancel := context.WithTimeout(ctx, q.Patience)
	defer cancel()
	err := ask(limited)
	if err != nil && limited.Err() != nil && ctx.Err() == nil {
		return fmt.Errorf("no answer in %s", q.Patience)
	}
	return err
}

// A Person is one subject on several targets.
type Person struct {
	Name    string
	Verdict Verdict       // about the login to a directory, if one of the targets is one
	Targets []Explanation // in the order that they were given
}

// ExplainPerson asks at least one target, and all of them side by side, so that one's trouble hides nothing of the others.
func ExplainPerson(ctx context.Context, targets []*Target, subject string, q Inquiry) (Person, error) {
	p := Person{Targets: make([]Explanation, len(targets))}
	var group errgroup.Group
	for i, t := range targets {
		group.Go(func() (err error) {
			p.Targets[i], err = t.explain(ctx, subject, q)
			return err
		})
	}
	if err := group.Wait(); err != nil {
		return Person{}, err
	}
	p.Name = nameIn(p.Targets...)
	all := make([]verdict.Facts, len(targets))
	for i := range p.Targets {
		e := &p.Targets[i]
		e.facts.Name = p.Name
		all[i], e.Verdict = e.facts, verdict.Of(e.facts)
	}
	p.Verdict = verdict.Overall(all)
	return p, nil
}

// nameIn returns what to call the subject of the explanations.
func nameIn(explanations ...Explanation) string {
	var name, login string
	for _, e := range explanations {
		name, login = cmp.Or(name, deliver.FullName(e.Field)), cmp.Or(login, e.Login)
	}
	return terminal.Clip(cmp.Or(name, login, "Subject "+explanations[0].Subject), terminal.MaxQuoted)
}

// LetsIn reports whether all that Varco can see says that the account works, whatever its groups.
func (e *Explanation) LetsIn() bool { return e.facts.LetsIn() }

func (e *Explanation) factsOf(t *Target, j *deliver.Job, viewErr, targetErr error) verdict.Facts {
	settings := t.Target
	f := verdict.Facts{
		Name: nameIn(*e), Target: t.Name, View: fmt.Sprint(settings.View), IsDirectory: settings.Kind == config.KindLDAP, Now: t.Now(), Zone: settings.Zone,
		InView: e.InView, Fault: e.Error, State: e.State, EndsAt: e.EndsAt, GoneAt: e.GoneAt, GraceEnds: e.GraceEnds,
		RecordedState: e.RecordedState, HadEntry: j.Known.EntryID != "", Paused: e.Health.Paused, Waiting: e.Queued,
		Block: e.Block, Extension: e.Extension, Action: e.Action, Note: e.Note, Access: e.Directory, OtherIsOpen: j.Plan.OpenElsewhere != nil,
	}
	f.Flagged, _ = fields.ParseBool(e.Field(source.DisableFlag))
	f.NewPassword = slices.ContainsFunc(j.Differences(), func(d difference.Difference) bool { return d.Kind == difference.Password })
	f.OnlyGroups = e.Action == deliver.Update && !slices.ContainsFunc(j.Differences(), func(d difference.Difference) bool {
		return d.Kind != difference.Joined && d.Kind != difference.Left
	})
	// A sealed password is purged from the records once every target has it.
	if columns := settings.PasswordFields(); e.InView && len(columns) > 0 && settings.PurgeSQL.IsZero() {
		f.NoPassword = !slices.ContainsFunc(columns, func(column string) bool { return e.Field(column) != "" })
	}
	if viewErr != nil {
		f.ViewProblem = viewErr.Error()
	}
	if targetErr != nil {
		f.Unreachable = targetErr.Error()
	}
	if e.Failure != nil {
		f.Failure = e.Failure.Reason
	}
	if e.Brake != nil {
		f.Brake = *e.Brake
	}
	if i := slices.IndexFunc(e.History, isQueued); i >= 0 {
		f.LastError = e.History[i].Error
	}
	return f
}
