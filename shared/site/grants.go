package site

import (
	"cmp"
	"context"
	"errors"
	"slices"

	"varco/shared/catalogue"
	"varco/shared/deliver"
	"varco/shared/ledger"
)

// Grant gives a person an application's group through the end of a day in the site's zone. Like [Operator.Block] it writes
// at once, and tells how that went. With an error nothing was recorded; one that is the request's fault is a [catalogue.RefusalError].
func (o Operator) Grant(ctx context.Context, application, person, lastDay, reason string) (_ Effect, err error) {
	defer o.noteRefusal(ctx, "grant", application, &err)
	g := catalogue.Grant{Actor: o.Name}
	if g.Reason, err = tidyReason(reason); err != nil {
		return Effect{}, err
	} else if g.Until, err = o.Site.endOfDay(lastDay); err != nil {
		return Effect{}, err
	}
	a, c, err := o.beginGrant(ctx, application, o.identifying(ctx, person))
	if err != nil {
		return Effect{}, err
	}
	g.Subject, g.Login = c.Subject, c.Login
	if on := c.attempts[0]; !on.mayHaveAccount() || on.job.Life().OwnState().Removed() {
		return Effect{}, catalogue.Conflict.Errorf("%s has no account in use on %s, and a grant ends with the account; see varco explain and varco extend", cmp.Or(g.Login, g.Subject), a.Target)
	} else if err := o.Site.Catalogue.Grant(ctx, a, g); err != nil {
		return Effect{}, err
	}
	return c.only(ctx, func(on attempt, ctx context.Context) (string, bool) { return on.granted(ctx, a, g) }), nil
}

// Revoke ends a person's grant of an application, in the same way.
func (o Operator) Revoke(ctx context.Context, application, person string) (Effect, error) {
	return o.revoke(ctx, application, o.identifying(ctx, person))
}

// RevokeSubject is [Operator.Revoke] for a key, which may also be somebody else's login.
func (o Operator) RevokeSubject(ctx context.Context, application, subject string) (Effect, error) {
	return o.revoke(ctx, application, func([]*Target) (string, error) { return subject, nil })
}

// A grantee gives the subject that is meant, on an application's target.
type grantee func([]*Target) (subject string, _ error)

func (o Operator) identifying(ctx context.Context, person string) grantee {
	return func(targets []*Target) (string, error) { return o.Site.Identify(ctx, targets, person) }
}

func (o Operator) revoke(ctx context.Context, application string, who grantee) (_ Effect, err error) {
	defer o.noteRefusal(ctx, "revoke", application, &err)
	a, c, err := o.beginGrant(ctx, application, who)
	if err != nil {
		return Effect{}, err
	} else if err := o.Site.Catalogue.Revoke(ctx, a, catalogue.Grant{Subject: c.Subject, Login: c.Login, Actor: o.Name}); err != nil {
		return Effect{}, err
	}
	return c.only(ctx, func(on attempt, ctx context.Context) (string, bool) { return on.revoked(ctx, a) }), nil
}

// noteRefusal also makes what an exception would be refused for a refusal of the catalogue's.
func (o Operator) noteRefusal(ctx context.Context, action, application string, err *error) {
	if errors.Is(*err, ErrNotRecorded) {
		*err = catalogue.Invalid.Errorf("%v", *err)
	}
	o.Site.Catalogue.NoteRefusal(ctx, &catalogue.Operation{Actor: o.Name, Action: action, Application: application}, err)
}

func (o Operator) beginGrant(ctx context.Context, application string, who grantee) (a catalogue.Application, _ *intervention, err error) {
	if a, err = o.Site.Catalogue.Find(ctx, application, catalogue.Filter{}); err != nil {
		return a, nil, err
	} else if err := o.Site.Catalogue.Grantable(a); err != nil {
		return a, nil, err
	}
	targets, err := o.Site.Select(a.Target)
	if err != nil {
		return a, nil, err
	}
	subject, err := who(targets)
	if err != nil {
		return a, nil, err
	}
	c, err := o.begin(ctx, ledger.Exception{Subject: subject, Target: a.Target})
	return a, c, err
}

// only is [intervention.carryOut] on a single target.
func (c *intervention) only(ctx context.Context, judge judge) Effect {
	if effects := c.carryOut(ctx, judge); len(effects) > 0 {
		return effects[0]
	}
	return Effect{Target: c.Target, Subject: c.Subject, Login: c.Login, Done: true, Says: "has no account"}
}

// membership reads the target afresh, and returns whether it has the person in the application's group, and whether the view gives that.
func (a attempt) membership(ctx context.Context, app catalogue.Application) (isIn, byView bool, _ error) {
	grouper, ok := a.Connector.(deliver.Grouper)
	if !ok {
		return false, false, errors.New("the target has no groups")
	}
	group, err := grouper.GroupKey(app.Group)
	if a.stopped != nil || err != nil {
		return false, false, cmp.Or(a.stopped, err)
	}
	err = a.Sweep(ctx, []string{a.subject}, a.Now(), func(jobs []*deliver.Job) error {
		j := jobs[0]
		member, ok := j.Plan.Writes.(deliver.Member)
		isIn, byView = ok && member.IsIn(group), slices.Contains(grouper.GroupKeys(j.Row, j.Groups), group)
		if deliver.Busy.Is(j.Wrong()) { // its groups may not have been read
			return j.Wrong()
		}
		return j.Err
	})
	return isIn, byView, err
}

// whyNot returns what has kept a delivery from having its effect.
func (a attempt) whyNot() string {
	return cmp.Or(a.outcome.Error, a.braked(), a.outcome.Warning, "the group or the grant was changed again at the same moment")
}

func (a attempt) granted(ctx context.Context, app catalogue.Application, g catalogue.Grant) (says string, done bool) {
	switch isIn, _, err := a.membership(ctx, app); {
	case a.job.Blocked:
		return "gets " + app.Name + " when the block is over", false
	case err != nil:
		return "does not have " + app.Name + " yet: " + err.Error(), false
	case !isIn:
		return "does not have " + app.Name + " yet: " + a.whyNot(), false
	}
	if end := a.job.Life().GraceEnds; !end.IsZero() && end.Before(g.Until) {
		return "has " + app.Name + " through " + a.lastDay(g.Until) + ", but the account ends first, after " + a.lastDay(end), true
	}
	return "has " + app.Name + " through " + a.lastDay(g.Until), true
}

func (a attempt) revoked(ctx context.Context, app catalogue.Application) (says string, done bool) {
	switch isIn, byView, err := a.membership(ctx, app); {
	case err != nil:
		return "may still have " + app.Name + ": " + err.Error(), false
	case !isIn:
		return "no longer has " + app.Name, true
	case byView:
		return "has no grant any more, and keeps " + app.Name + " by the view", true
	case slices.ContainsFunc(a.job.Granted(), func(group string) bool { return catalogue.SameGroup(&a.Planner, group, app.Group) }):
		return "has lost this grant, and keeps the group by another grant", true
	}
	return "still has " + app.Name + ": " + a.whyNot(), false
}
