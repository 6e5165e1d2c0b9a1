package ldap

import (
	"cmp"
	"context"
	"maps"
	"slices"
	"sync"

	goldap "github.com/go-ldap/ldap/v3"

	"varco/shared/deliver"
)

// A group's member list is never read for a batch: student groups pass 100,000
// members. The server is asked instead which groups hold a name.

func groupAttributes() []string { return []string{"objectClass", "objectSid"} }

func newGroup(e *entry) *group {
	g := &group{dn: e.dn, key: e.name.key(), rid: relativeID(e.first("objectsid"))}
	g.setClasses(e.values["objectclass"])
	return g
}

// findGroups reads each subject's memberships and wanted groups.
func (s *session) findGroups(ctx context.Context, people []*person) error {
	if len(s.grouping.searches) == 0 {
		return nil
	}
	err := pipeline(s, where(people, func(p *person) bool { return p.entry != nil || len(p.known.names()) > 0 }), func(p *person) error {
		return s.findMemberships(ctx, p)
	})
	if err != nil {
		return err
	}

	known, unknown := map[string]*group{}, map[string]dn{}
	for _, p := range people {
		for _, m := range p.memberships {
			known[m.key] = m.group
		}
	}
	for _, p := range people {
		p.wantedFound = make(map[string]*group, len(p.want.groups))
		for _, w := range p.want.groups {
			if known[w.key] == nil && (p.entry != nil || s.mayCreate(p.Job)) {
				unknown[w.key] = w.name
			}
		}
	}
	var mu sync.Mutex
	err = pipeline(s, slices.Collect(maps.Values(unknown)), func(name dn) error {
		g, err := s.findGroup(ctx, name)
		mu.Lock()
		defer mu.Unlock()
		known[name.key()] = g
		return err
	})
	for _, p := range people {
		for _, w := range p.want.groups {
			p.wantedFound[w.key] = known[w.key]
		}
	}
	return err
}

func (s *session) findGroup(ctx context.Context, name dn) (*group, error) {
	g := &group{dn: name.String(), key: name.key(), unmanaged: true}
	if s.survey != nil && s.survey.groups[g.key] != nil {
		return s.survey.groups[g.key], nil
	}
	var filters []string
	for _, search := range s.grouping.searches {
		if search.covers(name) {
			filters = append(filters, search.text())
		}
	}
	if filters == nil {
		return g, nil
	}
	e, exists, err := s.readEntry(ctx, g.dn, anyOf(filters...), groupAttributes()...)
	if e != nil {
		return newGroup(e), nil
	}
	g.missing, g.unmanaged = !exists, exists
	return g, err
}

// findMemberships looks under every name that the subject's entry has or had.
func (s *session) findMemberships(ctx context.Context, p *person) error {
	var names []name
	for _, e := range append([]*entry{p.entry}, p.duplicates...) {
		if e != nil && (e == p.entry || !p.Spare) {
			names = addNames(names, s.nameOf(e))
		}
	}
	for _, n := range addNames(names, p.known.names()...) {
		groups, err := s.groupsHolding(ctx, n)
		// In this order: whoever takes a former name has the entry before the groups.
		if len(groups) > 0 && !slices.Contains(names, n) {
			n, _, err = s.unclaimed(ctx, p, n)
		}
		if err != nil {
			return err
		}
		p.hold(groups, n, false)
	}
	if p.entry == nil || primaryGroupFilter(p.entry) == "" {
		return nil
	}
	groups, err := s.managedGroups(ctx, primaryGroupFilter(p.entry))
	if len(groups) > 0 {
		p.primary = groups[0]
	}
	return err
}

// hold notes that groups hold the name n.
func (p *person) hold(groups []*group, n name, inherited bool) {
	for _, g := range groups {
		value := g.valueFor(n)
		if value != "" && !slices.ContainsFunc(p.memberships, func(m membership) bool { return m.key == g.key && g.sameValue(m.value, value) }) {
			p.memberships = append(p.memberships, membership{group: g, value: value, inherited: inherited})
		}
	}
}

// unclaimed returns n without the DN or the uid that somebody else's entry has
// now, whose memberships are not ours to touch; and the entry at that DN.
func (s *session) unclaimed(ctx context.Context, p *person, n name) (_ name, occupant *entry, err error) {
	foreign := func(e *entry) bool {
		return e != nil && (p.entry == nil || e.id != p.entry.id) && (p.Spare || !containsEntry(p.duplicates, e))
	}
	if n.DN != "" {
		if occupant, _, err = s.readEntry(ctx, n.DN, anything, s.idAttribute()); foreign(occupant) {
			n.DN = ""
		} else if occupant = nil; err != nil {
			return n, nil, err
		}
	}
	if n.UID != "" {
		holders, err := s.subtree(ctx, s.base, equals("uid", n.UID), []string{s.idAttribute()})
		if err != nil {
			return n, nil, err
		} else if slices.ContainsFunc(holders, foreign) {
			n.UID = ""
		}
	}
	return n, occupant, nil
}

