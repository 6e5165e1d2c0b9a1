package ldap

import (
	"cmp"
	"context"
	"errors"
	"slices"
	"strings"
	"sync"

	goldap "github.com/go-ldap/ldap/v3"

	"varco/shared/deliver"
	"varco/shared/secrets"
)

// A progress is one subject's plan being carried out.
type progress struct {
	*writes
	reached   memory // the intent, and what has been done since
	actual    name   // the entry's name as the steps have left it
	leftEarly bool   // it has left its groups already, ahead of a rename
	stopped   bool   // nothing more can be done for this subject

	mu sync.Mutex // its groups are written side by side
}

// fail notes an error. One that asks for another attempt wins over one that does not.
func (p *progress) fail(err error) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if err != nil && (p.Err == nil || deliver.Wrong.Is(p.Err) && !deliver.Wrong.Is(err)) {
		p.Err = err
	}
}

// Apply implements [deliver.Session].
func (s *session) Apply(ctx context.Context, jobs []*deliver.Job, guard deliver.Guard) {
	all := make([]*progress, len(jobs))
	for i, j := range jobs {
		w := j.Plan.Writes.(*writes)
		all[i] = &progress{writes: w, reached: w.intent.clone(), actual: w.name}
	}
	// A server that keeps references rewrites them after a rename in its own
	// time, and would put the new name into a group that we were just leaving.
	edits := groupEdits{}
	for _, p := range all {
		if slices.ContainsFunc(p.steps, func(st step) bool { return st.role == renames }) {
			edits.add(p, groupChanges{leave: slices.DeleteFunc(slices.Clone(p.groups.leave), func(m membership) bool { return m.inherited })})
			p.leftEarly = true
		}
	}
	s.writeGroups(ctx, edits)

	eachOf(s, all, func(p *progress) { s.runSteps(ctx, p, p.steps) })
	s.learnIDs(ctx, all)
	s.applyGroups(ctx, all, edits, guard)
	eachOf(s, all, func(p *progress) { s.runSteps(ctx, p, p.last) })

	for _, p := range all {
		if p.fail(p.unfinished); p.Err == nil {
			p.reached = p.settled
		}
		p.Plan.Link = p.reached.link()
	}
}

// eachOf is [pipeline] for work that keeps its own errors.
func eachOf[T any](s *session, items []T, work func(T)) {
	_ = pipeline(s, items, func(item T) error {
		work(item)
		return nil
	})
}

func (s *session) runSteps(ctx context.Context, p *progress, steps []step) {
	staysLocked := false
	for _, st := range steps {
		own := st.entry == ownEntry
		if p.stopped {
			return
		} else if own && st.role == unlocks && staysLocked {
			continue
		}
		if own && st.role != adds {
			st.dn = p.reached.DN // in case a rename was refused
		}
		err := s.send(ctx, p, st)
		if err == nil {
			p.note(st)
			continue
		}
		definite := deliver.Wrong.Is(err)
		switch {
		case st.role == adds:
			p.addFailed(err)
		case st.role == locks && definite && len(st.changes) > 1:
			s.lockPiecemeal(ctx, p, st)
		case st.role == setsPassword && definite:
			if staysLocked, err = p.passwordRefused(st, err); err == nil {
				continue
			}
		case own && st.role == renames:
			p.actual.DN = p.reached.DN
			if _, byUID := p.entry.name[0].valueOf("uid"); byUID {
				p.actual = s.nameOf(p.entry)
			}
		case own && st.role == modifies && slices.ContainsFunc(st.changes, func(c change) bool { return s.key(c.attribute) == "uid" }):
			p.actual.UID = s.nameOf(p.entry).UID
		}
		p.fail(err)
		p.stopped = p.stopped || !definite
	}
}

// lockPiecemeal sends the changes of a refused lock one by one, so that a bad value in one cannot keep a leaver in.
func (s *session) lockPiecemeal(ctx context.Context, p *progress, st step) {
	for _, c := range st.changes {
		if st.changes = []change{c}; s.send(ctx, p, st) == nil && !c.adding {
			p.note(st)
		}
	}
}

