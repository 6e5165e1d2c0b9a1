package plan

import (
	"fmt"
	"maps"
	"slices"
	"unicode/utf8"

	"varco/shared/connector/ldap/internal/mapping"
	"varco/shared/connector/ldap/internal/syntax"
	"varco/shared/deliver"
	"varco/shared/ledger"
	"varco/shared/lifecycle"
)

// access is the part of a plan that disables an entry or enables it again.
type access struct {
	lock, unlock []Change
	decides      []string // the keys of attributes that it has the last word on, whatever else is mapped to them
	disabled     bool     // the entry ends up so
	wasLocked    bool     // by Varco
	enabling     bool
}

func (p *planner) ownAccess() access {
	a := p.accessOf(p.entry, Own, p.wanted.Update.Values, p.wanted.State == lifecycle.Disabled)
	wasDisabled := looksDisabled(p.mapping, p.wanted, p.found.Entry)
	if a.disabled && p.wanted.HasNoLock {
		p.staysOpen(deliver.Wrong.Errorf("%s can still log in, since the server has no lock and Varco could not give its password back; "+
			"lock it by hand, or %s", p.entry.DN, p.mapping.BlockRemedy()))
	}
	if p.wanted.Blocked && slices.ContainsFunc(a.lock, func(c Change) bool { return c.Secret }) { // whatever else makes the entry look disabled
		p.plan.Action, p.plan.Removal = deliver.Disable, ledger.RemoveDisable
	}
	switch {
	case a.disabled && len(p.wanted.Disabled.Values) == 0 && p.mapping.Dialect.Flags == nil && p.mapping.CanDisable():
		p.staysOpen(deliver.Wrong.Errorf("%s can still log in, since every attribute with event: disable is empty; give one a fixed value", p.entry.DN))
	case a.disabled && !wasDisabled && len(a.lock) > 0:
		p.plan.Action, p.plan.Removal = deliver.Disable, ledger.RemoveDisable
	case a.disabled && wasDisabled && !a.wasLocked && p.found.Remembered && !p.wanted.Was.Removed():
		p.intent.HandLocked = p.wanted.State == lifecycle.Disabled && p.ownLock() != ""
		p.settled.HandLocked = p.intent.HandLocked
	case a.enabling && wasDisabled && p.intent.HandLocked:
		return p.leaveLocked(a)
	case !a.disabled && !a.enabling && wasDisabled:
		return p.leaveLocked(a)
	}
	return a
}

// staysOpen notes why an entry that is to be disabled will still let its owner in.
func (p *planner) staysOpen(why error) {
	if p.problem(why); p.wanted.Blocked {
		p.plan.Open = why
	}
}

// openElsewhere returns why a block is not in effect, if an entry that may be somebody else's still lets the login in.
func (p *planner) openElsewhere() error {
	if len(p.found.OpenOthers) == 0 {
		return nil
	}
	const text = "%s can still log in, and Varco does not know it to be this person's, so lock or remove it by hand"
	dn := p.found.OpenOthers[0].DN
	if p.found.Conflict != nil {
		return fmt.Errorf(text+" (%w)", dn, p.found.Conflict)
	}
	return deliver.Wrong.Errorf(text, dn)
}

// checkReturn refuses to enable, without a row, an entry whose lock took its password or that has missed a new one.
func (p *planner) checkReturn() error {
	undo, wasLocked := p.intent.Locked[Own]
	if p.wanted.InView || !p.wanted.Restores || !wasLocked {
		return nil
	}
	if _, wasTaken := undo[p.mapping.Schema.Key(p.mapping.Dialect.Passwords.Attribute)]; wasTaken {
		return deliver.Wrong.Errorf("%s stays disabled: the lock took its password, and the person is not in the view to have it again; put them back in the view", p.entry.DN)
	} else if p.intent.Outdated {
		return deliver.Wrong.Errorf("%s stays disabled: it has the password from before the block, and the person is not in the view to have the new one; put them back in the view", p.entry.DN)
	}
	p.warn("the person is not in the view, so the entry gets back no group, place or value that only their row could give")
	return nil
}

