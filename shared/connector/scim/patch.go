package scim

import (
	"maps"
	"slices"
	"strings"

	"varco/shared/difference"
	"varco/shared/internal/sift"
)

// An assignment is what one path is to hold. With no values, it is cleared.
type assignment struct {
	path
	values []any
}

// An operation is one of a PATCH.
type operation struct {
	Op    string `json:"op"`
	Path  string `json:"path"`
	Value any    `json:"value,omitempty"`
}

func patchOf(operations []operation) resource {
	return resource{"schemas": []string{patchSchema}, "Operations": operations}
}

func (a assignment) texts() (texts []string) {
	for _, value := range a.values {
		texts = append(texts, asText(value))
	}
	return texts
}

// isHeld reports whether r has the values already, in any order. Services put e-mail addresses in lower case.
func (a assignment) isHeld(r resource) bool {
	have, want := a.read(r), a.texts()
	if a.valueType == "boolean" && slices.Equal(want, []string{"false"}) && len(have) == 0 {
		return true
	} else if a.list() == "emails" {
		have, want = strings.Split(fold(strings.Join(have, "\x00")), "\x00"), strings.Split(fold(strings.Join(want, "\x00")), "\x00")
	}
	return slices.Equal(slices.Sorted(slices.Values(have)), slices.Sorted(slices.Values(want)))
}

// whole returns the assignment's value as its attribute has it, if it has no selector.
func (a assignment) whole() any {
	if !a.many {
		return a.values[0]
	} else if a.sub == "" {
		return a.values
	}
	elements := make([]any, len(a.values))
	for i, value := range a.values {
		elements[i] = resource{a.sub: value}
	}
	return elements
}

// An element is the assignments that are to one element of a list, or one alone that is to none.
type element []assignment

func elementsOf(assignments []assignment) (all []element) {
	for _, a := range assignments {
		i := slices.IndexFunc(all, func(e element) bool {
			return a.selector != selector{} && strings.EqualFold(e[0].element(), a.element())
		})
		if i < 0 {
			i, all = len(all), append(all, nil)
		}
		all[i] = append(all[i], a)
	}
	return all
}

func (e element) isSelected() bool { return e[0].selector != selector{} }

// over returns what the element is when its assignments are made to old, or nil if nothing that matters is left.
func (e element) over(old resource) resource {
	made := resource{}
	maps.Copy(made, old)
	for _, a := range e {
		maps.DeleteFunc(made, func(name string, _ any) bool { return strings.EqualFold(name, a.sub) })
		if len(a.values) > 0 {
			made[a.sub] = a.values[0]
		} else if a.sub == "value" {
			return nil
		}
	}
	if by := e[0].selector; made.get(by.name) == nil {
		made[by.name] = by.value
	}
	for name, value := range made {
		if value != nil && !slices.Contains([]string{"type", "primary", fold(e[0].selector.name)}, fold(name)) {
			return made
		}
	}
	return nil
}

// newUser returns one that has the assignments' values.
func newUser(assignments []assignment) resource {
	made, schemas := resource{}, []string{userSchema}
	for _, e := range elementsOf(assignments) {
		a, in := e[0], made
		if e.isSelected() && e.over(nil) == nil || !e.isSelected() && len(a.values) == 0 {
			continue
		} else if a.schema != "" {
			if in = made.child(a.schema); !slices.Contains(schemas, a.schema) {
				schemas = append(schemas, a.schema)
			}
		}
		switch {
		case e.isSelected():
			in[a.attribute] = append(asList(in[a.attribute]), e.over(nil))
		case a.many || a.sub == "":
			in[a.attribute] = a.whole()
		default:
			in.child(a.attribute)[a.sub] = a.whole()
		}
	}
	made["schemas"] = schemas
	return made
}

// patch returns what makes have hold the assignments, and leaves the rest of it alone.
func (s *settings) patch(have resource, assignments []assignment) (operations []operation, differences []difference.Difference) {
	for _, e := range elementsOf(assignments) {
		differing := sift.Where(e, func(a assignment) bool { return !a.isHeld(have) })
		if len(differing) == 0 {
			continue
		}
		var more []operation
		switch a := e[0]; {
		case e.isSelected():
			more = s.patchElement(have, e, differing)
		case len(a.values) == 0 && (a.many || a.sub == "value"):
			more = []operation{{"remove", a.list(), nil}}
		case len(a.values) == 0:
			more = []operation{{"remove", a.String(), nil}}
		case a.many:
			more = []operation{{"replace", a.list(), a.whole()}}
		default:
			more = []operation{{"replace", a.String(), a.whole()}}
		}
		for _, a := range differing {
			if len(more) > 0 {
				differences = append(differences, difference.OfAttribute(a.String(), a.read(have), a.texts()))
			}
		}
		operations = append(operations, more...)
	}
	return operations, differences
}

// patchElement names an element only while there is exactly one: a path that matches none is refused, even in an add.
func (s *settings) patchElement(have resource, e, differing element) (operations []operation) {
	first, matching := e[0], e[0].elements(have)
	var old resource
	if len(matching) > 0 {
		old = asResource(matching[0])
	}
	switch made := e.over(old); {
	case made == nil && old == nil:
		return nil
	case made == nil && s.aws:
		return []operation{{"remove", first.list(), nil}}
	case made == nil:
		return []operation{{"remove", first.element(), nil}}
	case s.aws: // whose lists have one element, of whatever type
		return []operation{{"replace", first.list(), []any{made}}}
	case old == nil:
		return []operation{{"add", first.list(), []any{made}}}
	case len(matching) > 1:
		return []operation{{"remove", first.element(), nil}, {"add", first.list(), []any{made}}}
	}
	for _, a := range differing {
		if len(a.values) == 0 {
			operations = append(operations, operation{"remove", a.String(), nil})
		} else {
			operations = append(operations, operation{"replace", a.String(), a.values[0]})
		}
	}
	return operations
}
