package mapping

import (
	"fmt"
	"regexp"
	"slices"
	"strings"

	"varco/shared/config"
	"varco/shared/connector/ldap/internal/client"
	"varco/shared/connector/ldap/internal/syntax"
	"varco/shared/fields"
	"varco/shared/source"
)

// Groups say which groups Varco manages, and where the wanted ones come from.
type Groups struct {
	Searches     []GroupSearch
	provisioning []provision
	RemoveEmpty  bool

	container syntax.DN // of those that columns of the main view name, which is the older way
}

// Managed reports whether Varco manages any groups.
func (g Groups) Managed() bool { return len(g.Searches) > 0 }

// Classes returns those of a group that Varco creates, and none if it creates none.
func (g Groups) Classes() (classes []string) {
	for _, p := range g.provisioning {
		if strings.EqualFold(p.attribute, "objectClass") {
			classes = append(classes, p.value.String())
		}
	}
	return classes
}

// A GroupSearch finds managed groups.
type GroupSearch struct {
	Setting string
	Base    syntax.DN
	Scope   client.Scope
	Filter  syntax.Filter
}

// Covers reports whether name is in a place that the search looks in.
func (g GroupSearch) Covers(name syntax.DN) bool {
	return name.Within(g.Base) && (g.Scope == client.Subtree || len(name) == len(g.Base)+1)
}

// Query finds those of the search's groups that also match each of more.
func (g GroupSearch) Query(attributes []string, more ...string) client.Query {
	filter := syntax.AllOf(append([]string{g.Filter.Template.String()}, more...)...)
	return client.Query{Base: g.Base.String(), Scope: g.Scope, Filter: filter, Attributes: attributes}
}

// A provision is one attribute of a group that Varco creates.
type provision struct {
	attribute string
	value     fields.Template
}

func (m *Mapping) readGroups() {
	s, g := m.Target.Settings, &m.Groups
	g.RemoveEmpty = s.Bool("LDAP_GROUPS_REMOVE_EMPTY", false)
	numbers := append(s.Numbers("LDAP_GROUPS_SEARCH_", ""), 1, 2, 3, 4, 5)
	slices.Sort(numbers)
	for _, n := range slices.Compact(numbers) {
		if setting := fmt.Sprintf("LDAP_GROUPS_SEARCH_%d", n); s.String(setting) != "" {
			g.Searches = append(g.Searches, m.readGroupSearch(setting))
		}
	}
	hasView, hasSearch := s.Has("LDAP_GROUPS_SQL_VIEW"), len(g.Searches) > 0
	names, container := s.String("LDAP_USER_GROUPS"), s.String("LDAP_USER_GROUPS_SUBCONTEXT")
	if hasView && hasSearch {
		m.readGroupsView()
		if names != "" {
			s.Warnf("LDAP_USER_GROUPS", "is ignored, because LDAP_GROUPS_SQL_VIEW and a search are set")
		}
		return
	}

	for _, setting := range []string{"LDAP_GROUPS_SQL_VIEW", "LDAP_GROUPS_SQL_WHERE", "LDAP_GROUPS_PROVISIONING"} {
		if s.Has(setting) {
			s.Warnf(setting, "is ignored until both LDAP_GROUPS_SQL_VIEW and LDAP_GROUPS_SEARCH_1 are set")
		}
	}
	if hasSearch {
		s.Warnf(g.Searches[0].Setting, "is ignored until LDAP_GROUPS_SQL_VIEW is set")
	}
	if g.Searches = nil; names != "" {
		m.readGroupNames(names, m.parseContainer("LDAP_USER_GROUPS_SUBCONTEXT", container))
	}
}

var groupSearchSyntax = regexp.MustCompile(`(?s)^((?:[^;\\\[]|\\.)*?)[\s\pZ]*(\[1\])?[\s\pZ]*;[\s\pZ]*(\S.*)$`)

func (m *Mapping) readGroupSearch(setting string) GroupSearch {
	search := GroupSearch{Setting: setting, Scope: client.Subtree}
	parts := groupSearchSyntax.FindStringSubmatch(m.Target.Settings.String(setting))
	if parts == nil {
		m.Target.Settings.Errorf(setting, "must be `base; filter`, or `base[1]; filter` for one level, as in ou=Gruppi; (objectClass=groupOfNames)")
		return search
	}
	if search.Base = m.parseContainer(setting, parts[1]); parts[2] != "" {
		search.Scope = client.OneLevel
	}
	var err error
	if search.Filter, err = syntax.ParseFilter(parts[3]); err != nil {
		m.Target.Settings.Errorf(setting, "is wrong: %v", err)
	} else if len(search.Filter.Template.Fields()) > 0 {
		m.Target.Settings.Errorf(setting, "cannot hold fields: the managed groups are the same for everybody")
	}
	return search
}

func (m *Mapping) readGroupsView() {
	const provisioning = "LDAP_GROUPS_PROVISIONING"
	s, g := m.Target.Settings, &m.Groups
	m.Target.ReadGroups("LDAP_GROUPS", source.GroupDN)

	for item := range strings.SplitSeq(s.String(provisioning), ";") {
		attribute, value, _ := strings.Cut(item, ":")
		p := provision{strings.TrimSpace(attribute), fields.Parse(strings.TrimSpace(value))}
		switch {
		case strings.TrimSpace(item) == "":
		case !syntax.IsAttributeName(p.attribute) || p.value.IsZero():
			s.Errorf(provisioning, "has the item %q; write attribute:value, with semicolons between the items", strings.TrimSpace(item))
		default:
			g.provisioning = append(g.provisioning, p)
			m.Target.Uses = append(m.Target.Uses, config.Use{Position: s.At(provisioning), By: provisioning, Fields: p.value.Fields(), Groups: true})
		}
	}
	if g.provisioning != nil && !slices.ContainsFunc(g.provisioning, func(p provision) bool { return strings.EqualFold(p.attribute, "objectClass") }) {
		s.Errorf(provisioning, "names no class; add objectClass:groupOfNames, or objectClass:group on Active Directory")
	}
}

// readGroupNames turns the older way's list of names into a search.
func (m *Mapping) readGroupNames(names string, container syntax.DN) {
	const setting = "LDAP_USER_GROUPS"
	var clauses []string
	for name := range strings.SplitSeq(names, "|") {
		prefix, isPrefix := strings.CutSuffix(strings.TrimSpace(name), "*")
		if isPrefix {
			clauses = append(clauses, syntax.StartsWith("cn", prefix))
		} else if prefix != "" {
			clauses = append(clauses, syntax.Equals("cn", prefix))
		}
	}
	f, err := syntax.ParseFilter(syntax.AnyOf(clauses...))
	if err != nil || clauses == nil {
		m.Target.Settings.Errorf(setting, "names no group; write names with | between them, as in WiFi|Studenti_*")
		return
	}
	g := &m.Groups
	g.Searches = []GroupSearch{{Setting: setting, Base: container, Scope: client.OneLevel, Filter: f}}
	g.container, m.Target.GroupColumns = container, []string{"GRUPPO", "GRUPPO_FAC", "GRUPPO_CDS", "GRUPPO_STU", "GRUPPO_ATTIVI"}
	m.Target.Uses = append(m.Target.Uses, config.Use{Position: m.Target.Settings.At(setting), By: setting, Fields: m.Target.GroupColumns, Optional: true})
}