// leaveLocked is for an entry that somebody has locked on purpose, perhaps because it was stolen. Only they know when to stop.
func (p *planner) leaveLocked(a access) access {
	p.warn("the entry is disabled in the directory, and not by Varco, which leaves it so")
	a.enabling, p.plan.Shut = false, true
	a.unlock = slices.DeleteFunc(a.unlock, func(c Change) bool { return p.mapping.Schema.Key(c.Attribute) == p.ownLock() })
	passwords := p.mapping.Dialect.Passwords
	key := p.mapping.Schema.Key(passwords.Attribute)
	_, lockIsPassword := p.wanted.Disabled.Values[key]
	if a.disabled = passwords.Unlock || lockIsPassword; a.disabled {
		p.warn("its password waits too: resync the subject after unlocking it")
	}
	if slices.Contains(a.decides, key) { // Varco's own lock has taken it
		p.settled.Passwords[key] = passwordNone
	}
	return a
}

// ownLock returns the key of the server's own lock, if disabling sets that and no mapping has the last word on it.
func (p *planner) ownLock() string {
	m := p.mapping
	key := m.Schema.Key(m.Dialect.Locks.Attribute)
	_, isSet := p.wanted.Disabled.Values[key]
	if m.Dialect.Flags != nil {
		key, isSet = p.flagsKey(), true
	}
	if _, isMapped := p.wanted.Update.Values[key]; isMapped || !isSet {
		return ""
	}
	return key
}

// looksDisabled reports whether e is as disabling would leave it.
func looksDisabled(m *mapping.Mapping, w *mapping.Wanted, e *syntax.Entry) bool {
	if flags := m.Dialect.Flags; flags != nil {
		have, _ := parseFlags(e.Values[m.Schema.Key(flags.Attribute)])
		return have&flags.Disabled != 0
	}
	if len(w.Disabled.Values) == 0 {
		return false
	}
	if key := m.Schema.Key(m.Dialect.Locks.Attribute); len(w.Disabled.Values[key]) > 0 && w.Update.Values[key] == nil && e.Has(key, w.Disabled.Values[key][0]) {
		return true
	}
	evidence := false
	for key, disabled := range w.Disabled.Values {
		have := e.Values[key]
		if _, mapped := w.Update.Values[key]; mapped || len(have) == 0 && m.IsSecret(key) {
			continue
		}
		lacks := func(value string) bool { return !m.Schema.Matching(key).Contains(have, value) }
		if slices.ContainsFunc(disabled, lacks) || len(have) > len(disabled) && !m.Merges(key) {
			return false
		}
		evidence = evidence || len(disabled) > 0
	}
	return evidence
}

// accessOf plans the access of e, which is the subject's own entry or a linked one.
func (p *planner) accessOf(e *syntax.Entry, id string, mapped syntax.Values, disabled bool) access {
	undo, wasLocked := p.intent.Locked[id]
	a := access{wasLocked: wasLocked, disabled: disabled}
	// Without a row only an operator enables, and only an entry that has kept its password.
	a.enabling = wasLocked && !a.disabled && (p.wanted.InView || p.wanted.Restores)
	switch {
	case a.disabled:
		a.lock, undo = p.lock(e, id, undo)
		a.decides = slices.Collect(maps.Keys(p.wanted.Disabled.Values))
		p.intent.Locked[id], p.settled.Locked[id] = undo, undo
		if id != Own {
			p.intent.LockedAt[id], p.settled.LockedAt[id] = e.DN, e.DN
		}
	case a.enabling:
		a.unlock, a.decides = p.unlock(e, id, undo, mapped), slices.Collect(maps.Keys(undo))
		key := p.mapping.Schema.Key(p.mapping.Dialect.Passwords.Attribute)
		if _, wasTaken := undo[key]; wasTaken && (id != Own || !givesPassword(p.mapping, key)) {
			p.warn("%s lost its password when it was disabled; give it a new one", e.DN)
		}
		p.settled.forget(id)
	case !wasLocked: // whatever was refused is no longer wanted
		p.settled.forget(id)
	}
	if p.mapping.Dialect.Flags == nil {
		return a
	}
	return p.withFlags(a, e, mapped, undo)
}

