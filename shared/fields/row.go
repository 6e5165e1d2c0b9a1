// Package fields holds the rows of a view and the @FIELD@ templates that are
// filled from them.
package fields

import (
	"encoding/hex"
	"fmt"
	"strconv"
	"strings"
	"time"

	"golang.org/x/text/unicode/norm"
)

// State is the field that Varco adds to every row: the account's state.
const State = "VARCO_STATE"

// A Row maps upper-case column names to values. A value is nil, a string (also
// for numbers), a bool, a []byte, a [Date], a [time.Time] or a []any of values.
type Row map[string]any

// A Date is a day of the calendar, in no time zone. It holds midnight UTC.
type Date struct{ time.Time }

// DateOf returns the day that t's own clock shows.
func DateOf(t time.Time) Date {
	return Date{time.Date(t.Year(), t.Month(), t.Day(), 0, 0, 0, 0, time.UTC)}
}

// Start returns the first instant of the day in zone.
func (d Date) Start(zone *time.Location) time.Time {
	start := time.Date(d.Year(), d.Month(), d.Day(), 0, 0, 0, 0, zone)
	if start.Day() != d.Day() { // daylight saving skips midnight here
		return start.Add(time.Hour)
	}
	return start
}

// End returns 24:00 of the day in zone: the first instant that is not in it.
func (d Date) End(zone *time.Location) time.Time { return Date{d.AddDate(0, 0, 1)}.Start(zone) }

// LastDay writes the day in zone that end is the first instant after. It undoes [Date.End].
func LastDay(end time.Time, zone *time.Location) string {
	return end.Add(-time.Microsecond).In(zone).Format(time.DateOnly)
}

// Never reports whether t is one of the far dates, such as infinity or
// 9999-12-31, by which databases say "no end".
func Never(t time.Time) bool { return t.Year() >= 9999 }

// A Format writes one value that is not nil and not an array.
// The empty string means "no value".
type Format func(value any) string

// Text is the plain format: text trimmed and in NFC, bytes as they are, and
// ISO 8601 for dates and times.
func Text(value any) string {
	switch v := value.(type) {
	case nil:
		return ""
	case string:
		return norm.NFC.String(strings.TrimSpace(v))
	case []byte:
		return string(v)
	case bool:
		return strconv.FormatBool(v)
	case Date:
		return v.Format(time.DateOnly)
	case time.Time:
		return v.UTC().Format(time.RFC3339Nano)
	default:
		return fmt.Sprint(v)
	}
}

// Exact is the format of passwords: like [Text], but every character of a
// value that is not wholly blank is kept.
func Exact(value any) string {
	if text, ok := value.(string); ok && strings.TrimSpace(text) != "" {
		return text
	}
	return Text(value)
}

// Parameter returns value as PostgreSQL's input functions read it; nil is NULL.
func Parameter(value any) *string {
	var text string
	switch v := value.(type) {
	case nil:
		return nil
	case string:
		text = v
	case []byte:
		text = `\x` + hex.EncodeToString(v)
	case []any:
		quote := strings.NewReplacer(`\`, `\\`, `"`, `\"`)
		elements := make([]string, len(v))
		for i, element := range v {
			elements[i] = "NULL"
			if _, inner := element.([]any); inner {
				elements[i] = *Parameter(element)
			} else if p := Parameter(element); p != nil {
				elements[i] = `"` + quote.Replace(*p) + `"`
			}
		}
		text = "{" + strings.Join(elements, ",") + "}"
	default:
		text = Text(v)
	}
	return &text
}

// ParseBool reads the ways in which settings and flags say yes and no.
func ParseBool(text string) (value, ok bool) {
	switch strings.ToLower(strings.TrimSpace(text)) {
	case "1", "true", "yes", "y", "s", "si", "sì", "on":
		return true, true
	case "0", "false", "no", "n", "off":
		return false, true
	}
	return false, false
}
