package ldap

import (
	"cmp"
	"maps"
	"slices"
	"strings"

	"varco/shared/deliver"
	"varco/shared/ledger"
	"varco/shared/lifecycle"
)

// A person is one job with all that was read for it.
type person struct {
	*deliver.Job
	known memory
	want  *wanted
	found
}

// found is what the directory has for one subject.
type found struct {
	entry      *entry // nil if there is none
	how        string
	matches    []*entry // all that the search found
	duplicates []*entry // to remove
	linked     []*entry
	// conflict is a collision, or several matches. It keeps the entry's name and
	// attributes as they are, and stops neither a password nor a disable.
	conflict error

	passwordless []string // password attributes that the entry is known to lack
	memberships  []membership
	wantedFound  map[string]*group // the wanted ones, by key
	primary      *group            // its primary group, if that is a managed one
}

// A role is what a step is for, which decides what its failure means.
type role int

const (
	adds role = iota
	locks
	renames
	modifies
	setsPassword
	unlocks
	deletes
)

// A step is one write request.
type step struct {
	role    role
	entry   string // [ownEntry], or another entry's id
	dn      string
	changes []change

	to      dn   // a rename's
	keepOld bool // the old RDN's value stays as an attribute value
}

// A change sets one attribute. A password's value is made only when it is sent.
type change struct {
	attribute string
	values    []string // none removes the attribute
	adding    bool     // beside the values that are there
	password  *passwordWrite
	old       []string // the values that it replaces, to be shown
	secret    bool     // so those are not kept
}

// writes are a subject's plan in LDAP's terms. The steps are independent, so
// that a refused telephone number does not keep a leaver in, or a student out.
type writes struct {
	*person
	wantedGroups []membership
	steps        []step // before the groups
	groups       groupChanges
	last         []step // deletions, after the groups
	name         name   // the entry's, after the steps
	intent       memory // committed before the first write
	settled      memory // true after the last
	unfinished   error  // why groups may be left, even then
}

// A planner computes one subject's writes.
type planner struct {
	*mapping
	*writes
	keys deliver.Keys
	plan deliver.Plan
	now  *entry // the entry as the steps so far will leave it
}

// plan returns the writes that turn the entry as it is into the entry as wanted.
// It does no I/O, so plan, explain and reconcile share it with the worker.
func (m *mapping) plan(p *person, keys deliver.Keys) (deliver.Plan, error) {
	pl := &planner{mapping: m, writes: &writes{person: p, intent: p.known.clone()}, keys: keys}
	pl.plan.Warnings = slices.Clone(p.want.warnings)
	switch {
	case p.entry == nil && m.mayCreate(p.Job):
		if err := pl.create(); err != nil {
			return deliver.Plan{Link: p.Known.Link}, err
		}
	case p.entry == nil:
		pl.absent()
	case p.State == lifecycle.Deleted:
		pl.adopt()
		pl.delete()
	default:
		pl.adopt()
		pl.update()
	}
	pl.planLinked()
	pl.planDuplicates()
	pl.planGroups()
	return pl.finish(), nil
}

func (c *settings) mayCreate(j *deliver.Job) bool {
	return j.Row != nil && j.State != lifecycle.Deleted && (c.appendNotFound || j.MayCreate) && (j.State == lifecycle.Active || c.appendInactive)
}

func (pl *planner) problem(err error) { pl.plan.Problem = cmp.Or(pl.plan.Problem, err) }

func (pl *planner) warn(format string, args ...any) {
	pl.plan.Warnings = warn(pl.plan.Warnings, format, args...)
}

// remember notes what the row says that will be needed without it.
func (pl *planner) remember() {
	m, w := &pl.intent, pl.want
	m.Off = w.offFromRows
	if w.problem == nil {
		m.OffName, m.Linked = w.offName.String(), w.linked
	}
	if pl.conflict == nil {
		m.Claim = cmp.Or(w.claim, m.Claim)
	}
}

func (pl *planner) create() error {
	w := pl.want
	if err := cmp.Or(w.problem, pl.conflict); err != nil {
		return err
	}
	pl.intent = memory{Link: ledger.Link{DN: w.name.String()}, memo: memo{Adding: cmp.Or(w.filter, anything), Names: pl.known.names()}}.clone()
	pl.remember()
	pl.settled = pl.intent.clone()

	attributes, classes := maps.Clone(w.insert), w.insertClasses
	if pl.State == lifecycle.Disabled {
		undo := values{}
		for key, off := range w.off {
			undo[key], attributes[key] = pl.rememberable(key, attributes[key]), off
		}
		pl.intent.Locked[ownEntry], pl.settled.Locked[ownEntry] = undo, undo
		classes = slices.Concat(classes, w.offClasses)
	}
	for _, a := range w.name[0] {
		key := pl.key(a.attribute)
		attributes[key] = pl.namingValues(key, a.value, attributes[key])
	}
	attributes["objectclass"] = pl.classesOfNew(classes)
	off, err := pl.controlOfNew(attributes)
	if err != nil {
		return err
	}
	add := step{role: adds, entry: ownEntry, dn: pl.intent.DN}
	for _, key := range slices.Sorted(maps.Keys(attributes)) {
		if err := pl.checkLimits(key, attributes[key]); err != nil {
			return err
		} else if len(attributes[key]) > 0 {
			add.changes = append(add.changes, change{attribute: pl.attributeName(key), values: attributes[key]})
		}
	}
	passwords, err := pl.firstPasswords(off)
	if err != nil {
		return err
	}
	add.changes = append(add.changes, passwords...)
	pl.steps, pl.plan.Action = []step{add}, deliver.Create
	pl.now = &entry{dn: add.dn, name: w.name, values: attributes}
	return nil
}

