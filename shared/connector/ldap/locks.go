package ldap

import (
	"context"
	"maps"
	"slices"
	"strings"
	"sync"
	"time"

	"varco/shared/connector/ldap/internal/dialect"
	"varco/shared/connector/ldap/internal/mapping"
	"varco/shared/connector/ldap/internal/plan"
	"varco/shared/connector/ldap/internal/syntax"
	"varco/shared/deliver"
	"varco/shared/internal/sift"
	"varco/shared/lifecycle"
)

// A lockTest asks whether the server's own lock keeps people out, which on some servers depends on a policy.
type lockTest struct {
	dir   *directory
	holds sync.Map // the policies under which it does, so that it is asked once for each
}

// applies reports whether there is anything to ask about an entry.
func (t *lockTest) applies(w *mapping.Wanted) bool {
	return t.dir.mapping.Dialect.Locks.Fails != nil && w.ReliesOnLock && w.State == lifecycle.Disabled
}

// fails returns why the lock has no effect on e, which has it, or nothing.
func (t *lockTest) fails(ctx context.Context, e *syntax.Entry) (string, error) {
	m := t.dir.mapping
	policy := e.First(strings.ToLower(m.Dialect.Locks.Policy))
	if _, holds := t.holds.Load(policy); holds {
		return "", nil
	}
	if open, err := t.hasPassword(ctx, e); !open {
		return "", err
	}
	why, alike, err := m.Dialect.Locks.Fails(ctx, t.dir.server, e)
	if why == "" && alike {
		t.holds.Store(policy, true)
	}
	return why, err
}

// hasPassword is true unless the entry is seen to have none.
func (t *lockTest) hasPassword(ctx context.Context, e *syntax.Entry) (bool, error) {
	passwords := t.dir.mapping.Dialect.Passwords
	lacks, err := t.dir.matches(ctx, e.DN, passwords.Lacking(passwords.Attribute))
	return !lacks && err == nil, err
}

// findIdleLocks finds the disabled entries that could still log in.
func (r *reader) findIdleLocks(ctx context.Context, lookups []*lookup) error {
	return pipeline(r.dir, sift.Where(lookups, func(l *lookup) bool { return r.locks.applies(l.wanted) }), func(l *lookup) error {
		l.found.IdleLocks = map[string]string{}
		for id, e := range l.found.Entries() {
			why, err := r.idleLock(ctx, e, l.known.HasResorted(id) && l.known.IsOf(e))
			if l.found.IdleLocks[id] = why; err != nil {
				return err
			}
		}
		return nil
	})
}

func (r *reader) idleLock(ctx context.Context, e *syntax.Entry, passwordWasRemoved bool) (string, error) {
	d := r.mapping.Dialect
	if !e.Has(r.mapping.Schema.Key(d.Locks.Attribute), d.Locks.Value) || !r.mapping.IsPerson(e) {
		return "", nil
	}
	if passwordWasRemoved { // so only one that is seen to be back counts
		if back, err := r.dir.matches(ctx, e.DN, syntax.Present(d.Passwords.Attribute)); !back {
			return "", err
		}
	}
	return r.locks.fails(ctx, e)
}

// findLostLocks finds the disabled entries that somebody has given a password in place of the one that no login matches.
// That cannot be read, but it may be searched for.
func (r *reader) findLostLocks(ctx context.Context, lookups []*lookup) error {
	attribute := r.mapping.Dialect.Passwords.Attribute
	key := r.mapping.Schema.Key(attribute)
	return pipeline(r.dir, sift.Where(lookups, func(l *lookup) bool {
		lock := l.wanted.Disabled.Values[key]
		isKeptAsSent := len(lock) == 1 && strings.HasPrefix(lock[0], "{") // a server may hash any other
		return l.wanted.Was == lifecycle.Disabled && l.wanted.State == lifecycle.Disabled && isKeptAsSent
	}), func(l *lookup) (err error) {
		isAnother := syntax.AllOf(syntax.Present(attribute), syntax.Not(syntax.Equals(attribute, l.wanted.Disabled.Values[key][0])))
		l.found.LostLocks = map[string]bool{}
		for id, e := range l.found.Entries() {
			if len(e.Values[key]) > 0 {
				continue
			}
			if l.found.LostLocks[id], err = r.dir.matches(ctx, e.DN, isAnother); err != nil {
				return err
			}
		}
		return nil
	})
}

