package webservice

import (
	"cmp"
	"encoding/base64"
	"encoding/json"
	"encoding/xml"
	"errors"
	"io"
	"mime"
	"net/url"
	"slices"
	"strings"

	"varco/shared/config"
	"varco/shared/connector/record"
	"varco/shared/fields"
)

// format writes bytes as Base64, since a body is text.
func format(value any) string {
	if data, ok := value.([]byte); ok {
		return base64.StdEncoding.EncodeToString(data)
	}
	return fields.Text(value)
}

// A body is the form of the messages: Varco's own JSON, or the site's template.
type body struct {
	contentType string
	template    fields.Template
	escape      func(string) string
	fields      []string          // of the template, other than passwords
	passwords   map[string]string // the attribute that each password field of the template stands for
}

func readBody(t *config.Target) body {
	s := t.Settings
	b := body{contentType: cmp.Or(s.String("WS_CONTENT_TYPE"), "application/json"), template: fields.Parse(s.String("WS_BODY"))}
	kind, parameters, _ := mime.ParseMediaType(b.contentType)
	if charset := parameters["charset"]; charset != "" && !strings.EqualFold(charset, "utf-8") {
		s.Errorf("WS_CONTENT_TYPE", "names the charset %s, but Varco writes UTF-8; write charset=utf-8", charset)
	}
	switch {
	case kind == "application/json", strings.HasSuffix(kind, "+json"):
		// A bare x is no JSON, so this also finds a field outside quotes.
		if b.escape = escapeJSON; !b.template.IsZero() && !json.Valid([]byte(b.template.Expand(func(string) string { return "x" }))) {
			s.Errorf("WS_BODY", `is not JSON with each field inside quotes, as in {"name": "@COGNOME@"}; correct it, or set WS_CONTENT_TYPE`)
		}
	case b.template.IsZero():
		s.Errorf("WS_CONTENT_TYPE", "is not JSON, which is what Varco sends without WS_BODY; write the body there")
	case kind == "application/xml", kind == "text/xml", strings.HasSuffix(kind, "+xml"):
		if b.escape = escapeXML; !isSafeXML(b.template) {
			s.Errorf("WS_BODY", "is not well-formed XML with each field in an element's text or an attribute's value; a field cannot stand in a name, a comment or CDATA")
		}
	case kind == "application/x-www-form-urlencoded":
		b.escape = url.QueryEscape
	default:
		s.Errorf("WS_CONTENT_TYPE", "is %q, for which Varco cannot escape fields; use a JSON or XML type, or application/x-www-form-urlencoded", b.contentType)
	}
	if !b.template.IsZero() {
		b.readFields(t)
	} else if len(t.Attributes) == 0 {
		s.Report(t.Position.Errorf("has no attributes, so the service gets only subjects and states; add some").AsWarning())
	}
	return b
}

func (b *body) readFields(t *config.Target) {
	b.passwords = map[string]string{}
	used := b.template.Fields()
	for _, a := range t.Attributes {
		if own := a.Value.Fields(); a.IsPassword && len(own) == 1 && slices.Contains(used, own[0]) {
			b.passwords[own[0]] = a.Name
		} else {
			t.Settings.Report(a.Errorf("attribute %s is not sent, because WS_BODY takes the place of the attributes; remove it", a.Name).AsWarning())
		}
	}
	b.fields = slices.DeleteFunc(used, func(field string) bool { return b.passwords[field] != "" })
	t.Uses = append(t.Uses, config.Use{Position: t.Settings.At("WS_BODY"), By: "WS_BODY", Fields: b.fields})
	if t.Policy.Final != "" && !slices.Contains(b.fields, fields.State) {
		t.Settings.Warnf("WS_BODY", "has no @%s@, so the service never learns that somebody is %s; add it", fields.State, t.Policy.Final)
	}
}

func escapeJSON(text string) string {
	quoted, _ := json.Marshal(text)
	return string(quoted[1 : len(quoted)-1])
}

func escapeXML(text string) string {
	var escaped strings.Builder
	_ = xml.EscapeText(&escaped, []byte(text)) // a Builder takes everything
	return escaped.String()
}

// isSafeXML reports whether every field stands where a parser undoes its escapes.
func isSafeXML(template fields.Template) bool {
	const mark, escapedMark = "\uE001", "&#xE001;"
	missing := 0
	decoder := xml.NewDecoder(strings.NewReader(template.Expand(func(string) string {
		missing++
		return escapedMark
	})))
	for {
		token, err := decoder.Token()
		if err != nil {
			return errors.Is(err, io.EOF) && missing == 0
		}
		switch token := token.(type) {
		case xml.CharData:
			missing -= strings.Count(string(token), mark)
		case xml.StartElement:
			for _, attribute := range token.Attr {
				missing -= strings.Count(attribute.Value, mark)
			}
		}
	}
}

// render returns the body for one subject. passwords are by attribute.
func (s *settings) render(subject string, row fields.Row, event config.Event, passwords map[string]string) string {
	b := s.body
	if !b.template.IsZero() {
		return b.template.Expand(func(field string) string {
			if attribute, ok := b.passwords[field]; ok {
				return b.escape(passwords[attribute])
			}
			return b.escape(strings.Join(fields.Strings(row[field], format), ","))
		})
	}
	attributes := map[string]any{}
	for _, value := range s.mapping.Values(row, event) {
		attributes[value.Name] = jsonValue(value)
	}
	for name, password := range passwords {
		attributes[name] = password
	}
	text, _ := json.Marshal(struct { // of strings, which cannot fail
		Subject    string         `json:"subject"`
		State      string         `json:"state"`
		Attributes map[string]any `json:"attributes"`
	}{subject, fields.Text(row[fields.State]), attributes})
	return string(text)
}

// jsonValue is null for an attribute that is cleared.
func jsonValue(value record.Value) any {
	switch {
	case value.List:
		return append([]string{}, value.Texts...)
	case len(value.Texts) == 1:
		return value.Texts[0]
	}
	return value.Texts
}

// fields returns the fields that the bodies are made from, other than passwords.
func (s *settings) fields() []string {
	if s.body.template.IsZero() {
		return s.mapping.Fields()
	}
	return s.body.fields
}