// addFailed decides what to remember of an entry that was not seen to be made.
func (p *progress) addFailed(err error) {
	switch p.stopped = true; {
	case deliver.Lost.Is(err): // it may have landed, and the intent will find it
	case !deliver.Wrong.Is(err) && p.known.EntryID != "":
		// The old entry may only have been missing from a replica that lags. Met
		// again as a stranger's, it would not get a password that changed meanwhile.
		p.reached = p.known.clone()
	default: // there is no entry, so nothing is claimed
		p.reached = memory{memo: memo{Names: p.known.names(), Left: p.known.Left}}
	}
}

// note remembers a step that was made.
func (p *progress) note(st step) {
	own := st.entry == ownEntry
	switch st.role {
	case adds:
		p.reached.Passwords = p.settled.Passwords
		p.notePasswords(st)
	case renames:
		p.reached.Names = addNames(p.reached.Names, name{p.reached.DN, p.reached.UID})
		p.reached.DN = st.to.String()
	case setsPassword:
		p.notePasswords(st)
	case unlocks:
		delete(p.reached.Locked, st.entry)
	case deletes:
		if own {
			p.reached = memory{memo: memo{Names: p.reached.names(), Left: p.reached.Left, Linked: p.reached.Linked}}
		}
	}
	// Any step is an update, but only its own step is a creation, a disable, an enable or a deletion.
	incidental := st.role == modifies || st.role == renames || st.role == setsPassword
	p.Plan.Took = p.Plan.Took || own && (!incidental || p.Plan.Action == deliver.Update)
}

func (p *progress) notePasswords(st step) {
	for _, c := range st.changes {
		if c.password != nil {
			p.reached.Passwords[c.password.key()] = c.password.Fingerprint
			p.Plan.WrotePasswords = append(p.Plan.WrotePasswords, c.password.key())
		}
	}
}

// passwordRefused puts the old fingerprints back, since the entry keeps its old
// password. It returns whether the entry must stay disabled, and the error if it matters.
func (p *progress) passwordRefused(st step, refusal error) (staysLocked bool, err error) {
	for _, c := range st.changes {
		write := c.password
		if staysLocked = staysLocked || write.gates; !write.repeated {
			err = refusal
		}
		if p.reached.Passwords[write.key()] = write.before; write.before == "" {
			delete(p.reached.Passwords, write.key())
		}
	}
	if err == nil {
		p.Plan.Warnings = warn(p.Plan.Warnings, "the entry keeps the password that it had: %v", refusal)
	}
	return staysLocked, err
}

// passwordUnchanged is how OpenLDAP's history rule refuses the password that the
// entry has already, as it does when an attempt was cut short just after setting it.
const passwordUnchanged = "Password is not being changed from existing value"

// send makes one write request.
func (s *session) send(ctx context.Context, p *progress, st step) error {
	changes := slices.Clone(st.changes)
	var hidden []string
	for i, c := range changes {
		if c.password == nil {
			continue
		}
		value, err := s.keys.Encode(c.password.attribute, c.password.Password)
		if err != nil {
			return err
		}
		changes[i].values, hidden = []string{string(value)}, append(hidden, string(value))
	}
	var err error
	what := st.dn
	switch st.role {
	case adds:
		what, err = "the new entry "+st.dn, s.add(ctx, st.dn, changes)
	case renames:
		what, err = "to rename "+st.dn+" to "+st.to.String(), s.rename(ctx, st)
	case deletes:
		if what, err = "to delete "+st.dn, s.delete(ctx, st.dn); refused(err, goldap.LDAPResultNoSuchObject) && st.entry != ownEntry {
			return nil
		}
	default:
		request := goldap.NewModifyRequest(st.dn, nil)
		for _, c := range changes {
			if c.adding {
				request.Add(c.attribute, c.values)
			} else {
				request.Replace(c.attribute, c.values)
			}
		}
		err = s.modify(ctx, request)
	}
	if r, ok := errors.AsType[*refusal](err); ok {
		if st.role == setsPassword && len(changes) == 1 && r.diagnostic == passwordUnchanged {
			return nil
		}
		r.diagnostic = withoutSecrets(r.diagnostic, hidden)
		if st.role == adds || st.role == renames {
			if fault := s.placeFault(ctx, p, st, r); fault != nil {
				return fault
			}
		}
	}
	return s.writeFault(what, changes, err)
}

