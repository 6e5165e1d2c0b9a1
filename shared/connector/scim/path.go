package scim

import (
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"regexp"
	"slices"
	"strconv"
	"strings"

	"varco/shared/config"
	"varco/shared/fields"
)

// A path is a place in a user: name.familyName, emails[type eq "work"].value, or one after an extension's URN.
type path struct {
	schema         string // empty for the core
	attribute, sub string
	selector       selector

	valueType string // as in a [definition]
	many      bool   // the attribute is a list
}

// A selector chooses the elements of a list in which name has a value, which is a string or a bool.
type selector struct {
	name  string
	value any
}

var pathSyntax = regexp.MustCompile(`^(?i)(?:(urn:[^\[\]\s"]+):)?([a-z][\w-]*)(?:\[\s*([a-z][\w-]*)\s+eq\s+(".*"|true|false)\s*\])?(?:\.([a-z][\w-]*))?$`)

func parsePath(text string) (path, error) {
	parts := pathSyntax.FindStringSubmatch(text)
	if parts == nil {
		return path{}, errors.New(`is no SCIM path; write one such as name.givenName or emails[type eq "work"].value`)
	}
	p := path{schema: parts[1], attribute: parts[2], selector: selector{name: parts[3]}, sub: parts[5]}
	if strings.EqualFold(p.schema, userSchema) {
		p.schema = ""
	} else if strings.EqualFold(p.schema, enterpriseSchema) {
		p.schema = enterpriseSchema
	}
	if p.selector.name != "" && json.Unmarshal([]byte(parts[4]), &p.selector.value) != nil {
		return path{}, errors.New(`has a filter whose value is not one JSON string; put \ before a quote or a backslash`)
	}
	return p, nil
}

func (p path) isCustom() bool { return standardSchemas[p.schema] == nil }

// resolve returns the path as its schema spells it, and with its type.
func (p path) resolve(schema []definition) (path, error) {
	d, err := define(p.attribute, schema)
	if err != nil {
		if _, other := define(p.attribute, standardSchemas[enterpriseSchema]); other == nil && p.schema == "" {
			err = fmt.Errorf("is of the enterprise extension; write %s:%s", enterpriseSchema, p.attribute)
		}
		return p, err
	}
	p.attribute, p.valueType, p.many = d.Name, d.Type, d.MultiValued
	selects := p.selector != selector{}
	switch {
	case d.Mutability == "readOnly":
		return p, errors.New("is the service's to write; remove it")
	case len(d.SubAttributes) == 0 && (selects || p.sub != ""):
		return p, fmt.Errorf("has no parts; write %s alone", d.Name)
	case len(d.SubAttributes) == 0:
		return p, nil
	case selects && !p.many:
		return p, errors.New("is no list; remove the filter")
	case selects:
		by, err := define(p.selector.name, d.SubAttributes)
		if p.selector.name = by.Name; err != nil {
			return p, err
		}
	}
	sub, err := define(cmp.Or(p.sub, "value"), d.SubAttributes)
	switch {
	case err != nil && p.sub == "":
		return p, fmt.Errorf("has parts; name one, as in %s.%s", p.element(), d.SubAttributes[0].Name)
	case err == nil && p.many && !selects && sub.Name != "value":
		return p, fmt.Errorf(`is in a list; say in which element, as in %s[type eq "work"].%s`, d.Name, sub.Name)
	case err == nil && sub.Name == p.selector.name:
		return p, errors.New("is what its own filter sets; remove it")
	}
	p.sub, p.valueType = sub.Name, sub.Type
	return p, err
}

func define(name string, among []definition) (definition, error) {
	var names []string
	for _, d := range among {
		if names = append(names, d.Name); strings.EqualFold(d.Name, name) {
			return d, nil
		}
	}
	return definition{}, fmt.Errorf("is unknown: the schema has no %s%s", name, cmp.Or(config.Suggest(name, names), "; see docs/scim.md#attributes"))
}

// list is the path of the whole attribute, and element that of what its selector chooses.
func (p path) list() string {
	if p.schema == "" {
		return p.attribute
	}
	return p.schema + ":" + p.attribute
}

func (p path) element() string {
	if p.selector == (selector{}) {
		return p.list()
	}
	return p.list() + "[" + equals(p.selector.name, p.selector.value) + "]"
}

func (p path) String() string {
	if p.sub == "" {
		return p.element()
	}
	return p.element() + "." + p.sub
}

// equals returns a filter. The value goes as JSON, so no quote or backslash in it is syntax.
func equals(attribute string, value any) string { return attribute + " eq " + asJSON(value) }

func asJSON(value any) string {
	var text strings.Builder
	encoder := json.NewEncoder(&text)
	encoder.SetEscapeHTML(false) // not every service undoes that in a filter
	_ = encoder.Encode(value)    // made of strings, numbers, maps and slices
	return strings.TrimSpace(text.String())
}

// elements returns what the path's attribute has in r, as far as its selector chooses that.
func (p path) elements(r resource) []any {
	if p.schema != "" {
		r = asResource(r.get(p.schema))
	}
	all := asList(r.get(p.attribute))
	if p.selector == (selector{}) {
		return all
	}
	return slices.DeleteFunc(slices.Clone(all), func(element any) bool {
		return !strings.EqualFold(asResource(element).text(p.selector.name), asText(p.selector.value))
	})
}

// read returns the values that r has at the path.
func (p path) read(r resource) (texts []string) {
	for _, element := range p.elements(r) {
		if p.sub != "" {
			element = asResource(element).get(p.sub)
		}
		if text := asText(element); text != "" {
			texts = append(texts, text)
		}
	}
	return texts
}

// value returns text as the attribute's type has it.
func (p path) value(text string) (any, error) {
	switch p.valueType {
	case "boolean":
		if is, ok := fields.ParseBool(text); ok {
			return is, nil
		}
		return nil, errors.New("is not yes or no")
	case "integer":
		n, err := strconv.ParseInt(text, 10, 64)
		if err != nil {
			return nil, errors.New("is not a whole number")
		}
		return n, nil
	case "decimal":
		var n float64
		if json.Unmarshal([]byte(text), &n) != nil {
			return nil, errors.New("is not a number")
		}
		return n, nil
	}
	return text, nil
}
