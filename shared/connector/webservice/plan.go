package webservice

import (
	"cmp"
	"context"
	"crypto/rand"
	"crypto/sha256"
	"encoding/json"
	"fmt"
	"io"
	"slices"
	"strings"
	"time"

	"varco/shared/config"
	"varco/shared/connector/record"
	"varco/shared/deliver"
	"varco/shared/fields"
	"varco/shared/ledger"
	"varco/shared/lifecycle"
	"varco/shared/secrets"
)

// A memo stands in for reading the service, which cannot be asked what it has.
type memo struct {
	State  lifecycle.State `json:"state,omitempty"` // in the last message that it accepted
	Sum    string          `json:"sum,omitempty"`   // of that message, without its passwords
	Fields record.Memory   `json:"fields,omitempty"`
	// Sequence is that of the latest message, accepted or not.
	Sequence int64 `json:"sequence,omitempty"`

	// Unsure is the state in a later message, which the service may or may not have.
	Unsure lifecycle.State `json:"unsure,omitempty"`
	Key    string          `json:"key,omitempty"`     // that message's idempotency key
	KeyFor string          `json:"key_for,omitempty"` // and the sum of all that it held
	// Accepted has the fields of the last accepted message, while Fields has the later one's.
	Accepted record.Memory `json:"accepted,omitempty"`
}

func (m memo) acceptedFields() record.Memory {
	if m.Accepted != nil {
		return m.Accepted
	}
	return m.Fields
}

// sending returns the memo while a message is on its way. A retry keeps its key and its number.
func (m memo) sending(next memo, content string) memo {
	if m.State != "" {
		m.Accepted = m.acceptedFields()
	}
	if m.KeyFor != content || m.Key == "" {
		m.Key = "msg_" + rand.Text()
		// The clock carries the order across a deletion, after which nothing is remembered.
		m.Sequence = max(m.Sequence+1, time.Now().UnixMilli())
	}
	m.Unsure, m.KeyFor, m.Fields = next.State, content, next.Fields
	m.Sequence = cmp.Or(m.Sequence, time.Now().UnixMilli()) // a retry from before messages had one
	return m
}

func readMemo(link ledger.Link) (m memo) {
	_ = json.Unmarshal([]byte(link.Memo), &m) // empty for a new subject
	return m
}

func (m memo) in(link ledger.Link) ledger.Link {
	text, _ := json.Marshal(m)
	if link.Memo = string(text); link.Memo == "{}" {
		link.Memo = ""
	}
	return link
}

// had returns the state that the service must be taken to have, on the way to wanted.
func (m memo) had(wanted lifecycle.State) lifecycle.State {
	switch {
	case wanted.Removed() && m.State == "" && m.Unsure != "": // it may have made the record
		return lifecycle.Active
	case !wanted.Removed() && m.Unsure == lifecycle.Deleted: // it may have lost it
		return ""
	}
	return m.State
}

func sum(parts ...string) string {
	return fmt.Sprintf("%x", sha256.Sum256([]byte(strings.Join(parts, "\x00"))))[:32]
}

// A message is the connector's form of a plan.
type message struct {
	row          fields.Row
	event        config.Event
	passwords    []record.Password
	key          string
	sequence     int64
	follows      bool // a request that the service may still be working on
	settings     *settings
	onlyPassword bool        // nothing else calls for it
	before       ledger.Link // to remember if it is not sent
}

// Plan compares each subject with what was last sent, and asks the service nothing.
func (s *session) Plan(_ context.Context, jobs []*deliver.Job) error {
	for _, j := range jobs {
		s.plan(j)
	}
	return nil
}

func (s *session) plan(j *deliver.Job) {
	last := readMemo(j.Known.Link)
	action := record.Step(last.had(j.State), j.State)
	if action == deliver.None {
		j.Plan.Note = "never sent, and already " + string(j.State)
	}
	if action == deliver.None || j.Spare && record.Removal(action) != "" && !j.Blocked {
		return
	}
	if !s.body.template.IsZero() && !slices.Contains(s.body.fields, fields.State) {
		record.CannotBlock(j, "WS_BODY has no @"+fields.State+"@ to tell the service so; add it")
	}
	if last.State != "" {
		j.Plan.Match = fmt.Sprintf("the last message that %s accepted, in state %s", s.service.URL.Host, last.State)
	}

	next := memo{State: j.State, Fields: last.Fields, Sequence: last.Sequence}
	if j.Row != nil {
		next.Fields = s.mapping.Remember(j.Row, s.fields())
	}
	m := &message{row: next.Fields.Row(j.State), event: record.Event(j.State), before: j.Known.Link, settings: s.settings}
	j.Plan.Name = deliver.FullName(func(column string) string { return strings.Join(next.Fields[column], " ") })
	// The sum is of the body as the next look will make it, also for a new record.
	next.Sum = sum(s.render(j.Subject, m.row, m.event, nil))
	if action == deliver.Create {
		m.event = config.OnInsert
	}
	m.passwords = s.mapping.Passwords(s.keys, j, action == deliver.Create, func(a record.Attribute) bool {
		return j.Known.Passwords[strings.ToLower(a.Name)] == ""
	})
	j.Plan.Link.EntryID = record.EntryID(s.target.Name, j.Subject)
	if j.Plan.Link = next.in(j.Plan.Link); action == deliver.Delete {
		j.Plan.Link = ledger.Link{}
	}

	m.onlyPassword = next.Sum == last.Sum && last.Unsure == "" && !j.ForcePassword
	if m.onlyPassword && !slices.ContainsFunc(m.passwords, func(p record.Password) bool { return p.New }) {
		return
	}
	content := []string{next.Sum, string(m.event)}
	for _, p := range m.passwords {
		content = append(content, string(p.Fingerprint)) // keyed, unlike the sum
	}
	intent := last.sending(next, sum(content...))
	m.key, m.sequence, m.follows = intent.Key, intent.Sequence, last.Key != ""
	if next.Sequence = intent.Sequence; action != deliver.Delete {
		j.Plan.Link = next.in(j.Plan.Link)
	}
	j.Plan.Action, j.Plan.Removal, j.Plan.Intent, j.Plan.Writes = action, record.Removal(action), new(intent.in(j.Known.Link)), m
}

// Describe shows each body, with its passwords left out.
func (s *session) Describe(_ context.Context, w io.Writer, jobs []*deliver.Job) error {
	return record.Describe(w, s.target.Name, jobs, func(j *deliver.Job) []string {
		m := j.Plan.Writes.(*message)
		hidden := map[string]string{}
		for _, p := range m.passwords {
			hidden[p.Name] = secrets.Redacted
		}
		return strings.Split("POST to "+s.service.URL.Host+"\n"+s.render(j.Subject, m.row, m.event, hidden), "\n")
	})
}
