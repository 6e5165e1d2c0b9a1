// Package notice mails people about their accounts. A notice is recorded in the transaction of the
// outcome that calls for it, and sent afterwards, so a mail server never delays an account.
//
// notes.go decides what is owed, with no I/O; letter.go writes it; office.go sends it.
package notice

import (
	"encoding/json"
	"maps"
	"slices"
	"time"

	"varco/shared/config"
	"varco/shared/deliver"
	"varco/shared/fields"
	"varco/shared/ledger"
)

// A Scribe is the [deliver.Correspondent] of one target.
type Scribe struct {
	Target *config.Target
	Mail   *config.Mail
}

// adopted is owed for an entry that was there before. It is no mail, and keeps the entry's first change of state from being one.
const adopted config.Occasion = "adopted"

// A memo is the text of an account's [ledger.Notes].
type memo struct {
	Owed config.Occasion `json:"owed,omitempty"`
	// The last warning was of the end at WarnedOf, in microseconds, and was the one for so many days before.
	WarnedOf   int64 `json:"warned_of,omitempty"`
	WarnedDays int   `json:"warned_days,omitempty"`
	// Fields are those that the notices use, which they may need after the person has left the view.
	Fields values `json:"fields,omitempty"`
	// Outdated says that they have changed, so that a notice which still waits must be written again.
	Outdated bool `json:"outdated,omitempty"`
}

func recall(notes ledger.Notes) (m memo) {
	_ = json.Unmarshal([]byte(notes.Memo), &m) // empty for most
	return m
}

func (m memo) notes(due time.Time) ledger.Notes {
	text, _ := json.Marshal(m)
	if string(text) == "{}" {
		text = nil
	}
	return ledger.Notes{Memo: string(text), Due: due}
}

func hasEntry(a ledger.Account) bool { return a.EntryID != "" || a.DN != "" }

func isInUse(a ledger.Account) bool { return hasEntry(a) && !a.State.Removed() }

// Note implements [deliver.Correspondent].
func (s Scribe) Note(t deliver.Turn) ledger.Notes {
	m := recall(t.Before.Notes)
	if m.Owed = owed(m.Owed, t); t.Row != nil {
		now := s.valuesOf(t.Row)
		m.Outdated, m.Fields = m.Outdated || hasEntry(t.Before) && !maps.EqualFunc(m.Fields, now, slices.Equal), now
	}
	if m.Owed == "" && !hasEntry(t.After) {
		return ledger.Notes{}
	}
	var due time.Time
	if days := s.unwarned(m, t.After); len(days) > 0 {
		due = s.before(t.After.GraceEnds, slices.Max(days))
	}
	return m.notes(due)
}

// owed returns what the person is to be told after the turn. A block is none of their
// business here: it must not announce that their studies are over, nor warn whoever has stolen the account.
func owed(before config.Occasion, t deliver.Turn) config.Occasion {
	had, has := hasEntry(t.Before), hasEntry(t.After)
	wasOver, isOver := t.Before.OwnState().Removed(), t.After.OwnState().Removed()
	neverTold := before == config.Created || before == adopted
	switch {
	case t.Creates && (!had || wasOver): // otherwise it repairs an entry that was deleted by hand
		return config.Created
	case !had && has:
		return adopted
	case neverTold && (has || t.Creates):
		return before
	case neverTold:
		return ""
	case had && wasOver != isOver && before != "": // undone before they heard of it
		return ""
	case had && !wasOver && isOver:
		return config.Disabled
	case has && wasOver && !isOver:
		return config.Enabled
	}
	return before
}

// unwarned returns the days_before of the warnings that are still to be given of the account's end.
func (s Scribe) unwarned(m memo, a ledger.Account) (days []int) {
	if !isInUse(a) || a.GraceEnds.IsZero() {
		return nil
	}
	for _, n := range s.Target.Notices {
		if n.When == config.Ending && (m.WarnedOf != a.GraceEnds.UnixMicro() || n.DaysBefore < m.WarnedDays) {
			days = append(days, n.DaysBefore)
		}
	}
	return days
}

