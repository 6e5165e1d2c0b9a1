package database

import (
	"encoding/json"
	"fmt"
	"slices"
	"strings"
	"time"

	"varco/shared/connector/record"
	"varco/shared/deliver"
	"varco/shared/fields"
)

// Values reach the database only as a JSON parameter, which jsonb_to_record
// turns into the columns' own types. Names come from its catalogue, quoted.

// A document is some of a row's values, by column.
type document map[string]any

func (s *session) document(subject string, values []record.Value) (document, error) {
	t := s.table
	d := document{t.key.name: subject}
	for _, value := range values {
		switch c := t.mapped[value.Name]; {
		case c.array && value.Array != nil:
			d[c.name] = s.arrayText(value.Array)
		case len(value.Texts) == 0:
			d[c.name] = nil
		case c.array:
			d[c.name] = s.arrayText(record.Elements(value.Texts))
		case len(value.Texts) > 1:
			return nil, deliver.Wrong.Errorf("attribute %s has %d values, and its column holds one; make the column an array, or let the view pick", value.Name, len(value.Texts))
		case c.kind != "json" && c.kind != "jsonb":
			d[c.name] = value.Texts[0]
		case json.Valid([]byte(value.Texts[0])):
			d[c.name] = json.RawMessage(value.Texts[0])
		default:
			return nil, deliver.Wrong.Errorf("attribute %s is not JSON, which its column needs; build it with to_jsonb in the view", value.Name)
		}
	}
	return d, nil
}

// arrayText writes an array as PostgreSQL reads it. From a JSON array, the elements of a jsonb[] would all be strings.
func (s *settings) arrayText(array []any) *string { return fields.Parameter(s.withLocalTimes(array)) }

func (s *settings) withLocalTimes(array []any) []any {
	elements := slices.Clone(array)
	for i, element := range elements {
		switch v := element.(type) {
		case time.Time:
			elements[i] = s.format(v)
		case []any:
			elements[i] = s.withLocalTimes(v)
		}
	}
	return elements
}

// wantedSQL is the column's value in the row w. One that cannot be NULL is cleared to its default.
func (c *column) wantedSQL() string {
	if c.notNull && c.constant != "" {
		return fmt.Sprintf("coalesce(w.%s, (%s)::%s)", c.quoted, c.constant, c.sqlType)
	}
	return "w." + c.quoted
}

func join(columns []*column, each func(*column) string) string {
	parts := make([]string, len(columns))
	for i, c := range columns {
		parts[i] = each(c)
	}
	return strings.Join(parts, ", ")
}

// wanted is the SQL that reads a document as the row w.
func wanted(source string, columns []*column) string {
	return fmt.Sprintf("jsonb_to_record(%s) AS w (%s)", source, join(columns, func(c *column) string { return c.quoted + " " + c.sqlType }))
}

// compareSQL gives a [comparison] for each document in $1. The server compares,
// after it has converted: 1.50 is 1.5 there, and no password comes back.
func (t *table) compareSQL(columns, secret []*column) string {
	same := func(c *column) string {
		return fmt.Sprintf("t.%s::text IS NOT DISTINCT FROM %s::text", c.quoted, c.wantedSQL())
	}
	old := func(c *column) string {
		if slices.Contains(secret, c) {
			return "NULL"
		}
		return fmt.Sprintf("CASE WHEN NOT (%s) THEN left(t.%s::text, 300) END", same(c), c.quoted)
	}
	return fmt.Sprintf(`SELECT coalesce(t.%[1]s, w.%[1]s)::text, t.%[1]s IS NOT NULL, ARRAY[%[2]s]::boolean[], ARRAY[%[3]s]::boolean[], ARRAY[%[6]s]::text[]
		FROM jsonb_array_elements($1) WITH ORDINALITY AS e (document, n) CROSS JOIN %[4]s LEFT JOIN %[5]s t ON t.%[1]s = w.%[1]s ORDER BY e.n`,
		t.key.quoted,
		join(columns, same),
		join(columns, func(c *column) string { return "t." + c.quoted + " IS NULL" }),
		wanted("e.document", append([]*column{t.key}, columns...)), t.sql, join(columns, old))
}

// writeSQL makes one row's change from the document in $1. It affects no row if
// the table is not as it was read.
func (t *table) writeSQL(action deliver.Action, values []record.Value, resets []string) string {
	columns := []*column{t.key}
	var sets []string
	for _, value := range values {
		c := t.mapped[value.Name]
		columns, sets = append(columns, c), append(sets, c.quoted+" = "+c.wantedSQL())
	}
	for _, name := range resets {
		sets = append(sets, t.mapped[name].quoted+" = DEFAULT")
	}
	from, match := wanted("$1", columns), fmt.Sprintf("t.%s = w.%[1]s", t.key.quoted)
	switch action {
	case deliver.Create:
		return fmt.Sprintf("INSERT INTO %s (%s) OVERRIDING SYSTEM VALUE SELECT %s FROM %s ON CONFLICT (%s) DO NOTHING",
			t.sql, join(columns, func(c *column) string { return c.quoted }), join(columns, (*column).wantedSQL), from, t.key.quoted)
	case deliver.Delete:
		return fmt.Sprintf("DELETE FROM %s t USING %s WHERE %s", t.sql, from, match)
	}
	return fmt.Sprintf("UPDATE %s t SET %s FROM %s WHERE %s", t.sql, strings.Join(sets, ", "), from, match)
}
