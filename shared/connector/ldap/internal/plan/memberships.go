package plan

import (
	"fmt"
	"maps"
	"slices"

	"varco/shared/connector/ldap/internal/mapping"
	"varco/shared/connector/ldap/internal/syntax"
	"varco/shared/deliver"
	"varco/shared/ledger"
	"varco/shared/lifecycle"
)

// GroupChanges are one subject's joins and leaves.
type GroupChanges struct {
	Join  []Membership
	Leave []Membership // groups that the subject is to be out of
	Drop  []Membership // former names, in groups that the subject stays in
	Tidy  []string     // the DNs of groups that an unfinished attempt may have left empty
}

func (c GroupChanges) isEmpty() bool { return len(c.Join)+len(c.Leave)+len(c.Drop)+len(c.Tidy) == 0 }

func (p *planner) changeGroups() {
	m, w := p.mapping, p.writes
	if p.entry != nil {
		w.Name = NameOf(m, p.entry)
	}
	if p.entry != nil {
		p.problem(p.wanted.Ungrantable)
		for _, g := range p.found.Stranded {
			p.problem(deliver.Stranded(g.Name.String()))
		}
	}
	if !m.Groups.Managed() {
		return
	}
	if p.found.Entry != nil {
		p.intent.Names = WithNames(p.intent.Names, NameOf(m, p.found.Entry))
	} else if p.entry != nil {
		p.intent.UID = w.Name.UID
	}
	w.wantedGroups = p.wantedGroups()
	w.Groups = w.groupChangesAs(m, w.Name)
	if !m.Groups.RemoveEmpty {
		return
	}
	w.Groups.Tidy, p.intent.Left = p.known.Left, slices.Clone(p.known.Left)
	for _, left := range w.Groups.Leave {
		if !slices.Contains(p.intent.Left, left.Group.DN) {
			p.intent.Left = append(p.intent.Left, left.Group.DN)
		}
	}
}

// wantedGroups returns those that the entry ends up in. Leaving all that it has is a removal.
func (p *planner) wantedGroups() (wanted []Membership) {
	var present []Membership
	change := deliver.GroupChange{Granted: p.wanted.Granted}
	for _, g := range p.wanted.Revoked {
		change.Revoked = append(change.Revoked, g.Key)
	}
	for _, m := range p.found.Memberships {
		if !m.Inherited {
			present = append(present, Membership{Group: m.Group})
		}
	}
	switch {
	case p.entry == nil:
	case p.wanted.LockOnly:
		wanted = present
	case !p.wanted.InView && p.wanted.State != lifecycle.Disabled: // still in grace
		kept := slices.DeleteFunc(slices.Clone(present), func(m Membership) bool { return slices.Contains(change.Revoked, m.Group.Key) })
		wanted = slices.Concat(kept, p.joinable())
	default:
		wanted = p.joinable()
	}
	primary := p.found.Primary
	inPrimary := primary != nil && p.found.WantedGroups[primary.Key] != nil
	if primary != nil && !inPrimary && p.entry != nil {
		p.warn("%s is the entry's primary group, which it cannot leave; change its %s by hand", primary.DN, p.mapping.Dialect.Groups.Primary.Attribute)
	}
	switch change.Present, change.Wanted = keysOf(present), keysOf(wanted); {
	case !change.IsRemoval() || inPrimary || p.found.Entry == nil:
	case p.wanted.Spare:
		return append(present, wanted...)
	default:
		p.plan.Removal = p.plan.Removal.Or(ledger.RemoveGroups)
	}
	return wanted
}

func keysOf(memberships []Membership) (keys []string) {
	for _, m := range memberships {
		keys = append(keys, m.Group.Key)
	}
	return keys
}