func (s Scribe) before(end time.Time, days int) time.Time {
	return end.In(s.Target.Zone).AddDate(0, 0, -days)
}

// letters returns the notices that the turn makes ripe, and the notes without them.
func (s Scribe) letters(t deliver.Turn) (letters []Letter, _ ledger.Notes) {
	a, m := t.After, recall(t.After.Notes)
	if m.Outdated = false; s.isRipe(m.Owed, t) {
		letters, m.Owed = s.compose(m.Owed, 0, t), ""
	}
	// Of several warnings whose time has come, the last is enough.
	hasCome := func(days int) bool { return !s.before(a.GraceEnds, days).After(t.Now) }
	come := slices.DeleteFunc(s.unwarned(m, a), func(days int) bool { return !hasCome(days) })
	if len(come) > 0 && t.EndIsSure {
		if m.WarnedOf, m.WarnedDays = a.GraceEnds.UnixMicro(), slices.Min(come); a.GraceEnds.After(t.Now) {
			letters = append(letters, s.compose(config.Ending, m.WarnedDays, t)...)
		}
	}
	if m.Owed == "" && !hasEntry(a) {
		return letters, ledger.Notes{}
	}
	// One that could not be given waits for the next change or reconcile, or every run of the notifier would ask for it.
	var due time.Time
	if later := slices.DeleteFunc(s.unwarned(m, a), hasCome); len(later) > 0 {
		due = s.before(a.GraceEnds, slices.Max(later))
	}
	return letters, m.notes(due)
}

// isRipe reports whether what is owed has become true.
func (s Scribe) isRipe(owed config.Occasion, t deliver.Turn) bool {
	works := t.Right && !t.Shut && isInUse(t.After)
	switch owed {
	case config.Created:
		return works && t.Row != nil && s.hasPassword(t)
	case config.Enabled:
		return works
	case config.Disabled:
		return t.After.State.Removed()
	}
	return owed == adopted && (t.Right || t.After.State != t.Before.State)
}

// hasPassword is false while a target that sets passwords has had none for the account. A sealed one leaves the row once it is written.
func (s Scribe) hasPassword(t deliver.Turn) bool {
	columns := s.Target.PasswordFields()
	return len(columns) == 0 || len(t.After.Written) > 0 || slices.ContainsFunc(columns, func(name string) bool { return fields.Text(t.Row[name]) != "" })
}

// Write implements [deliver.Correspondent].
func (s Scribe) Write(t deliver.Turn, o *ledger.Outcome) ledger.Notes {
	m := recall(t.After.Notes)
	returns := m.Owed == config.Enabled && s.isRipe(m.Owed, t)
	if returns {
		o.Also(statement("revive-welcome"), s.Target.Name, t.After.Subject)
	}
	if m.Outdated || returns {
		s.refresh(t, o)
	}
	letters, notes := s.letters(t)
	for _, l := range letters {
		o.Also(statement("record"), l.Target, l.Subject, l.Login, l.When, l.Rule, l.EndsAt, !o.Work.Live, l.When == config.Ending && t.Unannounced,
			newMessageID(s.Mail), l.To, l.Name, l.Title, l.Body, l.State, l.Reason)
	}
	return notes
}

// refresh writes anew whichever of the person's notices still wait, so that none goes to an address that they no longer have.
func (s Scribe) refresh(t deliver.Turn, o *ledger.Outcome) {
	places := map[config.Occasion]int{}
	for _, rule := range s.Target.Notices {
		l := s.letter(rule, places[rule.When], t)
		o.Also(statement("refresh"), l.Target, l.Subject, l.When, l.Rule, l.Login, l.To, l.Name, l.Title, l.Body, l.State, l.Reason)
		places[rule.When]++
	}
}