// holding matches the groups that have n as a member.
func (s *session) holding(n name) string {
	clauses := []string{not(anything)}
	switch {
	case n.DN == "":
	case s.ad:
		return equals("member", n.DN)
	default:
		clauses = []string{equals("member", n.DN), equals("uniqueMember", n.DN)}
	}
	if n.UID != "" { // a group that has both kinds of member goes by its DNs
		clauses = append(clauses, allOf(equals(memberUID, n.UID), "(!(member=*))", "(!(uniqueMember=*))"))
	}
	return anyOf(clauses...)
}

func (s *session) groupsHolding(ctx context.Context, n name) ([]*group, error) {
	if s.survey != nil {
		return s.survey.holding(n), nil
	}
	return s.managedGroups(ctx, s.holding(n))
}

// managedGroups returns the managed groups that match filter.
func (s *session) managedGroups(ctx context.Context, filter string) (groups []*group, err error) {
	for _, search := range s.grouping.searches {
		q := query{search.base.String(), search.scope, allOf(search.text(), filter), groupAttributes()}
		entries, err := s.search(ctx, q)
		if refused(err, goldap.LDAPResultNoSuchObject) {
			s.noContainer.Store(&deliver.Fault{Kind: deliver.Busy, Err: searchFault(q, err)})
		} else if err != nil {
			return nil, searchFault(q, err)
		}
		for _, e := range entries {
			groups = append(groups, newGroup(e))
		}
	}
	return groups, nil
}

// findInherited plans again for those whose next name is already in some group:
// a server that keeps no references leaves a deleted entry's DN behind, and
// whoever gets that name must not get its groups. That is rare, so one search
// asks for the whole batch first.
func (s *session) findInherited(ctx context.Context, people []*person) error {
	if s.ad || len(s.grouping.searches) == 0 {
		return nil
	}
	nextName := func(p *person) name { return p.Plan.Writes.(*writes).name }
	renamed := where(people, func(p *person) bool {
		return p.Err == nil && p.Plan.Action != deliver.None && nextName(p) != name{} && (p.entry == nil || nextName(p) != s.nameOf(p.entry))
	})
	return pipeline(s, slices.Collect(slices.Chunk(renamed, orWidth)), func(some []*person) error {
		if s.survey == nil && len(some) > 1 {
			filters := make([]string, len(some))
			for i, p := range some {
				filters[i] = s.holding(nextName(p))
			}
			groups, err := s.managedGroups(ctx, anyOf(filters...))
			if len(groups) == 0 && !refused(err, goldap.LDAPResultSizeLimitExceeded) {
				return err
			}
		}
		return pipeline(s, some, func(p *person) error { return s.inherit(ctx, p, nextName(p)) })
	})
}

func (s *session) inherit(ctx context.Context, p *person, next name) error {
	groups, err := s.groupsHolding(ctx, next)
	if err != nil || len(groups) == 0 {
		return err
	}
	free, occupant, err := s.unclaimed(ctx, p, next)
	if err != nil {
		return err
	}
	if occupant != nil {
		p.conflict = s.occupied(ctx, p, occupant)
	}
	// An earlier holder that is still leaving its groups would take our memberships with it.
	owners, err := s.owners(ctx, nil, free.claims())
	if err != nil {
		return err
	}
	for _, key := range free.claims() {
		if taken := s.collision(p, "the group "+key, owners[key]); taken != nil {
			p.conflict, free = cmp.Or(p.conflict, taken), name{}
		}
	}
	if groups, err = s.groupsHolding(ctx, free); err != nil { // again: it may have finished meanwhile
		return err
	}
	p.hold(groups, free, true)
	p.Plan, p.Err = s.plan(p, s.keys)
	return nil
}

// occupied is the error for an entry that stands where the subject's should.
func (s *session) occupied(ctx context.Context, p *person, occupant *entry) error {
	owners, err := s.owners(ctx, []string{occupant.id}, nil)
	if err != nil {
		return err
	}
	if taken := s.collision(p, occupant.dn, owners[occupant.id]); taken != nil {
		return taken
	}
	return deliver.Wrong.Errorf("collision: %s exists and is not this subject's entry; rename or remove it, then replay", occupant.dn)
}
