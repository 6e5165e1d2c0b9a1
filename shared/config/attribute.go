package config

import (
	"regexp"

	"varco/shared/fields"
	"varco/shared/password"
	"varco/shared/terminal"
)

// An Event restricts an attribute to one moment of an account's life.
type Event string

// The events. An attribute without one is written on insert and on update.
const (
	Always    Event = ""
	OnInsert  Event = "insert"
	OnUpdate  Event = "update"
	OnDisable Event = "disable"
)

// An Attribute is one row of a target's attribute table.
type Attribute struct {
	Position
	Name  string
	Value fields.Template
	Event Event
	Class string // an object class that the attribute needs
	Clear bool   // no value removes the attribute instead of leaving it alone
	Merge bool   // a directory keeps the values that Varco did not write
	List  bool   // a web service gets an array, however many values there are

	// IsPassword with a nil Scheme is "password: true": the connector's default.
	IsPassword bool
	Scheme     *password.Scheme
}

// attributeRows returns a target's table, or what fits the limit: connectors compare each row with each.
func attributeRows(target *Section) []*Section {
	rows := target.sections("attributes")
	if len(rows) <= maxAttributes {
		return rows
	}
	target.Errorf("attributes", "has more rows than the limit of %s; remove some", terminal.Number(maxAttributes))
	for _, row := range rows {
		row.Dismiss()
	}
	return rows[:maxAttributes]
}

func (t *Target) readAttribute(s *Section) {
	s.Require("name", "name the attribute to write")
	a := Attribute{
		Position: s.Position,
		Name:     s.String("name"),
		Value:    fields.Parse(s.String("value")),
		Event:    Event(s.Choice("event", string(OnInsert), string(OnUpdate), string(OnDisable))),
		Class:    s.String("class"),
		Clear:    s.Bool("clear", false),
		List:     s.Bool("list", false),
		Merge:    s.Bool("merge", false),
	}
	if !a.Clear {
		s.Require("value", `write a fixed value or a template such as "@COGNOME@"`)
	}
	if spec := s.String("password"); spec != "" {
		var isBool bool
		if a.IsPassword, isBool = fields.ParseBool(spec); !isBool {
			a.IsPassword = true
			if scheme, err := password.ParseScheme(spec); err != nil {
				s.Errorf("password", "of attribute %s: %v", a.Name, err)
			} else {
				a.Scheme = &scheme
			}
		}
	}
	switch {
	case a.IsPassword && a.Event == OnDisable:
		s.Errorf("password", "cannot go with event: disable; write a fixed value that no login can match")
	case a.List && t.Kind != KindWebService && t.Kind != "":
		s.Errorf("list", "is for a web service; here the target's own schema says how many values an attribute has")
	case a.List && a.IsPassword:
		s.Errorf("list", "cannot go with password, which is one value")
	case a.Merge && t.Kind != KindLDAP && t.Kind != "":
		s.Errorf("merge", "is for a directory, where others add values too")
	case a.Merge && a.IsPassword:
		s.Errorf("merge", "cannot go with password: the old one would go on working")
	case a.IsPassword && a.Clear:
		s.Errorf("clear", "cannot go with password: an empty column would lock the person out")
	}
	if a.Name != "" {
		t.Attributes = append(t.Attributes, a)
		use := Use{Position: s.Position, By: "attribute " + a.Name, Fields: a.Value.Fields(), OnInsert: a.Event == OnInsert, password: a.IsPassword}
		t.Uses = append(t.Uses, use)
	}
}

// PasswordFields returns the fields that hold a password.
func (t *Target) PasswordFields() []string {
	var names []string
	for _, a := range t.Attributes {
		if a.IsPassword {
			names = append(names, a.Value.Fields()...)
		}
	}
	return names
}

var passwordName = regexp.MustCompile(`PASSW|(^|_)PWD(_|$)`)

// NamesPassword reports whether a column's name suggests a password, which a view may have though no target is sent it.
func NamesPassword(column string) bool { return passwordName.MatchString(column) }

// SettlePasswords gives each "password: true" attribute the connector's default
// scheme. A connector calls it last.
func (t *Target) SettlePasswords(defaultScheme string) {
	if t.PasswordColumns == nil {
		t.PasswordColumns = t.PasswordFields()
	}
	for i := range t.Attributes {
		a := &t.Attributes[i]
		if !a.IsPassword {
			continue
		}
		if a.Scheme == nil {
			scheme, _ := password.ParseScheme(defaultScheme)
			a.Scheme = &scheme
		}
		if a.Scheme.NeedsRSAKey() {
			t.Settings.Require("LDAP_PASSWORD_RSA_KEY", "RSA-BASED needs the public key to encrypt to")
		}
		if t.Kind == KindSCIM { // where there is no choice of scheme, and the service does the hashing
			continue
		}
		for _, warning := range a.Scheme.Warnings(a.Name) {
			t.Settings.Report(a.Errorf("attribute %s: %s", a.Name, warning).AsWarning())
		}
	}
}

// passwordLeaks finds the settings that would show a password. A field that is
// a password for one target is one for all of them.
func (c *Config) passwordLeaks() (problems Problems) {
	secret := map[string]bool{}
	for _, t := range c.Targets {
		for _, field := range t.PasswordFields() {
			secret[field] = true
		}
	}
	for _, t := range c.Targets {
		for _, use := range t.Uses {
			for _, field := range use.Fields {
				if secret[field] && !use.Groups && !use.password && use.By != t.PurgeSQL.Setting {
					problems = append(problems, t.Errorf(use.Position, "%s uses @%s@, which holds a password and would show in plans and logs; only an attribute with password: may use it", use.By, field))
				}
			}
		}
	}
	return problems
}
