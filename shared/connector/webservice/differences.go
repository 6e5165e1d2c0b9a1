package webservice

import (
	"slices"

	"varco/shared/config"
	"varco/shared/connector/record"
	"varco/shared/deliver"
	"varco/shared/difference"
	"varco/shared/fields"
)

var _ deliver.Differ = (*message)(nil)

// Differences compares the message with the last one that the service accepted.
func (m *message) Differences() (all []difference.Difference) {
	last := readMemo(m.before)
	if last.State == "" {
		return nil
	}
	before := m.settings.parts(last.acceptedFields().Row(last.State), record.Event(last.State))
	for _, part := range m.settings.parts(m.row, m.event) {
		var old []string
		if i := slices.IndexFunc(before, func(v record.Value) bool { return v.Name == part.Name }); i >= 0 {
			old = before[i].Texts
		}
		if !slices.Equal(old, part.Texts) {
			all = append(all, difference.OfAttribute(part.Name, old, part.Texts))
		}
	}
	for _, p := range m.passwords {
		if p.New {
			all = append(all, difference.Difference{Kind: difference.Password, Name: p.Name})
		}
	}
	return all
}

// parts returns what a body is made of: the attributes, or the template's fields.
func (s *settings) parts(row fields.Row, event config.Event) (parts []record.Value) {
	if s.body.template.IsZero() {
		parts = s.mapping.Values(row, event)
		if event != config.OnDisable { // which the action says
			parts = append(parts, record.Value{Name: "state", Texts: fields.Strings(row[fields.State], format)})
		}
		return parts
	}
	for _, name := range s.body.fields {
		parts = append(parts, record.Value{Name: name, Texts: fields.Strings(row[name], format)})
	}
	return parts
}
