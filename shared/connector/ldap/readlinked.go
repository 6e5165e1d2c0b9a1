package ldap

import (
	"cmp"
	"context"
	"slices"

	"varco/shared/connector/ldap/internal/plan"
	"varco/shared/connector/ldap/internal/syntax"
	"varco/shared/internal/sift"
)

// findLinked finds the entries that end, or come back, with each subject's own.
func (r *reader) findLinked(ctx context.Context, lookups []*lookup) error {
	concerned := sift.Where(lookups, func(l *lookup) bool {
		if l.wanted.State.Removed() {
			return l.wanted.Ending.Linked != "" && (l.found.Entry != nil || l.known.Linked != "")
		}
		return len(l.known.Locked) > 0
	})
	err := pipeline(r.dir, concerned, func(l *lookup) error {
		linked, err := r.linkedEntries(ctx, l)
		if err != nil {
			return err
		}
		for _, e := range sift.Where(linked, func(e *syntax.Entry) bool { return !e.In(l.found.Duplicates...) && !e.In(l.found.Entry) }) {
			if sign, err := r.signOfOthers(ctx, l, e, linked); err != nil {
				return err
			} else if sign != "" {
				l.found.Warnings = plan.WithWarning(l.found.Warnings, "%s is left as it is: LDAP_LINKED_ENTRIES_SEARCH finds it, but it has %s", e.DN, sign)
			} else {
				l.found.Linked = append(l.found.Linked, e)
			}
		}
		return nil
	})
	if err != nil {
		return err
	}
	var entries []*syntax.Entry
	for _, l := range concerned {
		entries = append(entries, l.found.Linked...)
	}
	whose, err := r.owners.of(ctx, entries, nil)
	for _, l := range concerned {
		l.found.Linked = sift.Where(l.found.Linked, func(e *syntax.Entry) bool {
			if taken := whose.Collision(l.wanted.Subject, e.ID, "the linked entry "+e.DN); taken != nil {
				l.found.Warnings = plan.WithWarning(l.found.Warnings, "%v", taken)
			}
			return len(whose.Of[e.ID]) == 0 && e.Name.Key() != r.dir.self // another target's account has a life of its own
		})
	}
	return err
}

// signOfOthers returns what shows that a leaver's linked entry is not theirs alone: another key, or another member.
func (r *reader) signOfOthers(ctx context.Context, l *lookup, e *syntax.Entry, linked []*syntax.Entry) (string, error) {
	if !l.wanted.State.Removed() { // what Varco has locked, it unlocks
		return "", nil
	} else if r.mapping.IsPerson(e) {
		return r.othersKey(l, e), nil
	}
	names := l.known.AllNames()
	for _, own := range slices.Concat(sift.Where(linked, func(e *syntax.Entry) bool { return r.othersKey(l, e) == "" }), l.ownEntries()) {
		names = plan.WithNames(names, plan.Name{DN: own.DN, UID: own.First("uid")})
	}
	for _, attribute := range []string{"member", "uniqueMember", plan.MemberUID} {
		members, err := r.dir.members(ctx, &plan.Group{DN: e.DN, Member: attribute})
		if err != nil {
			return "", err
		}
		for _, member := range members {
			isIt := func(n plan.Name) bool { return member == n.UID || syntax.KeyOf(member) == syntax.KeyOf(n.DN) }
			if member != "" && !slices.ContainsFunc(names, isIt) {
				return "the member " + member, nil
			}
		}
	}
	return "", nil
}

// othersKey returns e's key, unless the subject or their own entry has it, or has had it.
func (r *reader) othersKey(l *lookup, e *syntax.Entry) string {
	key := r.mapping.OthersKey(e, l.wanted.Subject)
	if slices.Contains(l.known.FormerKeys, key) || l.found.Entry != nil && r.mapping.OthersKey(l.found.Entry, l.wanted.Subject) == key {
		return ""
	}
	return key
}

// setLinkedApart takes the linked entries out of the matches of a subject whose own entry is known.
func (r *reader) setLinkedApart(ctx context.Context, lookups []*lookup) error {
	several := sift.Where(lookups, func(l *lookup) bool {
		return l.found.Entry != nil && len(l.found.Matches) > 1 && l.wanted.Ending.Linked != ""
	})
	return pipeline(r.dir, several, func(l *lookup) (err error) {
		l.found.Matches = sift.Where(l.found.Matches, func(e *syntax.Entry) bool {
			if e.In(l.found.Entry) || r.mapping.RemoveDuplicates || err != nil {
				return true
			}
			var isLinked bool
			isLinked, err = r.dir.matches(ctx, e.DN, l.wanted.Ending.Linked)
			return !isLinked
		})
		return err
	})
}

func (r *reader) linkedEntries(ctx context.Context, l *lookup) (linked []*syntax.Entry, err error) {
	if l.wanted.State.Removed() {
		return r.dir.under(ctx, r.mapping.Base, l.wanted.Ending.Linked, r.mapping.Attributes...)
	}
	for id := range l.known.Locked {
		if id == plan.Own {
			continue
		}
		e, err := r.dir.byID(ctx, id)
		if dn := l.known.LockedAt[id]; e == nil && err == nil && dn != "" { // the directory may have been reloaded
			e, err = r.dir.read(ctx, dn, cmp.Or(l.known.Linked, syntax.Nothing), r.mapping.Attributes...)
		}
		if err != nil {
			return nil, err
		} else if e == nil {
			l.found.Warnings = plan.WithWarning(l.found.Warnings, "a linked entry that Varco disabled cannot be found; if it still exists, enable it by hand")
			continue
		}
		if linked = append(linked, e); e.ID != id {
			l.known = l.known.WithLinkedID(id, e.ID)
		}
	}
	return linked, nil
}
