package ldap

import (
	"fmt"
	"maps"
	"slices"
	"strings"

	"varco/shared/config"
	"varco/shared/deliver"
	"varco/shared/fields"
	"varco/shared/lifecycle"
	"varco/shared/source"
)

// wanted is one subject's entry as the view and the settings would have it.
type wanted struct {
	name     dn     // nil: wherever it is
	filter   string // finds it; empty if there is no search, or no row to fill one from
	keyValue string // the filter's one value, folded, where it has that form
	claim    string

	insert, update values // a key with no values clears the attribute
	off            values // override the others while the account is disabled
	passwords      []wantedPassword
	groups         []wantedGroup

	// A class is needed when an attribute that names it has a value.
	insertClasses, updateClasses, offClasses []string

	offName     dn
	linked      string
	offFromRows values // what the memo keeps for when there is no row

	problem  error // something in the row that cannot be used
	warnings []string
}

type wantedPassword struct {
	deliver.Password // zero if the row has none
	attribute        config.Attribute
	err              error
}

func (p wantedPassword) key() string { return strings.ToLower(p.attribute.Name) }

type wantedGroup struct {
	name dn
	key  string
	row  fields.Row // of the groups view, to create the group from
}

// render turns the job's row into the entry as wanted. Without a row, it recalls what disabling needs.
func (m *mapping) render(j *deliver.Job, known memory, keys deliver.Keys) *wanted {
	w := &wanted{insert: make(values, len(m.rules)), update: make(values, len(m.rules)), off: values{}}
	offRow := maps.Clone(j.Row)
	if offRow != nil {
		offRow[fields.State] = string(lifecycle.Disabled)
	}
	for _, r := range m.rules {
		m.wantAttribute(w, r, j, keys)
		m.wantOff(w, r, offRow)
	}
	if j.Row == nil {
		w.offFromRows, w.linked = known.Off, known.Linked
		maps.Copy(w.off, known.Off)
		w.offName, _ = parseDN(known.OffName)
	} else {
		m.wantNames(w, j.Row, offRow, known)
		m.wantGroups(w, j)
	}
	if j.State == lifecycle.Disabled && w.offName != nil {
		w.name = w.offName
	}
	return w
}

func (m *mapping) wantAttribute(w *wanted, r *rule, j *deliver.Job, keys deliver.Keys) {
	for _, a := range r.rows {
		if j.Row == nil || a.Event == config.OnDisable {
			continue
		}
		var filled []string
		var present bool
		if a.IsPassword {
			p := wantedPassword{attribute: a}
			p.Password, p.err = keys.Read(a, j.Subject, j.Row)
			w.passwords, present = append(w.passwords, p), p.Fingerprint != ""
		} else {
			filled = a.Value.Values(j.Row, r.format)
			present = len(filled) > 0
		}
		var classes []string
		if present && a.Class != "" {
			classes = []string{a.Class}
		}
		if r.key == "objectclass" {
			classes, filled = append(classes, filled...), nil
		}
		if a.Event != config.OnUpdate {
			w.insertClasses = append(w.insertClasses, classes...)
			m.merge(w.insert, r.key, filled, false)
		}
		if a.Event != config.OnInsert {
			w.updateClasses = append(w.updateClasses, classes...)
			m.merge(w.update, r.key, filled, a.Clear)
		}
	}
}

// merge adds values to an attribute. With none, the attribute is left alone unless it is to be cleared.
func (m *mapping) merge(into values, key string, more []string, orClear bool) {
	if len(more) > 0 || orClear {
		into[key] = m.distinct(key, append(slices.Clip(into[key]), more...))
	}
}

