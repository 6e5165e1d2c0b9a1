// Package record is what the web service and database connectors have in
// common: a flat record of named values for each subject.
package record

import (
	"slices"
	"strings"

	"varco/shared/config"
	"varco/shared/fields"
)

// A Mapping turns rows of the view into records.
type Mapping struct {
	Attributes []Attribute // in the settings' order
	// HoldsArray, if set, says in which attributes an empty array is a value.
	HoldsArray func(name string) bool

	format fields.Format
}

// An Attribute is all that the settings say about one name.
type Attribute struct {
	config.Position
	Name     string
	Password *config.Attribute // nil if it holds none

	rules []config.Attribute // those that give no password
}

// A Value is what an attribute is to hold. No texts means that it is cleared.
type Value struct {
	Name  string
	Texts []string
	List  bool // it is an array, however many texts there are
	// Array is the view's own array, where that is all that the attribute is made of.
	Array []any
}

// Configure reads the target's attributes, whose values format writes. A
// connector calls it after it has read its own settings.
func Configure(t *config.Target, format fields.Format) Mapping {
	m := Mapping{format: format}
	for i := range t.Attributes {
		rule := &t.Attributes[i]
		report := func(problem string) { t.Settings.Report(rule.Errorf("attribute %s %s", rule.Name, problem)) }
		at := slices.IndexFunc(m.Attributes, func(a Attribute) bool { return strings.EqualFold(a.Name, rule.Name) })
		if at < 0 {
			at, m.Attributes = len(m.Attributes), append(m.Attributes, Attribute{Position: rule.Position, Name: rule.Name})
		}
		a := &m.Attributes[at]
		taken := slices.ContainsFunc(a.rules, func(r config.Attribute) bool { return r.Event != config.OnDisable })
		switch {
		case rule.Class != "":
			report("has a class, which only a directory knows; remove it")
		case rule.IsPassword && rule.Scheme == nil:
			report("needs a password scheme, since this kind of target has no default; write for example password: BCRYPT/U8")
		case rule.IsPassword && taken, a.Password != nil && rule.Event != config.OnDisable:
			report("holds a password and is mapped twice; only event: disable may give it another value")
		}
		if rule.IsPassword {
			a.Password = rule
		} else {
			a.rules = append(a.rules, *rule)
		}
	}
	t.SettlePasswords("CLEARTEXT") // never used: a missing scheme was reported above
	return m
}

// Values returns the record for row, without passwords, at one of the events
// insert, update and disable. An attribute that is to be left alone is left out.
func (m Mapping) Values(row fields.Row, event config.Event) []Value {
	var values []Value
	for _, a := range m.Attributes {
		value, ok := m.value(a, row, config.Always, event)
		if event == config.OnDisable { // its rules override the others
			if value, ok = m.value(a, row, config.OnDisable); !ok {
				value, ok = m.value(a, row, config.Always, config.OnUpdate)
			}
		}
		if ok {
			values = append(values, value)
		}
	}
	return values
}

func (m Mapping) value(a Attribute, row fields.Row, events ...config.Event) (value Value, ok bool) {
	value.Name = a.Name
	rules := 0
	for _, rule := range a.rules {
		if !slices.Contains(events, rule.Event) {
			continue
		}
		ok, value.List = ok || rule.Clear || rule.List, value.List || rule.List
		if rules++; rules == 1 {
			value.Array = wholeArray(rule.Value, row)
		} else {
			value.Array = nil
		}
		for _, text := range rule.Value.Values(row, m.format) {
			if !slices.Contains(value.Texts, text) {
				value.Texts = append(value.Texts, text)
			}
		}
	}
	isArray := value.Array != nil && m.HoldsArray != nil && m.HoldsArray(a.Name)
	return value, ok || isArray || len(value.Texts) > 0
}

func wholeArray(template fields.Template, row fields.Row) []any {
	names := template.Fields()
	if len(names) != 1 || !strings.EqualFold(template.String(), "@"+names[0]+"@") {
		return nil
	}
	array, _ := row[names[0]].([]any)
	return array
}

// Overridden reports whether event: disable gives the attribute a value of its own.
func (a Attribute) Overridden() bool {
	return slices.ContainsFunc(a.rules, func(rule config.Attribute) bool { return rule.Event == config.OnDisable })
}

// ShowsState returns the part of the mapping that changes with the account's state.
func (m Mapping) ShowsState() Mapping {
	part := Mapping{format: m.format}
	for _, a := range m.Attributes {
		if !slices.Contains(a.fields(), fields.State) {
			a.rules = slices.DeleteFunc(slices.Clone(a.rules), func(rule config.Attribute) bool { return rule.Event != config.OnDisable })
		}
		if len(a.rules) > 0 {
			part.Attributes = append(part.Attributes, a)
		}
	}
	return part
}

// Fields returns the fields that [Mapping.Values] reads. None holds a password.
func (m Mapping) Fields() []string {
	var names []string
	for _, a := range m.Attributes {
		names = append(names, a.fields()...)
	}
	return names
}

func (a Attribute) fields() []string {
	var names []string
	for _, rule := range a.rules {
		names = append(names, rule.Value.Fields()...)
	}
	return names
}
