package mapping

import (
	"cmp"
	"fmt"
	"maps"
	"slices"
	"strings"

	"varco/shared/config"
	"varco/shared/connector/ldap/internal/syntax"
	"varco/shared/deliver"
	"varco/shared/fields"
	"varco/shared/lifecycle"
	"varco/shared/password"
)

// Wanted is one subject's entry as the view and the settings would have it.
type Wanted struct {
	Subject         string
	State, Was      lifecycle.State // the one to bring about, and the last one that was
	InView          bool
	MayCreate       bool
	ForcePassword   bool
	PasswordChanged bool   // a password column was updated, which can be known without a row
	Spare           bool   // remove nothing; see [deliver.Job]
	Inserted, Named bool   // see [deliver.Job]
	Login           string // in the row
	LastLogin       string // as the view last gave it

	Blocked, Restores, LockOnly bool // see [deliver.Job]
	WasBlocked                  bool // when it was last recorded
	ReliesOnLock                bool // the server's own lock is all that would stop its binds
	HasNoLock                   bool // it is blocked, and nothing would

	Name         syntax.DN // nil: wherever it is
	ActiveName   syntax.DN
	DisabledName syntax.DN
	Filter       string // finds it; empty if there is no search, or no row to fill one from
	SearchValue  string // the filter's one value, as the server compares it, where it has that form
	Claim        string

	Insert, Update Attributes
	Disabled       Attributes // override the others while the account is disabled
	Passwords      []Password
	Groups         []Group  // without a row, only those of grants
	Granted        []string // the keys of those among them that only a grant gives
	Revoked        []Group  // whose grants are over
	Ungrantable    error    // why a grant gives nothing
	Ending         Ending

	Problem  error // something in the row that cannot be used
	Warnings []string
}

// Attributes are what one event writes.
type Attributes struct {
	Values  syntax.Values // a key with no values clears the attribute
	Classes []string      // each is needed because an attribute that names it has a value
}

// Ending is what a row says that ending the account will need, when there may be no row any more.
type Ending struct {
	Values       syntax.Values
	DisabledName string
	Linked       string // the filter for linked entries
}

// A Password is one row of the attribute table that sets a password.
type Password struct {
	Attribute config.Attribute
	Source    deliver.Password // zero if the row has none
	Err       error
	// IsNew reports whether it differs from the one with this fingerprint; see [deliver.Keys.IsNew].
	IsNew func(had password.Fingerprint) bool
}

// Key is what the password's fingerprint is remembered under.
func (p Password) Key() string { return strings.ToLower(p.Attribute.Name) }

// Render turns the job's row into the entry as wanted. Without a row, last is all that it has to go by.
func (m *Mapping) Render(j *deliver.Job, last Ending, keys deliver.Keys) *Wanted {
	w := &Wanted{
		Subject: j.Subject, State: j.State, Was: j.Known.State, InView: j.Row != nil,
		MayCreate: m.mayCreate(j), ForcePassword: j.ForcePassword, Spare: j.Spare,
		Inserted: j.Inserted, Named: j.Named, LastLogin: j.Known.Login, Login: fields.Text(j.Row[m.Target.LoginColumn]),
		WasBlocked: j.Known.Unblocked != "", PasswordChanged: j.ChangesPassword(m.Target),
		Blocked: j.Blocked, Restores: j.Restores && !j.State.Removed(), LockOnly: j.LockOnly,
		Insert:   Attributes{Values: make(syntax.Values, len(m.Rules))},
		Update:   Attributes{Values: make(syntax.Values, len(m.Rules))},
		Disabled: Attributes{Values: syntax.Values{}},
	}
	disabledRow := j.Row
	if w.InView && m.usesState {
		disabledRow = maps.Clone(j.Row)
		disabledRow[fields.State] = string(lifecycle.Disabled)
	}
	for _, r := range m.Rules {
		m.renderAttribute(w, r, j, keys)
		m.renderDisabled(w, r, disabledRow)
	}
	if w.InView {
		m.renderNames(w, j.Row, disabledRow, last)
		m.renderSearch(w, j.Row)
	} else {
		w.Ending = last
		maps.Copy(w.Disabled.Values, last.Values)
		w.DisabledName, _ = syntax.ParseDN(last.DisabledName)
	}
	m.renderGroups(w, j)
	m.renderBlock(w, j)
	if w.State == lifecycle.Disabled && w.DisabledName != nil && !w.LockOnly {
		w.Name = w.DisabledName
	}
	return w
}

func (m *Mapping) mayCreate(j *deliver.Job) bool {
	if j.Row == nil || j.State == lifecycle.Deleted {
		return false
	}
	return (m.AppendNotFound || j.MayCreate) && (m.AppendInactive || j.State == lifecycle.Active || j.State == lifecycle.Grace && j.Extended)
}

func (m *Mapping) renderAttribute(w *Wanted, r *Rule, j *deliver.Job, keys deliver.Keys) {
	for _, a := range r.Rows {
		if !w.InView || a.Event == config.OnDisable {
			continue
		}
		var values, classes []string
		var present bool
		if a.IsPassword {
			source, err := keys.Read(a, j.Subject, j.Row)
			isNew := func(had password.Fingerprint) bool { return keys.IsNew(j, source, had) }
			w.Passwords, present = append(w.Passwords, Password{a, source, err, isNew}), source.Fingerprint != ""
		} else {
			values = a.Value.Values(j.Row, r.format)
			present = len(values) > 0
		}
		if present && a.Class != "" {
			classes = []string{a.Class}
		}
		if r.Key == ObjectClass {
			classes, values = append(classes, values...), nil
		}
		if a.Event != config.OnUpdate {
			w.Insert.Classes = append(w.Insert.Classes, classes...)
			m.addValues(w.Insert.Values, r.Key, values, false)
		}
		if a.Event != config.OnInsert {
			w.Update.Classes = append(w.Update.Classes, classes...)
			m.addValues(w.Update.Values, r.Key, values, a.Clear || r.Merge)
		}
	}
}

