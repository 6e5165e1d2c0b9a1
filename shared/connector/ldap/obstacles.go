package ldap

import (
	"cmp"
	"context"
	"slices"

	"varco/shared/connector/ldap/internal/client"
	"varco/shared/connector/ldap/internal/dialect"
	"varco/shared/connector/ldap/internal/mapping"
	"varco/shared/connector/ldap/internal/plan"
	"varco/shared/connector/ldap/internal/syntax"
	"varco/shared/deliver"
	"varco/shared/internal/sift"
)

// Some refusals are about another entry: one that is in the way, or one that is
// missing. The fault then names it, so that its next change has this subject tried again.

// obstacle returns the fault for a refusal that is about another entry, or nil.
func (w *writer) obstacle(ctx context.Context, wanted *mapping.Wanted, step plan.Step, changes []client.Change, r *client.Refusal) error {
	place := placeOf(wanted, step)
	if place != nil && w.dir.isReferralEntry(place.String(), r) {
		return deliver.Wrong.Errorf("collision: %s is a referral; remove it, or change the login in the source", place)
	}
	if place != nil && mayLackContainer(r) {
		exists, err := w.dir.exists(ctx, place[1:])
		if err == nil && !exists {
			err = deliver.Wrong.Errorf("the container %s does not exist; create it, or set LDAP_CONTAINERS_CREATE, then replay", place[1:])
		}
		return err
	}
	meaning, remedy := w.mapping.Dialect.Explain(r)
	if place != nil && r.Code == client.EntryExists {
		if occupant, err := w.dir.occupant(ctx, place.String()); err != nil {
			return err
		} else if occupant != nil || meaning != dialect.LoginTaken {
			return w.placeTaken(ctx, wanted, step, occupant)
		}
	}
	if meaning != dialect.LoginTaken && meaning != dialect.NotUnique {
		return nil
	}
	if rule := blame(w.mapping, changes, r, meaning); rule != nil {
		if fault := w.valueTaken(ctx, wanted.Subject, step, rule); fault != nil {
			return fault
		}
	}
	if meaning == dialect.LoginTaken {
		return deliver.Wrong.Errorf("collision: %s (%w); change the login in the source", remedy, r)
	}
	return nil
}

// placeTaken explains an entry that is at the step's place. With no occupant, it is only on another replica so far.
func (w *writer) placeTaken(ctx context.Context, wanted *mapping.Wanted, step plan.Step, occupant *syntax.Entry) (err error) {
	missed := occupant == nil
	if !missed && step.Role == plan.Adds {
		if missed, err = w.dir.matches(ctx, occupant.DN, cmp.Or(wanted.Filter, syntax.Anything)); err != nil {
			return err
		}
	}
	if missed {
		return deliver.Stale.Errorf("%s already exists, but the search did not find it; check LDAP_USER_SEARCH_SUBCONTEXT, and replication", placeOf(wanted, step))
	}
	return w.owners.occupied(ctx, wanted.Subject, occupant)
}

// valueTaken returns the collision with the entry that has one of the step's values of a unique attribute, if that can be found.
func (w *writer) valueTaken(ctx context.Context, subject string, step plan.Step, rule *mapping.Rule) error {
	var values []syntax.Assertion
	for _, c := range step.Changes {
		for _, value := range c.Values {
			if w.mapping.Schema.Key(c.Attribute) == rule.Key && c.Operation != syntax.Delete && !c.Secret {
				values = append(values, syntax.Assertion{Attribute: rule.Key, Value: value})
			}
		}
	}
	holders, _ := w.dir.holders(ctx, values) // the refusal will do
	for _, e := range holders {
		if e.Name.Key() != syntax.KeyOf(step.DN) {
			return w.owners.holds(ctx, subject, e, "the "+rule.Name+" of "+e.DN)
		}
	}
	return nil
}

// sendAgain follows a refusal that may be about another entry. It leaves out the values that name entries which do not
// exist, so that nobody's manager keeps them from having an account. It returns the step that was made, or why none was.
func (w *writer) sendAgain(ctx context.Context, t *task, step plan.Step, refusal error) (plan.Step, error) {
	// What was in the way, or was missing, may have changed before we looked for it.
	worthIt := w.dir.meaning(refusal) == dialect.NotUnique || slices.ContainsFunc(step.Changes, w.refers)
	if !worthIt || step.Role != plan.Adds && step.Role != plan.Modifies || !client.Refused(refusal, client.Constraint, client.NoSuchEntry) {
		return step, refusal
	}
	less, missing, err := w.withoutMissing(ctx, step)
	if err == nil && len(less.Changes) > 0 {
		err = w.send(ctx, t.writes.For.Wanted, less)
	}
	if err != nil {
		return step, err
	}
	for _, reference := range missing {
		waits := deliver.Stale.Errorf("%s names %s, which does not exist; it is written when that entry has been made", reference.Attribute, reference.Value)
		waits.Awaits = plan.Reference(reference.Value)
		t.fail(waits)
		t.progress.Owes(reference.Attribute)
	}
	return less, nil
}

// refers reports whether c writes the names of other entries.
func (w *writer) refers(c plan.Change) bool {
	return c.Operation != syntax.Delete && w.mapping.Schema.Matching(w.mapping.Schema.Key(c.Attribute)) == syntax.AsDN
}

func (w *writer) withoutMissing(ctx context.Context, step plan.Step) (_ plan.Step, missing []syntax.Assertion, _ error) {
	changes := step.Changes
	step.Changes = nil
	for _, c := range changes {
		absent, err := w.missingEntries(ctx, c)
		if err != nil {
			return step, nil, err
		}
		for _, dn := range absent {
			missing = append(missing, syntax.Assertion{Attribute: c.Attribute, Value: dn})
		}
		c.Values = sift.Where(c.Values, func(value string) bool { return !slices.Contains(absent, value) })
		if len(absent) == 0 || len(c.Values) > 0 {
			step.Changes = append(step.Changes, c)
		}
	}
	return step, missing, nil
}

func (w *writer) missingEntries(ctx context.Context, c plan.Change) (missing []string, err error) {
	if !w.refers(c) {
		return nil, nil
	}
	for _, value := range c.Values {
		name, invalid := syntax.ParseDN(value)
		if invalid != nil {
			continue
		}
		exists, err := w.dir.exists(ctx, name)
		if err != nil && client.RefusalOf(err) == nil {
			return nil, err
		} else if !exists {
			missing = append(missing, value)
		}
	}
	return missing, nil
}