// namingValues are the values of the attribute that names an entry: the RDN's comes first.
func (m *mapping) namingValues(key, inRDN string, mapped []string) []string {
	if m.ad {
		return []string{inRDN}
	}
	return m.distinct(key, append([]string{inRDN}, mapped...))
}

func (m *mapping) checkLimits(key string, values []string) error {
	if !m.ad || len(values) == 0 {
		return nil
	}
	return checkLimit(key, values[0])
}

// absent plans for a subject that has no entry and gets none.
func (pl *planner) absent() {
	pl.intent = memory{memo: memo{Names: pl.known.names(), Left: pl.known.Left, Linked: pl.known.Linked}}.clone()
	pl.settled = memory{}.clone()
	switch {
	case pl.Row == nil:
		pl.plan.Note = "not in the view"
	case pl.State == lifecycle.Deleted:
		pl.plan.Note = "no entry, as wanted"
	case pl.State != lifecycle.Active && !pl.appendInactive:
		pl.plan.Note = "not created: no longer active, and LDAP_USER_APPEND_INACTIVE is off"
	default:
		pl.plan.Note = "not created: LDAP_USER_APPEND_WHEN_NOTFOUND is off, so it takes an insert or a resync"
	}
}

// adopt takes the entry that was found as the subject's.
func (pl *planner) adopt() {
	e, m := pl.entry, &pl.intent
	if !pl.isRemembered(e) { // nothing that we knew of another entry holds for this one
		*m = memory{memo: memo{OffName: m.OffName, Linked: m.Linked}}.clone()
	}
	m.EntryID, m.DN, m.Adding, m.Names = e.id, e.dn, "", pl.known.names()
	pl.remember()
	pl.settled = m.clone()
	pl.now = &entry{dn: e.dn, name: e.name, values: maps.Clone(e.values)}
	pl.plan.Match = e.dn + ", " + pl.how
}

// isRemembered reports whether e is the entry that the memory is about.
func (p *person) isRemembered(e *entry) bool {
	return e.id == p.known.EntryID || p.known.Adding != "" && e.name.key() == keyOfDN(p.known.DN)
}

func (pl *planner) delete() {
	pl.last = []step{{role: deletes, entry: ownEntry, dn: pl.entry.dn}}
	pl.settled, pl.now = memory{}.clone(), nil
	pl.plan.Action, pl.plan.Removal = deliver.Delete, ledger.RemoveDelete
}

// update plans for an entry that stays. Taking access away comes first and
// giving it back last, so that a failure in between errs on the side of the rule.
func (pl *planner) update() {
	pl.problem(cmp.Or(pl.want.problem, pl.conflict))
	access := pl.planAccess()
	if len(access.lock) > 0 {
		pl.steps = append(pl.steps, step{role: locks, entry: ownEntry, dn: pl.now.dn, changes: access.lock})
	}
	if pl.conflict == nil {
		pl.planRename(access)
		pl.planAttributes(access)
	}
	pl.planPasswords(&access)
	if len(access.unlock) > 0 {
		pl.steps = append(pl.steps, step{role: unlocks, entry: ownEntry, dn: pl.now.dn, changes: access.unlock})
		pl.plan.Action = deliver.Enable
	}
}