// lock returns the changes of event: disable, and the values to put back.
func (p *planner) lock(e *syntax.Entry, id string, remembered syntax.Values) (changes []Change, undo syntax.Values) {
	m, disabled := p.mapping, p.wanted.Disabled
	undo = cloneMap(remembered)
	// A password may be hidden from us: then our own record says whether it was replaced.
	onRecord := p.wanted.Was == lifecycle.Disabled && p.found.Entry != nil && p.found.Entry.ID == p.known.EntryID && !p.found.LostLocks[id]
	for _, key := range slices.Sorted(maps.Keys(disabled.Values)) {
		have, want := e.Values[key], disabled.Values[key]
		_, known := undo[key]
		if e == p.entry && m.Merges(key) {
			changes, undo[key] = append(changes, p.merge(key, want)...), nil
			continue
		}
		done := m.Schema.Same(key, have, want) || known && onRecord && len(have) == 0 && m.IsSecret(key)
		if !known && done {
			undo[key] = nil
		} else if !known {
			undo[key] = p.rememberable(key, have)
		}
		if !done && !m.Dialect.Flags.Is(key) {
			changes = append(changes, p.replace(e, key, want))
		}
	}
	if len(changes) > 0 {
		changes = append(p.addClasses(e, disabled.Classes), changes...)
	}
	return changes, undo
}

// rememberable returns values unless they are secret, bytes that JSON would
// spoil, or ppolicy's own lock-out after wrong passwords, which must not come back.
func (p *planner) rememberable(key string, values []string) []string {
	isBinary := slices.ContainsFunc(values, func(v string) bool { return !utf8.ValidString(v) })
	if isBinary || p.mapping.IsSecret(key) || key == "pwdaccountlockedtime" {
		return nil
	}
	return values
}

// unlock gives each overridden attribute its mapped value, else the one from before, else that of a new entry, else none.
func (p *planner) unlock(e *syntax.Entry, id string, undo, mapped syntax.Values) (changes []Change) {
	m := p.mapping
	for _, key := range slices.Sorted(maps.Keys(undo)) {
		want, isMapped := mapped[key]
		if e == p.entry && m.Merges(key) {
			changes = append(changes, p.merge(key, want)...)
			continue
		} else if !isMapped {
			if want = undo[key]; len(want) == 0 && mapped != nil {
				want = p.wanted.Insert.Values[key]
			}
		}
		_, wasRead := p.wanted.Disabled.Values[key] // not if the settings have changed since
		isShown := len(e.Values[key]) > 0 || slices.Contains(p.found.GoneLocks[id], key)
		done := wasRead && isShown && !m.IsSecret(key) && m.Schema.Same(key, e.Values[key], want)
		if !done && !m.Dialect.Flags.Is(key) {
			changes = append(changes, p.replace(e, key, want))
		}
	}
	return changes
}

// followLinked disables, enables and deletes the linked entries with the main one.
func (p *planner) followLinked() {
	w := p.writes
	if p.wanted.InView && p.wanted.State != lifecycle.Disabled { // also of an entry that is no more
		for id := range p.known.Locked {
			if id != Own {
				p.settled.forget(id)
			}
		}
	}
	for _, e := range p.found.Linked {
		if p.wanted.State == lifecycle.Deleted {
			w.Steps = append(w.Steps, p.lockInstead(e.Clone(), e.ID)...)
			p.settled.forget(e.ID)
			w.Last = slices.Insert(w.Last, 0, Step{Role: Deletes, Entry: e.ID, DN: e.DN})
			p.plan.Removal = ledger.RemoveDelete
			continue
		}
		e = e.Clone()
		a := p.accessOf(e, e.ID, nil, p.wanted.State == lifecycle.Disabled)
		if a.disabled {
			w.Steps = slices.Insert(w.Steps, 0, p.backUpLock(e, e.ID)...)
		}
		if len(a.lock) > 0 {
			w.Steps = slices.Insert(w.Steps, 0, Step{Role: Locks, Entry: e.ID, DN: e.DN, Changes: a.lock})
			p.plan.Removal = p.plan.Removal.Or(ledger.RemoveDisable)
		}
		if len(a.unlock) > 0 {
			w.Steps = slices.Insert(w.Steps, 0, Step{Role: Unlocks, Entry: e.ID, DN: e.DN, Changes: a.unlock})
		}
	}
}

// LooksDisabled reports whether the entry that was found is as disabling would leave it.
func (s Subject) LooksDisabled(m *mapping.Mapping) bool {
	return looksDisabled(m, s.Wanted, s.Found.Entry)
}