// wantOff renders what disabling writes in one attribute. Fixed values come from
// the settings each time; those that need the row are remembered.
func (m *mapping) wantOff(w *wanted, r *rule, offRow fields.Row) {
	var overridden, followsState, needsRow bool
	for _, a := range r.rows {
		names := a.Value.Fields()
		followsState = followsState || slices.Contains(names, fields.State) && a.Event != config.OnInsert && !a.IsPassword
		if a.Event != config.OnDisable {
			continue
		}
		overridden, needsRow = true, needsRow || len(names) > 0
		m.merge(w.off, r.key, a.Value.Values(offRow, r.format), a.Clear)
		if a.Class != "" {
			w.offClasses = append(w.offClasses, a.Class)
		}
	}
	if offRow == nil || !needsRow && (overridden || !followsState) {
		return
	}
	if w.offFromRows == nil {
		w.offFromRows = values{}
	}
	if off, ok := w.off[r.key]; ok {
		w.offFromRows[r.key] = off
	}
	for _, a := range r.rows {
		if !overridden && a.Event != config.OnInsert {
			m.merge(w.offFromRows, r.key, a.Value.Values(offRow, r.format), a.Clear)
		}
	}
}

func (m *mapping) wantNames(w *wanted, row, offRow fields.Row, known memory) {
	format := m.format("")
	note := func(setting string, err error) {
		if err != nil && w.problem == nil {
			w.problem = deliver.Wrong.Errorf("%s cannot be filled: %w", setting, err)
		}
	}
	var err error
	w.name, err = m.place.fill(row, format)
	note("LDAP_SUBCONTEXT_NAME", err)
	switch {
	case m.offPlace != nil:
		w.offName, err = m.offPlace.fill(offRow, format)
		note("LDAP_DISABLED_SUBCONTEXT_NAME", err)
	case slices.Contains(fields.Parse(m.place.String()).Fields(), fields.State):
		w.offName, _ = m.place.fill(offRow, format)
	}
	if m.linkedSearch.isSet() {
		if w.linked, err = m.linkedSearch.fill(row, format); err != nil {
			w.linked = known.Linked // a leaver whose key was blanked still takes their linked entries along
			note("LDAP_LINKED_ENTRIES_SEARCH", err)
		}
	}
	if !m.userSearch.isSet() {
		w.claim = w.name.key()
		return
	}
	if w.filter, err = m.userSearch.fill(row, format); err != nil {
		w.filter = ""
		note("LDAP_USER_SEARCH_INFO", err)
		return
	}
	// Two subjects whose searches would find the same entry must have the same claim.
	how := m.matching(m.key(m.userSearch.keyAttribute))
	w.claim, _ = m.userSearch.template.One(row, format, how.normal)
	if m.userSearch.keyAttribute != "" {
		value, _ := m.userSearch.keyValue.One(row, format, func(value string) string { return value })
		w.keyValue = how.normal(value)
	}
}

func (m *mapping) wantGroups(w *wanted, j *deliver.Job) {
	if j.State == lifecycle.Deleted {
		return
	}
	for _, column := range m.grouping.nameColumns {
		for _, cn := range fields.Strings(j.Row[column], fields.Text) {
			name := slices.Concat(dn{{{"cn", cn}}}, m.grouping.container)
			w.groups = append(w.groups, wantedGroup{name: name, key: name.key()})
		}
	}
	for _, row := range j.Groups {
		text := fields.Text(row[source.GroupDN])
		if text == "" {
			continue
		}
		if g, err := m.groupAt(text); err != nil {
			w.warnings = append(w.warnings, fmt.Sprintf("a wanted group is left out: %v", err))
		} else {
			w.groups = append(w.groups, wantedGroup{g.name, g.key, row})
		}
	}
}

// groupAt reads a DN from the groups view, once: thousands of people name the same one.
func (m *mapping) groupAt(text string) (wantedGroup, error) {
	if g, ok := m.groupsRead.Load(text); ok {
		return g.(wantedGroup), nil
	}
	name, err := parseDN(text)
	if err != nil {
		return wantedGroup{}, err
	}
	name = name.under(m.base)
	g := wantedGroup{name: name, key: name.key()}
	m.groupsRead.Store(text, g)
	return g, nil
}

// warn adds to a list of warnings, each once.
func warn(warnings []string, format string, args ...any) []string {
	if text := fmt.Sprintf(format, args...); !slices.Contains(warnings, text) {
		return append(warnings, text)
	}
	return warnings
}