func (pl *planner) planRename(access access) {
	from, to := pl.now.name, pl.want.name
	// Where disabled accounts have a place of their own, they go there and come back even with moves off.
	movesForLife := pl.offPlace != nil && (pl.State == lifecycle.Disabled || access.wasLocked)
	if to == nil {
		return
	}
	if _, byLogin := from[0].valueOf(pl.key(pl.userSearch.keyAttribute)); byLogin && !pl.move && from[0].key() != to[0].key() {
		pl.warn("the entry keeps the name %s and does not become %s; set LDAP_USER_MOVE_ENABLED to rename it", from[0], to[0])
	}
	if !pl.move && !movesForLife {
		return
	}
	if !pl.move {
		to = slices.Concat(from[:1], to[1:])
	}
	if from.key() == to.key() {
		// Other capitals are no reason to rename an entry that Varco has just met. A corrected one is.
		switch spelling := to[0].spelling(); {
		case spelling == from[0].spelling():
			pl.settled.Spelling = ""
			return
		case pl.entry.id != pl.known.EntryID, spelling == pl.known.Spelling:
			pl.intent.Spelling, pl.settled.Spelling = spelling, spelling
			return
		}
	}
	if slices.ContainsFunc(pl.duplicates, func(e *entry) bool { return e.name.key() == to.key() }) {
		// The memberships under that name are the duplicate's until it has gone, so the rename needs a plan of its own.
		if !pl.Spare {
			pl.problem(deliver.Stale.Errorf("the entry can move to %s only after the duplicate there has been removed", to))
		}
		return
	}
	rename := step{role: renames, entry: ownEntry, dn: pl.now.dn, to: to}
	for _, a := range to[0] {
		if err := pl.checkLimits(pl.key(a.attribute), []string{a.value}); err != nil {
			pl.problem(err)
			return
		}
	}
	// When the name passes to another attribute, the old one may be required: it keeps its value.
	rename.keepOld = slices.ContainsFunc(from[0], func(a assertion) bool {
		_, stillNames := to[0].valueOf(pl.key(a.attribute))
		return !stillNames
	})
	for _, a := range from[0] {
		if key := pl.key(a.attribute); !rename.keepOld {
			pl.now.values[key] = slices.DeleteFunc(slices.Clone(pl.now.values[key]), func(v string) bool { return fold(v) == fold(a.value) })
		}
	}
	for _, a := range to[0] {
		key := pl.key(a.attribute)
		pl.now.values[key] = pl.distinct(key, append(slices.Clip(pl.now.values[key]), a.value))
	}
	pl.steps = append(pl.steps, rename)
	pl.now.dn, pl.now.name = to.String(), to
	pl.settled.DN, pl.settled.Spelling = pl.now.dn, ""
}

func (pl *planner) planAttributes(access access) {
	modify := step{role: modifies, entry: ownEntry, dn: pl.now.dn}
	if classes := pl.missingClasses(pl.now, pl.want.updateClasses); len(classes) > 0 {
		modify.changes = append(modify.changes, change{attribute: "objectClass", values: classes, adding: true})
	}
	for _, r := range pl.rules {
		want, mapped := pl.want.update[r.key]
		if !mapped || slices.Contains(access.owns, r.key) {
			continue
		}
		have := pl.now.values[r.key]
		if inRDN, names := pl.now.name[0].valueOf(r.key); names {
			// The value in the name changes only by a rename. Others beside it may, while the name is the wanted one.
			i := slices.IndexFunc(have, func(v string) bool { return fold(v) == fold(inRDN) })
			if pl.ad || i < 0 || pl.want.name == nil || pl.want.name[0].key() != pl.now.name[0].key() {
				continue
			}
			want = pl.namingValues(r.key, have[i], want)
		}
		if pl.same(r.key, have, want) {
			continue
		}
		if err := pl.checkLimits(r.key, want); err != nil {
			pl.problem(err)
			continue
		}
		modify.changes = append(modify.changes, pl.replace(pl.now, r.key, want))
	}
	if len(modify.changes) > 0 {
		pl.steps = append(pl.steps, modify)
	}
}

// replace returns the change that gives e's attribute these values, and notes them in e.
func (m *mapping) replace(e *entry, key string, want []string) change {
	if key == accountExpires && len(want) == 0 { // it cannot be removed
		want = []string{neverExpires}
	}
	c := change{attribute: m.attributeName(key), values: want, secret: m.isSecret(key)}
	if !c.secret {
		c.old = e.values[key]
	}
	e.values[key] = want
	return c
}

func (pl *planner) planDuplicates() {
	if pl.Spare {
		return
	}
	for _, e := range pl.duplicates {
		pl.last = slices.Insert(pl.last, 0, step{role: deletes, entry: e.id, dn: e.dn})
		pl.intent.Names = addNames(pl.intent.Names, pl.nameOf(e))
		pl.plan.Removal = pl.plan.Removal.Or(ledger.RemoveDuplicates)
	}
}

func (pl *planner) finish() deliver.Plan {
	plan := pl.plan
	plan.Found = idsOf(slices.Concat(pl.matches, pl.linked, []*entry{pl.entry}))
	if e := pl.entry; e != nil {
		plan.Name = cmp.Or(e.first("displayname"), strings.TrimSpace(e.first("givenname")+" "+e.first("sn")))
	}
	// Entries below go before those above them, and the subject's own last of its depth.
	slices.SortStableFunc(pl.last, func(a, b step) int { return cmp.Compare(depth(b.dn), depth(a.dn)) })
	pl.settled.Adding, pl.settled.Names, pl.settled.Left, pl.settled.UID = "", nil, nil, pl.name.UID
	plan.Link, plan.Writes = pl.settled.link(), pl.writes
	if len(pl.steps)+len(pl.last) == 0 && pl.groups.isEmpty() {
		return plan
	}
	plan.Action, plan.Note = cmp.Or(plan.Action, deliver.Update), ""
	// The link's own DN and uid are names already. Leaving them out spares a plain update the commit.
	pl.intent.Names = slices.DeleteFunc(addNames(pl.intent.Names, pl.name), func(n name) bool {
		return n == name{pl.intent.DN, pl.intent.UID}
	})
	intent := pl.intent.link()
	plan.Intent = &intent
	return plan
}

func depth(text string) int { return strings.Count(text, ",") - strings.Count(text, `\,`) }
