package ldap

import (
	"context"
	"fmt"
	"slices"
	"strings"

	"varco/shared/connector/ldap/internal/plan"
	"varco/shared/connector/ldap/internal/syntax"
	"varco/shared/deliver"
	"varco/shared/internal/sift"
)

// A login is given once. The reader asks who has it, so that a plan shows the
// collision; the writer asks again under a lock, since another worker may be giving it too.

// holders returns the people under the base who have one of the values.
func (d *directory) holders(ctx context.Context, values []syntax.Assertion) (holders []*syntax.Entry, err error) {
	m := d.mapping
	attributes := slices.Concat(m.Dialect.IDAttributes(), m.Logins, m.KeyAttributes())
	for some := range slices.Chunk(values, orWidth) {
		filters := make([]string, len(some))
		for i, v := range some {
			filters[i] = syntax.Equals(v.Attribute, v.Value)
		}
		found, err := d.under(ctx, m.Base, syntax.AllOf(syntax.AnyOf(filters...), m.People()), attributes...)
		if err != nil {
			return nil, err
		}
		holders = append(holders, found...)
	}
	return holders, nil
}

// sharing returns those of holders that have one of the logins that w gives.
func (d *directory) sharing(w *plan.Writes, holders []*syntax.Entry) []*syntax.Entry {
	return sift.Where(holders, func(e *syntax.Entry) bool {
		return !e.In(w.For.Found.Entry) && slices.ContainsFunc(w.Logins, func(login syntax.Assertion) bool {
			return d.mapping.Schema.Matching(login.Attribute).Contains(e.Searchable(login.Attribute), login.Value)
		})
	})
}

// lockName is the same for all who would take one login.
func lockName(login syntax.Assertion) string { return "login " + syntax.RDN{login}.Key() }

// findLoginHolders gives a conflict to each subject whose new login is somebody else's.
func (r *reader) findLoginHolders(ctx context.Context, takers []taker) error {
	if r.mapping.SearchIsForLogin() {
		return nil
	}
	var logins []syntax.Assertion
	for _, t := range takers {
		logins = append(logins, t.writes.Logins...)
	}
	holders, err := r.dir.holders(ctx, logins)
	if err != nil {
		return err
	}
	taken := map[string]string{} // by whom, in this batch
	for _, t := range takers {
		l := t.lookup
		l.found.LoginHolders = r.dir.sharing(t.writes, holders)
		conflict, err := r.loginConflict(ctx, t, taken)
		if err != nil {
			return err
		} else if conflict != nil && l.found.Conflict == nil {
			l.found.Conflict = conflict
		}
		l.amended = conflict != nil || len(l.found.LoginHolders) > 0
	}
	return nil
}

// findUnseenHolders gives a conflict to each subject whose new login another has been given, on a server that this one may be behind.
func (r *reader) findUnseenHolders(ctx context.Context, takers []taker) error {
	if !r.dir.stamp().MayHaveOthers(r.mapping.Server) {
		return nil
	}
	takers = sift.Where(takers, func(t taker) bool {
		login := syntax.Fold(t.lookup.wanted.Login)
		fromView := func(a syntax.Assertion) bool { return strings.Contains(syntax.Fold(a.Value), login) }
		return login != "" && t.lookup.found.Conflict == nil && slices.ContainsFunc(t.writes.Logins, fromView)
	})
	var logins []string
	for _, t := range takers {
		logins = append(logins, t.lookup.wanted.Login)
	}
	whose, err := r.owners.ofLogins(ctx, logins)
	for _, t := range takers {
		l := t.lookup
		if l.found.Conflict = whose.Collision(l.wanted.Subject, l.wanted.Login, "the login "+l.wanted.Login); l.found.Conflict != nil {
			l.amended = true
		}
	}
	return err
}

