package ldap

import (
	"cmp"
	"context"
	"slices"

	"varco/shared/connector/ldap/internal/client"
	"varco/shared/connector/ldap/internal/plan"
	"varco/shared/connector/ldap/internal/syntax"
	"varco/shared/internal/sift"
)

// A taker is a subject with the plan that its first reading led to, which may give its entry a new name.
type taker struct {
	lookup *lookup
	writes *plan.Writes
}

// login returns the first that the plan gives in this attribute, or nothing.
func (t taker) login(key string) string {
	value, _ := syntax.RDN(t.writes.Logins).ValueOf(key)
	return value
}

// readNextNames amends the lookups of those whose next name is not simply free.
func (r *reader) readNextNames(ctx context.Context, takers []taker) error {
	for _, find := range []func(context.Context, []taker) error{r.findLoginHolders, r.findUnseenHolders, r.findInherited} {
		if err := find(ctx, takers); err != nil {
			return err
		}
	}
	return nil
}

// findInherited finds the groups that hold a next name already: a server that keeps
// no references leaves a deleted entry's DN behind, and whoever gets that name must
// not get its groups. That is rare, so one search asks for the whole batch first.
func (r *reader) findInherited(ctx context.Context, takers []taker) error {
	if r.mapping.Dialect.Groups.KeepReferences {
		return nil
	}
	renamed := sift.Where(takers, func(t taker) bool {
		e := t.lookup.found.Entry
		return t.writes.Name != plan.Name{} && (e == nil || t.writes.Name != plan.NameOf(r.mapping, e))
	})
	if len(renamed) == 0 {
		return nil
	}
	// Asking for a hundred names costs more than their own search, and many directories have no such groups.
	if !r.mapping.Groups.Managed() {
		if some, err := r.dir.hasAny(ctx, r.mapping.OfClass(groupClasses...)); !some {
			return err
		}
	}
	return pipeline(r.dir, slices.Collect(slices.Chunk(renamed, orWidth)), func(some []taker) error {
		if groups, told, err := r.anyGroupsHolding(ctx, some...); err != nil || told && len(groups) == 0 {
			return err
		}
		return pipeline(r.dir, some, func(t taker) error {
			if err := r.inherit(ctx, t.lookup, t.writes.Name); err != nil {
				return err
			}
			return r.warnOfOtherGroups(ctx, t)
		})
	})
}

var groupClasses = []string{"groupOfNames", "groupOfUniqueNames", "groupOfMembers", "posixGroup"}

// anyGroupsHolding returns the groups, managed or not, that hold a next name, unless a limit of the server is in the way.
func (r *reader) anyGroupsHolding(ctx context.Context, takers ...taker) (groups []*syntax.Entry, told bool, err error) {
	var filters []string
	for _, t := range takers {
		next := t.writes.Name
		if e := t.lookup.found.Entry; e == nil { // which has a uid even if no managed group goes by one
			next.UID = cmp.Or(next.UID, t.login("uid"))
		} else if next.UID == plan.NameOf(r.mapping, e).UID {
			next.UID = ""
		}
		filters = append(filters, plan.Holding(r.mapping, next))
	}
	// Every server indexes the class, and not every one the members.
	classes := []string{r.mapping.OfClass(groupClasses...)}
	for _, search := range r.mapping.Groups.Searches {
		classes = append(classes, search.Filter.Template.String())
	}
	groups, err = r.dir.under(ctx, r.mapping.Base, syntax.AllOf(syntax.AnyOf(classes...), syntax.AnyOf(filters...)), client.NoAttributes)
	if client.Refused(err, client.SizeLimit, client.AdminLimit, client.TimeLimit) {
		return nil, false, nil
	}
	return groups, true, err
}

// warnOfOtherGroups names those that hold the next name, and that Varco may not take it out of.
func (r *reader) warnOfOtherGroups(ctx context.Context, t taker) error {
	l := t.lookup
	groups, _, err := r.anyGroupsHolding(ctx, t)
	for _, g := range groups {
		managed := slices.ContainsFunc(l.found.Memberships, func(m plan.Membership) bool { return m.Group.Key == g.Name.Key() })
		if !managed && l.found.Conflict == nil {
			l.found.Warnings = plan.WithWarning(l.found.Warnings, "the group %s, which Varco does not manage, already lists this name; remove it there if it was somebody else's", g.DN)
			l.amended = true
		}
	}
	return err
}

func (r *reader) inherit(ctx context.Context, l *lookup, next plan.Name) error {
	groups, err := r.groupsHolding(ctx, next)
	if err != nil || len(groups) == 0 {
		return err
	}
	free, occupant, err := r.unclaimed(ctx, l, next)
	if err != nil {
		return err
	}
	if occupant != nil {
		l.found.Conflict = r.owners.occupied(ctx, l.wanted.Subject, occupant)
	}
	// An earlier holder that is still leaving its groups would take our memberships with it.
	whose, err := r.owners.of(ctx, nil, free.Claims())
	if err != nil {
		return err
	}
	for _, key := range free.Claims() {
		if taken := whose.Collision(l.wanted.Subject, key, "the group "+key); taken != nil {
			l.found.Conflict, free = cmp.Or(l.found.Conflict, taken), plan.Name{}
		}
	}
	if groups, err = r.groupsHolding(ctx, free); err != nil { // again: it may have finished meanwhile
		return err
	}
	l.found.Memberships, l.amended = plan.WithMemberships(l.found.Memberships, groups, free, true), true
	return nil
}
