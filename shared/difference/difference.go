// Package difference says what a plan would write, and sums up many plans, in
// words that hold for every kind of target.
package difference

import (
	"cmp"
	"fmt"
	"strconv"
	"strings"
	"unicode/utf8"
)

// A Kind is a way in which an account would change.
type Kind string

// The kinds. The first four are also what the history calls them.
const (
	Deleted   Kind = "deleted"
	Disabled  Kind = "disabled"
	Enabled   Kind = "enabled"
	Created   Kind = "created"
	Adopted   Kind = "adopted"   // an entry that is there already would become the subject's
	Duplicate Kind = "duplicate" // would be deleted
	Linked    Kind = "linked"    // an entry would follow the main one
	Password  Kind = "password"
	Renamed   Kind = "renamed" // or moved
	Cleared   Kind = "cleared"
	Changed   Kind = "changed"
	Left      Kind = "left"
	Joined    Kind = "joined"
)

// A Difference is one part of a plan. It never holds a password.
type Difference struct {
	Kind Kind     `json:"kind"`
	Name string   `json:"name,omitempty"` // of the attribute or the group
	Old  []string `json:"old,omitempty"`
	New  []string `json:"new,omitempty"`
	// Because is what the view says of the account's life, beside a kind that follows from that.
	Because string `json:"because,omitempty"`
}

// OfAttribute returns the difference of an attribute that would get other values, or none.
func OfAttribute(name string, old, next []string) Difference {
	d := Difference{Kind: Changed, Name: name, Old: Shown(old), New: Shown(next)}
	if len(next) == 0 {
		d.Kind = Cleared
	}
	return d
}

const mostValues, mostCharacters = 10, 200

// Shown returns values as a person can read them: no bytes, and not too many or too long.
func Shown(values []string) (shown []string) {
	for i, value := range values {
		switch {
		case i == mostValues:
			return append(shown, fmt.Sprintf("(and %d more)", len(values)-i))
		case !utf8.ValidString(value) || strings.ContainsRune(value, 0):
			value = fmt.Sprintf("(%d bytes)", len(value))
		case utf8.RuneCountInString(value) > mostCharacters:
			value = string([]rune(value)[:mostCharacters]) + "…"
		}
		shown = append(shown, value)
	}
	return shown
}

// Quote writes values on one line.
func Quote(values []string) string {
	quoted := make([]string, len(values))
	for i, value := range values {
		quoted[i] = strconv.Quote(value)
	}
	return cmp.Or(strings.Join(quoted, ", "), "nothing")
}

func (d Difference) String() string {
	switch d.Kind {
	case Duplicate:
		return "duplicate " + Quote(d.Old) + " deleted"
	case Linked:
		return "linked entry " + Quote(d.Old) + " follows"
	case Password:
		return "new " + d.Name
	case Renamed:
		return "renamed: " + Quote(d.Old) + " → " + Quote(d.New)
	case Cleared, Changed:
		return d.Name + ": " + Quote(d.Old) + " → " + Quote(d.New)
	case Left:
		return "leaves " + d.Name
	case Joined:
		return "joins " + d.Name
	}
	if d.Because != "" {
		return string(d.Kind) + " (" + d.Because + ")"
	}
	return string(d.Kind)
}