func (r *reader) loginConflict(ctx context.Context, t taker, taken map[string]string) (conflict, err error) {
	subject := t.lookup.wanted.Subject
	for _, e := range t.lookup.found.LoginHolders {
		if own, err := r.isSamePerson(ctx, t.lookup, e); err != nil {
			return nil, err
		} else if !own {
			return r.owners.holds(ctx, subject, e, "the login of "+e.DN), nil
		}
	}
	for _, login := range t.writes.Logins {
		if rival, isTaken := taken[lockName(login)]; isTaken && rival != subject {
			fault := deliver.Wrong.Errorf("collision: subject %s is taking the login %s too; give one of the two another in the source", rival, login.Value)
			fault.Rival = rival
			return fault, nil
		}
	}
	for _, login := range t.writes.Logins {
		taken[lockName(login)] = subject
	}
	return nil, nil
}

// isSamePerson reports whether e is another entry of the subject's: a duplicate, a linked one, or their account on another target.
func (r *reader) isSamePerson(ctx context.Context, l *lookup, e *syntax.Entry) (bool, error) {
	// In this order, since the id may be recorded at any moment.
	if adding, err := r.owners.isAdding(ctx, l.wanted.Subject, e); adding || err != nil {
		return adding, err
	}
	whose, err := r.owners.of(ctx, []*syntax.Entry{e}, nil)
	if owned := len(whose.Of[e.ID]) > 0; owned || err != nil {
		return !whose.IsOthers(l.wanted.Subject, e.ID), err
	}
	hasKey, _ := r.mapping.WhoseKey(e, l.wanted.Subject)
	isBelow := l.found.Entry != nil && e.Name.Within(l.found.Entry.Name)
	if hasKey || isBelow || e.In(l.found.Duplicates...) {
		return true, nil
	}
	// Or it has just been deleted, which is why it has no owner.
	isOthers, err := r.dir.matches(ctx, e.DN, syntax.Anything)
	if !isOthers || l.wanted.Ending.Linked == "" {
		return !isOthers, err
	}
	return r.dir.matches(ctx, e.DN, l.wanted.Ending.Linked)
}

// guardLogins calls run for each task, while nobody else may take the logins that it does.
// The ledger's claims see to that already where the one target searches by login.
func (w *writer) guardLogins(ctx context.Context, tasks []*task, run func(*task)) {
	claimed := w.mapping.SearchIsForLogin() && len(w.owners.targets) == 1
	needsGuard := func(t *task) bool { return !claimed && len(t.writes.Logins) > 0 }
	eachOf(w.dir, sift.Where(tasks, func(t *task) bool { return !needsGuard(t) }), run)
	for some := range slices.Chunk(sift.Where(tasks, needsGuard), 2*mostGuarded/max(2, len(w.mapping.Logins))) {
		var logins []syntax.Assertion
		locks := map[string]bool{}
		for _, t := range some {
			for _, login := range t.writes.Logins {
				logins, locks[lockName(login)] = append(logins, login), true
			}
		}
		began := false
		err := w.guard(ctx, locks, func() {
			began = true
			holders, err := w.dir.holders(ctx, logins)
			eachOf(w.dir, some, func(t *task) {
				if why := w.overtaken(t, holders, err); why != nil {
					t.abandon(why)
				} else {
					run(t)
				}
			})
		})
		for _, t := range some {
			if err != nil && !began {
				t.abandon(fmt.Errorf("lock the logins: %w", err))
			} else {
				t.fail(err)
			}
		}
	}
}

// overtaken returns a fault if one of the task's logins has a holder that its plan did not know of.
func (w *writer) overtaken(t *task, holders []*syntax.Entry, searchErr error) error {
	found := t.writes.For.Found
	for _, e := range w.dir.sharing(t.writes, holders) {
		if !e.In(found.LoginHolders...) && !e.In(found.Matches...) {
			return deliver.Stale.Errorf("%s has just taken this login", e.DN)
		}
	}
	return searchErr
}

// abandon stops a task before its first step.
func (t *task) abandon(why error) {
	if first := t.writes.Steps[0]; first.Role == plan.Adds {
		t.progress.Failed(first, why)
	}
	t.fail(why)
	t.stopped = true
}
