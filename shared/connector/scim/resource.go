package scim

import (
	"encoding/json"
	"strconv"
	"strings"

	"varco/shared/fields"
)

// A resource is a JSON object of the service's, whose names may come in any letter case.
type resource map[string]any

func (r resource) get(name string) any {
	if value, ok := r[name]; ok {
		return value
	}
	for key, value := range r {
		if strings.EqualFold(key, name) {
			return value
		}
	}
	return nil
}

func (r resource) text(name string) string { return asText(r.get(name)) }

// child returns the object of that name, which it makes if need be.
func (r resource) child(name string) resource {
	if r[name] == nil {
		r[name] = resource{}
	}
	return asResource(r[name])
}

func asResource(value any) resource {
	if r, ok := value.(resource); ok {
		return r
	}
	r, _ := value.(map[string]any)
	return r
}

func asList(value any) []any {
	if list, ok := value.([]any); ok || value == nil {
		return list
	}
	return []any{value}
}

func asText(value any) string {
	switch v := value.(type) {
	case string:
		return v
	case json.Number: // 1.50 is the 1.5 that was sent
		if n, err := v.Float64(); err == nil && strings.ContainsAny(v.String(), ".eE") {
			return asText(n)
		}
	case float64:
		return strconv.FormatFloat(v, 'f', -1, 64)
	}
	return fields.Text(value)
}

// fold gives names that the service takes for the same one key.
func fold(name string) string { return strings.ToLower(fields.Text(name)) }

// A user is what the connector keeps of one. A survey holds everybody's.
type user struct {
	id, key, name    string // its id, externalId and userName
	display          string
	inactive, silent bool   // the service says that it is not active; or says nothing of that
	mapped           string // the attributes that the settings name, as JSON
}

func (s *settings) userOf(r resource) *user {
	mapped := resource{}
	for _, p := range s.paths {
		if p.schema == "" {
			mapped[p.attribute] = r.get(p.attribute)
		} else {
			mapped[p.schema] = r.get(p.schema)
		}
	}
	delete(mapped, password)
	return &user{
		id: r.text("id"), key: r.text(externalID), name: r.text(userName), display: r.text(displayName),
		inactive: isInactive(r), silent: r.get(active) == nil, mapped: asJSON(mapped),
	}
}

func isInactive(r resource) bool { return strings.EqualFold(r.text(active), "false") }

func (u *user) attributes() (r resource) {
	_ = decode([]byte(u.mapped), &r) // our own
	return r
}

func (u *user) String() string { return "the user " + asJSON(u.name) }

// decode keeps long numbers whole, as some services' ids are.
func decode(body []byte, into any) error {
	decoder := json.NewDecoder(strings.NewReader(string(body)))
	decoder.UseNumber()
	return decoder.Decode(into)
}
