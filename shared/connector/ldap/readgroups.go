package ldap

import (
	"context"
	"maps"
	"slices"
	"sync"

	"varco/shared/connector/ldap/internal/client"
	"varco/shared/connector/ldap/internal/plan"
	"varco/shared/connector/ldap/internal/syntax"
	"varco/shared/deliver"
	"varco/shared/internal/sift"
)

// A group's member list is never read for a batch: student groups pass 100,000
// members. The server is asked instead which groups hold a name.

// findGroups reads each subject's memberships and wanted groups.
func (r *reader) findGroups(ctx context.Context, lookups []*lookup) error {
	revoked := sift.Where(lookups, func(l *lookup) bool { return l.found.Entry != nil && len(l.wanted.Revoked) > 0 })
	if err := pipeline(r.dir, revoked, func(l *lookup) error { return r.findStranded(ctx, l) }); err != nil || !r.mapping.Groups.Managed() {
		return err
	}
	named := sift.Where(lookups, func(l *lookup) bool { return l.found.Entry != nil || len(l.known.AllNames()) > 0 })
	if err := pipeline(r.dir, named, func(l *lookup) error { return r.findMemberships(ctx, l) }); err != nil {
		return err
	}
	return r.findWantedGroups(ctx, lookups)
}

// findStranded looks into the groups of ended grants, which the settings may have stopped covering since.
func (r *reader) findStranded(ctx context.Context, l *lookup) error {
	for _, revoked := range l.wanted.Revoked {
		if g, err := r.group(ctx, revoked.Name); err != nil {
			return err
		} else if !g.Unmanaged {
			continue
		}
		if holds, err := r.dir.matches(ctx, revoked.Name.String(), plan.Holding(r.mapping, plan.NameOf(r.mapping, l.found.Entry))); err != nil {
			return err
		} else if holds {
			l.found.Stranded = append(l.found.Stranded, revoked)
		}
	}
	return nil
}

func (r *reader) findWantedGroups(ctx context.Context, lookups []*lookup) error {
	known, unknown := map[string]*plan.Group{}, map[string]syntax.DN{}
	for _, l := range lookups {
		for _, m := range l.found.Memberships {
			known[m.Group.Key] = m.Group
		}
	}
	for _, l := range lookups {
		for _, w := range l.wanted.Groups {
			if known[w.Key] == nil && (l.found.Entry != nil || l.wanted.MayCreate) {
				unknown[w.Key] = w.Name
			}
		}
	}
	var mu sync.Mutex
	err := pipeline(r.dir, slices.Collect(maps.Values(unknown)), func(name syntax.DN) error {
		g, err := r.group(ctx, name)
		mu.Lock()
		defer mu.Unlock()
		known[name.Key()] = g
		return err
	})
	for _, l := range lookups {
		l.found.WantedGroups = make(map[string]*plan.Group, len(l.wanted.Groups))
		for _, w := range l.wanted.Groups {
			l.found.WantedGroups[w.Key] = known[w.Key]
		}
	}
	return err
}

func (r *reader) group(ctx context.Context, name syntax.DN) (*plan.Group, error) {
	if r.survey != nil && r.survey.groups[name.Key()] != nil {
		return r.survey.groups[name.Key()], nil
	}
	return r.dir.group(ctx, name)
}

// group returns the one at name, which may be missing or not a managed one.
func (d *directory) group(ctx context.Context, name syntax.DN) (*plan.Group, error) {
	g := &plan.Group{DN: name.String(), Key: name.Key(), Unmanaged: true}
	var filters []string
	for _, search := range d.mapping.Groups.Searches {
		if search.Covers(name) {
			filters = append(filters, search.Filter.Template.String())
		}
	}
	if filters == nil {
		return g, nil
	}
	e, exists, err := d.look(ctx, g.DN, syntax.AnyOf(filters...), plan.GroupAttributes(d.mapping)...)
	if e != nil {
		return plan.NewGroup(d.mapping, e), nil
	}
	g.Missing, g.Unmanaged = !exists, exists
	return g, err
}

// findMemberships looks under every name that the subject's entry has or had.
func (r *reader) findMemberships(ctx context.Context, l *lookup) error {
	var present []plan.Name
	for _, e := range l.ownEntries() {
		present = plan.WithNames(present, plan.NameOf(r.mapping, e))
	}
	for _, n := range plan.WithNames(present, l.known.AllNames()...) {
		groups, err := r.groupsHolding(ctx, n)
		// In this order: whoever takes a former name has the entry before the groups.
		if len(groups) > 0 && !slices.Contains(present, n) {
			n, _, err = r.unclaimed(ctx, l, n)
		}
		if err != nil {
			return err
		}
		l.found.Memberships = plan.WithMemberships(l.found.Memberships, groups, n, false)
	}
	primary := r.mapping.Dialect.Groups.Primary
	if primary == nil || l.found.Entry == nil || primary.Filter(l.found.Entry) == "" {
		return nil
	}
	groups, err := r.managedGroups(ctx, primary.Filter(l.found.Entry))
	if len(groups) > 0 {
		l.found.Primary = groups[0]
	}
	return err
}

// ownEntries returns the subject's entry, and the duplicates that are to go.
func (l *lookup) ownEntries() (entries []*syntax.Entry) {
	if l.found.Entry != nil {
		entries = append(entries, l.found.Entry)
	}
	if l.wanted.Spare {
		return entries
	}
	return append(entries, l.found.Duplicates...)
}

// unclaimed returns n without the DN or the uid that somebody else's entry has
// now, whose memberships are not ours to touch; and that entry, if it has the DN.
func (r *reader) unclaimed(ctx context.Context, l *lookup, n plan.Name) (_ plan.Name, occupant *syntax.Entry, err error) {
	foreign := func(e *syntax.Entry) bool { return e != nil && !e.In(l.ownEntries()...) }
	if n.DN != "" {
		if e, err := r.dir.occupant(ctx, n.DN); err != nil {
			return n, nil, err
		} else if foreign(e) {
			n.DN, occupant = "", e
		}
	}
	if n.UID != "" {
		holders, err := r.dir.under(ctx, r.mapping.Base, syntax.Equals("uid", n.UID), r.mapping.Dialect.IDAttributes()...)
		if err != nil {
			return n, nil, err
		} else if slices.ContainsFunc(holders, foreign) {
			n.UID = ""
		}
	}
	return n, occupant, nil
}

func (r *reader) groupsHolding(ctx context.Context, n plan.Name) (groups []*plan.Group, _ error) {
	if r.survey != nil {
		return r.survey.holding(n), nil
	}
	found, err := r.managedGroups(ctx, plan.Holding(r.mapping, n))
	for _, g := range found {
		holds := true
		if g.Mixed {
			if holds, err = r.dir.matches(ctx, g.DN, g.Holds(n)); err != nil {
				return nil, err
			}
		}
		if holds {
			groups = append(groups, g)
		}
	}
	return groups, err
}

// managedGroups returns the managed groups that match filter.
func (r *reader) managedGroups(ctx context.Context, filter string) (groups []*plan.Group, err error) {
	for _, search := range r.mapping.Groups.Searches {
		entries, err := r.dir.search(ctx, search.Query(plan.GroupAttributes(r.mapping), filter))
		if client.Refused(err, client.NoSuchEntry) {
			r.noContainer.Store(&deliver.Fault{Kind: deliver.Busy, Err: err})
		} else if err != nil {
			return nil, err
		}
		for _, e := range entries {
			groups = append(groups, plan.NewGroup(r.mapping, e))
		}
	}
	return groups, nil
}
