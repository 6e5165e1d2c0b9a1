package scim

import (
	"cmp"
	"encoding/json"
	"fmt"
	"slices"
	"time"

	"varco/shared/config"
	"varco/shared/connector/record"
	"varco/shared/deliver"
	"varco/shared/difference"
	"varco/shared/fields"
	"varco/shared/internal/sift"
	"varco/shared/ledger"
	"varco/shared/lifecycle"
)

// searchLag is how long a service's searches may take to find what has been written.
const searchLag = time.Minute

// A memo is what the service cannot tell.
type memo struct {
	Disabled     bool          `json:"disabled,omitempty"`     // by Varco, so there may be something to undo
	Fields       record.Memory `json:"fields,omitempty"`       // what disabling needs
	TriedAt      time.Time     `json:"tried_at,omitzero"`      // of a creation whose answer is not known
	Passwordless bool          `json:"passwordless,omitempty"` // Varco made the user, and has had no password for it
}

func readMemo(link ledger.Link) (m memo) {
	_ = json.Unmarshal([]byte(link.Memo), &m) // empty for most
	return m
}

func (m memo) String() string {
	if text := asJSON(m); text != "{}" {
		return text
	}
	return ""
}

// A change is the connector's form of a plan.
type change struct {
	user       *user // nil until it is created
	create     resource
	operations []operation // but for active and the password
	activate   *operation
	password   *record.Password

	in, leave []group
	join      []string // names

	differences []difference.Difference
	before      ledger.Link // to remember if nothing is written
}

// Differences implements [deliver.Differ].
func (ch *change) Differences() []difference.Difference {
	all := slices.Clone(ch.differences)
	if ch.password != nil && ch.create == nil {
		all = append(all, difference.Difference{Kind: difference.Password, Name: password})
	}
	for _, g := range ch.leave {
		all = append(all, difference.Difference{Kind: difference.Left, Name: g.name})
	}
	for _, name := range ch.join {
		all = append(all, difference.Difference{Kind: difference.Joined, Name: name})
	}
	return all
}

// IsIn implements [deliver.Member].
func (ch *change) IsIn(key string) bool {
	return slices.ContainsFunc(ch.in, func(g group) bool { return g.key() == key })
}

func (ch *change) patchesUser() bool {
	return len(ch.operations) > 0 || ch.activate != nil || ch.password != nil
}

// plan sets the job's plan from what was found. It does no I/O.
func (s *session) plan(l *lookup) {
	ch := &change{user: l.user, in: l.groups, before: l.Known.Link}
	l.Plan.Writes = ch
	if l.user != nil {
		l.Plan.Match, l.Plan.Name = fmt.Sprintf("%s, by %s", l.user, l.how), l.user.display
	}
	switch {
	case l.user == nil && (l.Row == nil || l.State.Removed()) && time.Since(l.memo.TriedAt) < searchLag:
		l.Err = deliver.Busy.Errorf("its user may just have been made, and searches do not find it yet; it will be tried again")
	case l.user == nil && (l.Row == nil || l.State.Removed()):
		// The id is kept: SCIM_URL may be wrong just now, and a leaver can be found by nothing else.
		if l.Plan.Note, l.Plan.Link.Claim = "no user, and none is wanted", ""; l.State == lifecycle.Deleted {
			l.Plan.Link = ledger.Link{}
		}
	case l.user == nil:
		s.planCreate(l, ch)
	case l.State == lifecycle.Deleted && l.Known.State == lifecycle.Deleted && l.user.inactive:
		l.Plan.Note = "the service keeps a deleted user, as inactive"
	case l.State == lifecycle.Deleted:
		ch.leave = sift.Where(ch.in, func(g group) bool { return s.groups.include(g.key()) }) // not every service sees to that
		l.Plan.Action, l.Plan.Removal, l.Plan.Link = deliver.Delete, ledger.RemoveDelete, ledger.Link{}
	default:
		s.planUpdate(l, ch)
	}
}

