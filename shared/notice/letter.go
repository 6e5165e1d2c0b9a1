package notice

import (
	"crypto/rand"
	"fmt"
	"slices"
	"strings"
	"time"
	"unicode"

	"varco/shared/config"
	"varco/shared/deliver"
	"varco/shared/fields"
	"varco/shared/postgres"
	"varco/shared/terminal"
)

// A State is where a notice stands.
type State string

// The states. A notice is finished in the last two.
const (
	New     State = "new"     // not yet counted against the day's limit
	Pending State = "pending" // to be sent, or tried again
	Held    State = "held"    // past that limit
	Failed  State = "failed"  // trying again would not help
	Sent    State = "sent"
	Dropped State = "dropped"
)

// A Letter is one notice to one person, as it is written.
type Letter struct {
	Target  string          `json:"target"`
	Subject string          `json:"subject"` // the person's key
	Login   string          `json:"login,omitempty"`
	When    config.Occasion `json:"when"`
	Rule    int             `json:"-"`                 // its place among the target's notices for that occasion
	EndsAt  *time.Time      `json:"ends_at,omitempty"` // the end that it warns of

	To    string `json:"to"`
	Name  string `json:"name,omitempty"`
	Title string `json:"title"`
	Body  string `json:"body"`

	State  State  `json:"state"`
	Reason string `json:"reason,omitempty"` // why it has not been sent
}

// values are the fields of a row, as text.
type values map[string][]string

// mostValues bounds an array, as [postgres.Storable] does each value: a photo must not become a mail.
const mostValues = 100

// valuesOf returns the fields that the notices use.
func (s Scribe) valuesOf(row fields.Row) values {
	found := values{}
	for _, n := range s.Target.Notices {
		for _, name := range n.Fields() {
			texts := fields.Strings(row[name], func(value any) string { return postgres.Storable(fields.Text(value)) })
			if len(texts) > 0 {
				found[name] = texts[:min(len(texts), mostValues)]
			}
		}
	}
	return found
}

// rules returns the target's notices for one occasion.
func (s Scribe) rules(when config.Occasion) []config.Notice {
	return slices.DeleteFunc(slices.Clone(s.Target.Notices), func(n config.Notice) bool { return n.When != when })
}

func (s Scribe) compose(when config.Occasion, daysBefore int, t deliver.Turn) (letters []Letter) {
	for i, rule := range s.rules(when) {
		if rule.DaysBefore == daysBefore {
			letters = append(letters, s.letter(rule, i, t))
		}
	}
	return letters
}

func (s Scribe) letter(rule config.Notice, place int, t deliver.Turn) Letter {
	a, known := t.After, s.known(t)
	value := func(name string) string {
		switch name {
		case config.LastDay:
			return s.lastDay(t)
		case fields.State:
			return string(a.State)
		}
		return strings.Join(known[name], ", ")
	}
	l := Letter{
		Target: s.Target.Name, Subject: a.Subject, Login: a.Login, When: rule.When, Rule: place, State: New,
		To: rule.Address.Expand(value), Name: oneLine(rule.Name.Expand(value)), Title: oneLine(rule.Subject.Expand(value)), Body: rule.Body.Expand(value),
	}
	if rule.When == config.Ending {
		l.EndsAt = &a.GraceEnds
	}
	if i := slices.IndexFunc(rule.Address.Fields(), func(name string) bool { return value(name) == "" }); i >= 0 {
		l.To, l.State, l.Reason = "", Dropped, "there is no address, since "+rule.Address.Fields()[i]+" is empty"
	} else if !config.IsAddress(l.To) {
		l.State, l.Reason = Failed, fmt.Sprintf("%q is not one address; correct %s in the source, then run varco mail retry",
			terminal.Clip(l.To, terminal.MaxQuoted), strings.Join(rule.Address.Fields(), " or "))
	}
	return l
}

// lastDay returns the last day on which the account works or worked, or nothing if it has no end.
func (s Scribe) lastDay(t deliver.Turn) string {
	end := t.After.GraceEnds
	if t.After.State.Removed() && (end.IsZero() || end.After(t.Now)) { // DISABLE_FLG did not wait for it
		end = t.Now
	}
	if end.IsZero() {
		return ""
	}
	return fields.LastDay(end, s.Target.Zone)
}

// mostHeader keeps a header's line within what mail servers take, even when it is encoded.
const mostHeader = 200

// oneLine makes text fit for a header, where a reader would decode what begins with =?.
func oneLine(text string) string {
	words := strings.FieldsFunc(text, func(r rune) bool { return unicode.IsSpace(r) || unicode.IsControl(r) })
	line := []rune(strings.ReplaceAll(strings.Join(words, " "), "=?", "= ?"))
	if len(line) > mostHeader {
		line = append(line[:mostHeader-1], '…')
	}
	return string(line)
}

// newMessageID names the sender's domain, and not this machine.
func newMessageID(m *config.Mail) string {
	return strings.ToLower(rand.Text()) + m.From.Address[strings.LastIndex(m.From.Address, "@"):]
}

// known returns the person's fields: the row's, or else those that were remembered.
func (s Scribe) known(t deliver.Turn) values {
	if t.Row == nil {
		return recall(t.After.Notes).Fields
	}
	return s.valuesOf(t.Row)
}