// joinable returns the wanted groups that the entry can be a member of, and warns of the others.
// One that an operator has granted fails the record, since somebody was promised it.
func (p *planner) joinable() (wanted []Membership) {
	for _, w := range p.wanted.Groups {
		m, err := membership(p.mapping, w, p.found.WantedGroups[w.Key])
		switch g := m.Group; {
		case err != nil && slices.Contains(p.wanted.Granted, w.Key):
			p.problem(deliver.Wrong.Errorf("a grant gives nothing: %w", err))
		case err != nil:
			p.warn("%v", err)
		case p.isPrimary(g): // a member already, invisibly
		case g.valueFor(p.writes.Name) == "":
			p.warn("the group %s lists its members by uid, which the entry lacks; map uid", g.DN)
		default:
			wanted = append(wanted, m)
		}
	}
	return wanted
}

// IsIn implements [deliver.Member].
func (w *Writes) IsIn(groupKey string) bool {
	found := w.For.Found
	return found.Primary != nil && found.Primary.Key == groupKey ||
		slices.ContainsFunc(found.Stranded, func(g mapping.Group) bool { return g.Key == groupKey }) ||
		slices.ContainsFunc(found.Memberships, func(m Membership) bool { return m.Group.Key == groupKey && !m.Inherited })
}

// Unjoinable says why nobody can be put in the wanted group w, which was found as g; or is nil.
func Unjoinable(m *mapping.Mapping, w mapping.Group, g *Group) error {
	_, err := membership(m, w, g)
	return err
}

func membership(m *mapping.Mapping, w mapping.Group, g *Group) (Membership, error) {
	joined := Membership{Group: g}
	if g.Missing {
		joined = firstMembership(m, w, g)
	}
	switch {
	case joined.Group.Unmanaged:
		return joined, fmt.Errorf("the wanted group %s is not one that Varco manages; widen the group search, or correct its name", g.DN)
	case g.Missing && joined.Create == nil:
		return joined, fmt.Errorf("the wanted group %s does not exist; create it, or set LDAP_GROUPS_PROVISIONING", g.DN)
	}
	return joined, nil
}

func (p *planner) isPrimary(g *Group) bool {
	switch primary := p.mapping.Dialect.Groups.Primary; {
	case g.Number == "":
		return false
	case p.found.Entry == nil:
		return g.Number == primary.Default
	default:
		return g.Number == p.entry.First(p.mapping.Schema.Key(primary.Attribute))
	}
}

// firstMembership returns the one that creates the missing group, if the settings allow that.
func firstMembership(m *mapping.Mapping, w mapping.Group, missing *Group) Membership {
	values, managed := m.NewGroup(w)
	if values == nil {
		return Membership{Group: missing}
	}
	first := Membership{Group: NewGroup(m, &syntax.Entry{DN: missing.DN, Name: w.Name, Values: values})}
	first.Group.Missing, first.Group.Unmanaged = true, !managed
	for _, key := range slices.Sorted(maps.Keys(values)) {
		first.Create = append(first.Create, Change{Attribute: m.GroupAttributeName(key), Values: values[key]})
	}
	return first
}

// groupChangesAs returns what makes the wanted groups, and no others, hold the entry under the name n.
// Where the server keeps references, a membership under the entry's present name follows a rename by itself.
func (w *Writes) groupChangesAs(m *mapping.Mapping, n Name) (c GroupChanges) {
	found, held := w.For.Found, map[string]bool{}
	for _, have := range found.Memberships {
		follows := m.Dialect.Groups.KeepReferences && found.Entry != nil && have.Value == found.Entry.DN
		switch {
		case have.Inherited && n != w.Name: // the rename failed, so that name is not ours
		case !slices.ContainsFunc(w.wantedGroups, have.sameGroup):
			c.Leave = append(c.Leave, have)
		case follows, have.hasValue(have.Group.valueFor(n)):
			held[have.Group.Key] = true
		default:
			c.Drop = append(c.Drop, have)
		}
	}
	for _, want := range w.wantedGroups {
		if want.Value = want.Group.valueFor(n); !held[want.Group.Key] && want.Value != "" {
			held[want.Group.Key] = true
			c.Join = append(c.Join, want)
		}
	}
	return c
}