func (s *session) planCreate(l *lookup, ch *change) {
	if l.name == "" {
		l.Err = deliver.Wrong.Errorf("userName is empty; correct the record in the source")
	}
	if l.Err = cmp.Or(l.Err, l.conflict); l.Err != nil {
		return
	}
	ch.create = newUser(s.assignments(l, s.mapping.Values(l.Row, config.OnInsert)))
	ch.create[externalID], ch.create[active] = l.Subject, true
	l.Plan.Link = ledger.Link{Claim: fold(l.name)}.Named(l.name)
	s.planPassword(l, ch)
	s.planGroups(l, ch)
	next := memo{Fields: s.mapping.Remember(l.Row, s.closing.Fields()), Passwordless: ch.password == nil && len(s.target.PasswordFields()) > 0}
	l.Plan.Action, l.Plan.Link.Memo = deliver.Create, next.String()
	l.Plan.Intent, next.TriedAt = s.intent(l, ch), time.Now()
	l.Plan.Intent.Memo = next.String()
}

func (s *session) planUpdate(l *lookup, ch *change) {
	u, disabled := l.user, l.State == lifecycle.Disabled
	inactive := u.inactive
	if u.silent { // then it is as Varco left it, and in doubt it is told again
		inactive = l.memo.Disabled && (!disabled || l.Known.State == lifecycle.Disabled)
	}
	switch {
	case disabled && !inactive:
		l.Plan.Action, l.Plan.Removal, ch.activate = deliver.Disable, ledger.RemoveDisable, &operation{"replace", active, false}
	case !disabled && inactive && (l.Row != nil || l.Restores):
		l.Plan.Action, ch.activate = deliver.Enable, &operation{"replace", active, true}
	}

	name := u.name
	assignments := s.assignments(l, s.wantedValues(l))
	if i := slices.IndexFunc(assignments, func(a assignment) bool { return a.String() == userName }); i >= 0 {
		// A service may keep a name in another letter case than it was given.
		if same := fold(u.name) == fold(l.name) && l.Known.Name() == l.name; same {
			name, assignments = l.name, slices.Delete(assignments, i, i+1)
		} else if l.conflict != nil || l.name == "" {
			assignments = slices.Delete(assignments, i, i+1)
		} else {
			name = l.name
		}
	}
	l.problem(l.conflict)
	ch.operations, ch.differences = s.patch(u.attributes(), assignments)
	if u.key != l.Subject {
		ch.operations = append(ch.operations, operation{"replace", externalID, l.Subject})
		ch.differences = append(ch.differences, difference.OfAttribute(externalID, sift.Where([]string{u.key}, func(key string) bool { return key != "" }), []string{l.Subject}))
	}

	l.Plan.Link = l.Plan.Link.Named(name)
	if l.Plan.Link.EntryID = s.entryID(u.id); l.conflict == nil && fold(name) == fold(l.name) {
		l.Plan.Link.Claim = fold(name)
	}
	s.planPassword(l, ch)
	s.planGroups(l, ch)
	next := memo{Disabled: disabled || l.memo.Disabled && l.Row == nil, Fields: l.memo.Fields, Passwordless: l.memo.Passwordless && len(l.Known.Passwords) == 0 && ch.password == nil}
	if l.Row != nil {
		next.Fields = s.mapping.Remember(l.Row, s.closing.Fields())
	}
	l.Plan.Link.Memo = next.String()
	if ch.patchesUser() || len(ch.join)+len(ch.leave) > 0 {
		l.Plan.Action, l.Plan.Intent = cmp.Or(l.Plan.Action, deliver.Update), s.intent(l, ch)
	}
}

// intent is the link while the writes are on their way. The user tells all the rest, but not which password it has.
func (s *session) intent(l *lookup, ch *change) *ledger.Link {
	intent := l.Plan.Link
	if ch.user != nil {
		during := readMemo(intent)
		during.Disabled, during.Passwordless = during.Disabled || l.memo.Disabled, l.memo.Passwordless && len(l.Known.Passwords) == 0
		if intent.Memo = during.String(); intent.Name() != l.Known.Name() {
			intent = intent.Named(ch.user.name)
		}
	}
	if ch.password != nil {
		intent.Passwords = record.WithFingerprint(intent.Passwords, ch.password.Key, s.keys.Sum("unsure"))
	}
	return &intent
}

// wantedName returns the userName that the row calls for, if there is one.
func (s *session) wantedName(l *lookup, event config.Event) string {
	if l.Row == nil {
		return ""
	} else if event == config.OnUpdate {
		event = record.Event(l.State)
	}
	for _, v := range s.mapping.Values(l.Row, event) {
		if s.paths[v.Name].String() == userName && len(v.Texts) == 1 {
			return v.Texts[0]
		}
	}
	return ""
}