// addValues adds to an attribute. With none, the attribute is left alone unless it is to be cleared.
func (m *Mapping) addValues(to syntax.Values, key string, more []string, orClear bool) {
	if len(more) == 0 && !orClear {
		return
	}
	if earlier := to[key]; len(earlier) > 0 {
		more = slices.Concat(earlier, more)
	}
	to[key] = slices.Clip(m.Schema.Distinct(key, more))
}

// renderDisabled renders what disabling writes in one attribute. Fixed values come
// from the settings each time; those that need the row go in the [Ending].
func (m *Mapping) renderDisabled(w *Wanted, r *Rule, row fields.Row) {
	var overridden, followsState, needsRow bool
	for _, a := range r.Rows {
		names := a.Value.Fields()
		followsState = followsState || slices.Contains(names, fields.State) && a.Event != config.OnInsert && !a.IsPassword
		if a.Event != config.OnDisable {
			continue
		}
		overridden, needsRow = true, needsRow || len(names) > 0
		m.addValues(w.Disabled.Values, r.Key, a.Value.Values(row, r.format), a.Clear)
		if a.Class != "" {
			w.Disabled.Classes = append(w.Disabled.Classes, a.Class)
		}
	}
	if locks := m.Dialect.Locks; overridden && len(w.Disabled.Values[r.Key]) == 0 && strings.EqualFold(r.Name, locks.Attribute) {
		w.Disabled.Values[r.Key] = []string{locks.Value} // an empty field must not leave the account open
	}
	if !w.InView || !needsRow && (overridden || !followsState) {
		return
	}
	if w.Ending.Values == nil {
		w.Ending.Values = syntax.Values{}
	}
	if values, ok := w.Disabled.Values[r.Key]; ok {
		w.Ending.Values[r.Key] = values
	}
	for _, a := range r.Rows {
		if !overridden && a.Event != config.OnInsert {
			m.addValues(w.Ending.Values, r.Key, a.Value.Values(row, r.format), a.Clear)
		}
	}
}

// unfillable notes the first setting that the row cannot fill.
func (w *Wanted) unfillable(setting string, err error) {
	if err != nil && w.Problem == nil {
		w.Problem = deliver.Wrong.Errorf("%s cannot be filled: %w", setting, err)
	}
}

func (m *Mapping) renderNames(w *Wanted, row, disabledRow fields.Row, last Ending) {
	var err error
	w.ActiveName, err = m.fillName(m.Place, row)
	w.unfillable("LDAP_SUBCONTEXT_NAME", err)
	switch {
	case m.DisabledPlace != nil:
		w.DisabledName, err = m.fillName(m.DisabledPlace, disabledRow)
		w.unfillable("LDAP_DISABLED_SUBCONTEXT_NAME", err)
	case m.placeUsesState:
		w.DisabledName, _ = m.fillName(m.Place, disabledRow)
	}
	w.Name, w.Ending.DisabledName = w.ActiveName, w.DisabledName.String()
	if !m.LinkedSearch.IsSet() {
		return
	}
	// A leaver whose key was blanked still takes their linked entries along.
	if w.Ending.Linked, err = m.fillFilter(m.LinkedSearch, row); err != nil && (!w.State.Removed() || last.Linked == "") {
		w.Ending.Linked, err = m.fillFilter(m.LinkedSearch.For(row), row)
	}
	if err != nil {
		w.Ending.Linked = last.Linked
		w.unfillable("LDAP_LINKED_ENTRIES_SEARCH", err)
	}
}

// longestName keeps a DN or a filter within what servers, and PostgreSQL's indexes, take.
const longestName = 2000

func checkLength(bytes int) error {
	if bytes > longestName {
		return fmt.Errorf("it would be %d bytes, which is too long; correct the source", bytes)
	}
	return nil
}

func (m *Mapping) fillName(template syntax.DN, row fields.Row) (syntax.DN, error) {
	name, err := template.Fill(row, m.format(""))
	if err = cmp.Or(err, checkLength(name.Size())); err != nil {
		return nil, err
	}
	return name, nil
}

func (m *Mapping) fillFilter(template syntax.Filter, row fields.Row) (string, error) {
	filter, err := template.Fill(row, m.format(""))
	return filter, cmp.Or(err, checkLength(len(filter)))
}

func (m *Mapping) renderSearch(w *Wanted, row fields.Row) {
	if !m.Search.IsSet() {
		w.Claim = w.ActiveName.Key()
		return
	}
	search, format := m.Search.For(row), m.format("")
	filter, err := m.fillFilter(search, row)
	if err != nil {
		w.unfillable("LDAP_USER_SEARCH_INFO", err)
		return
	}
	// Two subjects whose searches would find the same entry must have the same claim.
	how := m.Schema.Matching(m.Schema.Key(m.Search.KeyAttribute))
	w.Filter = filter
	w.Claim, _ = search.Template.One(row, format, how.Normal)
	if m.Search.KeyAttribute != "" {
		value, _ := m.Search.KeyValue.One(row, format, func(value string) string { return value })
		w.SearchValue = how.Normal(value)
	}
}