// findOpenOthers finds the entries that the search gives for a blocked subject, that no plan will lock or remove, and that let somebody in.
func (r *reader) findOpenOthers(ctx context.Context, lookups []*lookup) error {
	return pipeline(r.dir, sift.Where(lookups, func(l *lookup) bool { return l.wanted.Blocked }), func(l *lookup) error {
		others, err := r.othersThatMatch(ctx, l)
		if err != nil {
			return err
		}
		m := r.mapping
		barred := l.wanted.Disabled.Values[m.Schema.Key(m.Dialect.Passwords.Attribute)]
		for _, e := range others {
			obstacles, err := m.Dialect.Obstacles(ctx, r.dir.server, dialect.Account{DN: e.DN, Now: time.Now(), Barred: barred})
			if err != nil {
				return searchFault(e.DN, err, m.Dialect)
			} else if !slices.ContainsFunc(obstacles, keepsOut) {
				l.found.OpenOthers = append(l.found.OpenOthers, e)
			}
		}
		return nil
	})
}

// keepsOut reports whether an obstacle is one that neither time nor the holder of the password can end.
func keepsOut(o deliver.Obstacle) bool {
	return o.Stops && o.Until.IsZero() && o.Kind != deliver.PasswordExpired && o.Kind != deliver.MustChange
}

// othersThatMatch goes by the last login where there is no row to search with.
func (r *reader) othersThatMatch(ctx context.Context, l *lookup) (others []*syntax.Entry, err error) {
	m, w, f := r.mapping, l.wanted, l.found
	if filter := m.SearchFor(w.Subject, w.LastLogin); !w.InView && filter != "" {
		if f.Matches, err = r.dir.under(ctx, m.SearchBase, filter, m.Attributes...); err != nil {
			return nil, err
		}
	}
	others = sift.Where(f.Matches, func(e *syntax.Entry) bool {
		return m.IsPerson(e) && !e.In(f.Entry) && !e.In(f.Linked...) && !e.In(f.Duplicates...)
	})
	whose, err := r.owners.of(ctx, others, nil)
	return sift.Where(others, func(e *syntax.Entry) bool { return !whose.IsOnAnotherTarget(w, e) }), err
}

// findGoneLocks asks, for those who return, whether a lock that their entries do not show has gone or is only hidden.
func (r *reader) findGoneLocks(ctx context.Context, lookups []*lookup) error {
	return pipeline(r.dir, sift.Where(lookups, func(l *lookup) bool { return len(l.known.Locked) > 0 && !l.wanted.State.Removed() }), func(l *lookup) (err error) {
		l.found.GoneLocks = map[string][]string{}
		for id, e := range l.found.Entries() {
			unseen := sift.Where(slices.Collect(maps.Keys(l.known.Locked[id])), func(key string) bool { return len(e.Values[key]) == 0 && !r.mapping.IsSecret(key) })
			if l.found.GoneLocks[id], err = r.lacking(ctx, e, unseen); err != nil {
				return err
			}
		}
		return nil
	})
}

// testLock returns a fault that asks for another plan, if the lock that a step has just written has no effect.
func (w *writer) testLock(ctx context.Context, t *task, step plan.Step) error {
	s := t.writes.For
	if !w.locks.applies(s.Wanted) || t.writes.Has(plan.Bars) {
		return nil
	}
	e := s.Found.Entries()[step.Entry]
	if !w.mapping.IsPerson(e) {
		return nil
	}
	why, err := w.locks.fails(ctx, e)
	if why != "" {
		return deliver.Stale.Errorf("%s is marked as disabled, and can still log in: %s", e.DN, why)
	}
	return err
}
