package mapping

import (
	"fmt"
	"slices"

	"varco/shared/connector/ldap/internal/syntax"
	"varco/shared/deliver"
	"varco/shared/fields"
	"varco/shared/lifecycle"
	"varco/shared/source"
)

// A Group is one that a subject is to be in.
type Group struct {
	Name syntax.DN
	Key  string
	row  fields.Row // of the groups view, to create the group from
}

func (m *Mapping) renderGroups(w *Wanted, j *deliver.Job) {
	if w.State == lifecycle.Deleted {
		return
	}
	groups, unreadable := m.GroupsIn(j.Row, j.Groups)
	for _, name := range j.Granted() {
		if g, err := m.ManagedGroup(name); err != nil {
			w.Ungrantable = deliver.Wrong.Errorf("a grant gives nothing: %w", err)
		} else if !slices.ContainsFunc(groups, func(other Group) bool { return other.Key == g.Key }) {
			groups, w.Granted = append(groups, g), append(w.Granted, g.Key)
		}
	}
	for _, name := range j.Revoked() {
		if g, err := m.groupAt(name); err == nil {
			w.Revoked = append(w.Revoked, g)
		}
	}
	w.Groups = groups
	for _, err := range unreadable {
		w.Warnings = append(w.Warnings, fmt.Sprintf("a wanted group is left out: %v", err))
	}
}

// GroupsIn returns the groups that a person's rows name, and what is wrong with each name that cannot be read.
func (m *Mapping) GroupsIn(row fields.Row, groupRows []fields.Row) (groups []Group, unreadable []error) {
	for _, column := range m.Target.GroupColumns {
		for _, cn := range fields.Strings(row[column], fields.Text) {
			name := slices.Concat(syntax.DN{{{Attribute: "cn", Value: cn}}}, m.Groups.container)
			groups = append(groups, Group{Name: name, Key: name.Key()})
		}
	}
	for _, row := range groupRows {
		text := fields.Text(row[source.GroupDN])
		if text == "" {
			continue
		}
		if g, err := m.groupAt(text); err != nil {
			unreadable = append(unreadable, err)
		} else {
			groups = append(groups, Group{g.Name, g.Key, row})
		}
	}
	return groups, unreadable
}

// ManagedGroup reads a DN that an operator has given. It must be where a group search looks.
func (m *Mapping) ManagedGroup(text string) (Group, error) {
	g, err := m.groupAt(text)
	switch {
	case !m.Groups.Managed():
		return g, fmt.Errorf("the target %s manages no groups; set LDAP_GROUPS_SQL_VIEW and LDAP_GROUPS_SEARCH_1", m.Target.Name)
	case err != nil:
		return g, fmt.Errorf("%w; write the group's DN, such as cn=lab,ou=Groups", err)
	case !slices.ContainsFunc(m.Groups.Searches, func(s GroupSearch) bool { return s.Covers(g.Name) }):
		return g, fmt.Errorf("%s is not among the groups that %s manages; choose one under %s, or widen %s", g.Name, m.Target.Name, m.Groups.Searches[0].Base, m.Groups.Searches[0].Setting)
	}
	return g, nil
}

// groupAt reads a DN from the groups view, once: thousands of people name the same one.
func (m *Mapping) groupAt(text string) (Group, error) {
	if g, ok := m.groupNames.Load(text); ok {
		return g.(Group), nil
	}
	name, err := syntax.ParseDN(text)
	if err != nil {
		return Group{}, err
	}
	name = name.Under(m.Base)
	g := Group{Name: name, Key: name.Key()}
	m.groupNames.Store(text, g)
	return g, nil
}

// NewGroup returns the attributes that a missing group is created with, or nil if none is,
// and whether it would then be a managed one.
func (m *Mapping) NewGroup(g Group) (_ syntax.Values, managed bool) {
	if m.Groups.provisioning == nil {
		return nil, false
	}
	values := syntax.Values{}
	for _, p := range m.Groups.provisioning {
		key := m.Schema.Key(p.attribute)
		m.addValues(values, key, p.value.Values(g.row, m.format(key)), false)
	}
	for _, a := range g.Name[0] {
		key := m.Schema.Key(a.Attribute)
		values[key] = m.NamingValues(key, a.Value, values[key])
	}
	return values, slices.ContainsFunc(m.Groups.Searches, func(s GroupSearch) bool { return s.Covers(g.Name) && s.Filter.CouldMatch(values) })
}

// CannotCreate says why the missing group g could not be made without a row of the groups view, or is nil.
func (m *Mapping) CannotCreate(g Group) error {
	values, _ := m.NewGroup(g)
	_, required := m.Schema.AttributesOf(m.Groups.Classes()...)
	for _, p := range m.Groups.provisioning {
		if key := m.Schema.Key(p.attribute); len(values[key]) == 0 && slices.Contains(required, key) {
			return fmt.Errorf("%s does not exist, and its %s would have to come from the groups view; create the group first", g.Name, p.attribute)
		}
	}
	return nil
}

// GroupAttributeName is the name of a new group's attribute as the settings spell it.
func (m *Mapping) GroupAttributeName(key string) string {
	for _, p := range m.Groups.provisioning {
		if m.Schema.Key(p.attribute) == key {
			return p.attribute
		}
	}
	return key
}