// wantedValues returns those of a user that exists. Without a row, they are only what shows the state.
func (s *session) wantedValues(l *lookup) []record.Value {
	disabled := l.State == lifecycle.Disabled
	if l.Row == nil && disabled && !l.LockOnly {
		return s.closing.Values(l.memo.Fields.Row(l.State), config.OnDisable)
	} else if l.Row == nil {
		return nil
	}
	values := s.mapping.Values(l.Row, record.Event(l.State))
	if disabled || !l.memo.Disabled {
		return values
	}
	// What event: disable has set, and nothing else sets now, goes back to what a new user has.
	initial := s.mapping.Values(l.Row, config.OnInsert)
	for _, a := range s.mapping.Attributes {
		if named := func(v record.Value) bool { return v.Name == a.Name }; a.Overridden() && !slices.ContainsFunc(values, named) {
			values = append(values, append(sift.Where(initial, named), record.Value{Name: a.Name})[0])
		}
	}
	return values
}

// assignments leaves out a value that cannot be sent, which becomes the plan's problem and stops nothing else.
func (s *session) assignments(l *lookup, values []record.Value) (all []assignment) {
	for _, v := range values {
		a, err := s.paths[v.Name].assign(v.Texts)
		if err != nil {
			l.problem(deliver.Wrong.Errorf("attribute %s %w; correct the record in the source", v.Name, err))
			continue
		}
		if all = append(all, a); s.aws && a.list() == "emails" && a.sub == "value" { // or AWS refuses it
			a.sub, a.valueType, a.values = "primary", "boolean", []any{true}
			all = append(all, a)
		}
	}
	return all
}

func (p path) assign(texts []string) (assignment, error) {
	a := assignment{path: p}
	if len(texts) > 1 && (!p.many || p.selector != selector{}) {
		return a, fmt.Errorf("takes one value, and has %d", len(texts))
	}
	for _, text := range texts {
		value, err := p.value(text)
		if err != nil {
			return a, err
		}
		a.values = append(a.values, value)
	}
	return a, nil
}

func (s *session) planPassword(l *lookup, ch *change) {
	lacks := func(record.Attribute) bool { return l.newcomer || l.memo.Passwordless && len(l.Known.Passwords) == 0 }
	for _, p := range s.mapping.Passwords(s.keys, l.Job, ch.create != nil, lacks) {
		if p.New {
			ch.password = &p
		}
	}
}

// planGroups follows a directory's rules: somebody who has left the view keeps their groups until the account ends.
func (s *session) planGroups(l *lookup, ch *change) {
	managed := sift.Where(ch.in, func(g group) bool { return s.groups.include(g.key()) })
	var c deliver.GroupChange
	for _, g := range managed {
		c.Present = append(c.Present, g.key())
	}
	for _, name := range l.Revoked() {
		if c.Revoked = append(c.Revoked, fold(name)); ch.IsIn(fold(name)) && !s.groups.include(fold(name)) {
			l.problem(deliver.Stranded(asJSON(name)))
		}
	}
	if l.LockOnly || l.user != nil && !l.hasGroups {
		return
	} else if l.Row == nil && l.State != lifecycle.Disabled {
		c.Wanted = sift.Where(c.Present, func(key string) bool { return !slices.Contains(c.Revoked, key) })
	}
	want := func(name string) (isNew bool, _ error) {
		key, err := s.GroupKey(name)
		if err != nil || slices.Contains(c.Wanted, key) {
			return false, err
		} else if c.Wanted = append(c.Wanted, key); !ch.IsIn(key) {
			ch.join = append(ch.join, name)
		}
		return true, nil
	}
	for _, row := range l.Groups {
		if name := fields.Text(row[s.target.GroupName]); name == "" {
			continue
		} else if _, err := want(name); err != nil {
			l.Plan.Warnings = append(l.Plan.Warnings, "a wanted group is left out: "+err.Error())
		}
	}
	for _, name := range l.Granted() {
		if isNew, err := want(name); err != nil {
			l.problem(deliver.Wrong.Errorf("a grant gives nothing: %w", err))
		} else if isNew {
			c.Granted = append(c.Granted, fold(name))
		}
	}
	if c.IsRemoval() && l.Spare {
		return
	} else if c.IsRemoval() {
		l.Plan.Removal = l.Plan.Removal.Or(ledger.RemoveGroups)
	}
	ch.leave = sift.Where(managed, func(g group) bool { return !slices.Contains(c.Wanted, g.key()) })
}