// withoutSecrets guards against a server that quotes what it was sent.
func withoutSecrets(diagnostic string, hidden []string) string {
	for _, value := range hidden {
		narrow := strings.Trim(strings.ReplaceAll(value, "\x00", ""), `"`) // Active Directory's form, if it is ASCII
		for _, form := range []string{value, narrow} {
			if form != "" {
				diagnostic = strings.ReplaceAll(diagnostic, form, secrets.Redacted)
			}
		}
	}
	return diagnostic
}

// placeFault explains an add or a rename that failed because of what is, or is not, at its place.
func (s *session) placeFault(ctx context.Context, p *progress, st step, r *refusal) error {
	place := st.to
	if st.role == adds {
		place = p.want.name
	}
	if refused(r, goldap.LDAPResultNoSuchObject, goldap.LDAPResultOther) { // Samba answers 80 to a move
		_, exists, err := s.readEntry(ctx, place[1:].String(), anything, noAttributes)
		if err == nil && !exists {
			err = deliver.Wrong.Errorf("the container %s does not exist; create it, then replay", place[1:])
		}
		return err
	} else if r.code != goldap.LDAPResultEntryAlreadyExists {
		return nil
	}
	occupant, _, err := s.readEntry(ctx, place.String(), anything, s.idAttribute())
	if err != nil {
		return err
	}
	if occupant == nil && (strings.Contains(strings.ToLower(r.diagnostic), "samaccountname") || strings.HasPrefix(r.diagnostic, "00000524")) {
		return deliver.Wrong.Errorf("collision: another account in the domain has this sAMAccountName (%w); change the login in the source", r)
	}
	matches := occupant == nil // on another replica, so far
	if !matches && st.role == adds {
		found, _, err := s.readEntry(ctx, occupant.dn, cmp.Or(p.want.filter, anything), noAttributes)
		if matches = found != nil; err != nil {
			return err
		}
	}
	if matches {
		return deliver.Stale.Errorf("%s already exists, but the search did not find it; check LDAP_USER_SEARCH_SUBCONTEXT, and replication", place)
	}
	return s.occupied(ctx, p.person, occupant)
}

// learnIDs reads the ids of the new entries, which an add does not return.
func (s *session) learnIDs(ctx context.Context, all []*progress) {
	var added []*progress
	var people []*person
	for _, p := range all {
		if p.Plan.Action == deliver.Create && !p.stopped {
			added, people = append(added, p), append(people, p.person)
		}
	}
	found := make([][]*entry, len(added))
	if key := s.userSearch.keyAttribute; key != "" && len(added) > 1 {
		found, _ = s.searchFor(ctx, people, []string{s.idAttribute(), key}) // what this misses is read by its DN
	}
	var unknown []*progress
	for i, p := range added {
		if len(found[i]) == 1 && found[i][0].id != "" && found[i][0].name.key() == p.want.name.key() {
			p.learn(found[i][0])
		} else {
			unknown = append(unknown, p)
		}
	}
	eachOf(s, unknown, func(p *progress) {
		switch e, _, err := s.readEntry(ctx, p.reached.DN, anything, s.idAttribute()); {
		case err != nil:
			p.fail(err)
		case e == nil || e.id == "":
			p.fail(deliver.Stale.Errorf("%s was added, but its %s cannot be read; check the rights of LDAP_ADMIN", p.reached.DN, s.idAttribute()))
		default:
			p.learn(e)
		}
	})
}

func (p *progress) learn(e *entry) {
	p.reached.EntryID, p.reached.DN, p.reached.Adding = e.id, e.dn, ""
	p.settled.EntryID, p.settled.DN = e.id, e.dn
}

func (s *session) add(ctx context.Context, at string, changes []change) error {
	request := goldap.NewAddRequest(at, nil)
	for _, c := range changes {
		request.Attribute(c.attribute, c.values)
	}
	return s.conn.do(ctx, func() error { return s.conn.ldap.Add(request) })
}

func (s *session) modify(ctx context.Context, request *goldap.ModifyRequest) error {
	return s.conn.do(ctx, func() error { return s.conn.ldap.Modify(request) })
}

func (s *session) rename(ctx context.Context, st step) error {
	request := goldap.NewModifyDNRequest(st.dn, st.to[0].String(), !st.keepOld, st.to[1:].String())
	return s.conn.do(ctx, func() error { return s.conn.ldap.ModifyDN(request) })
}

func (s *session) delete(ctx context.Context, at string) error {
	return s.conn.do(ctx, func() error { return s.conn.ldap.Del(goldap.NewDelRequest(at, nil)) })
}
