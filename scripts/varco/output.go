package main

import (
	"encoding/json"
	"fmt"
	"io"
	"slices"
	"strings"
	"text/tabwriter"
	"time"

	"varco/shared/fields"
	"varco/shared/terminal"
)

// printf prints a result. Texts and errors among args are data, and cannot act on the terminal.
func (a *app) printf(format string, args ...any) { terminal.Fprintf(a.stdout, format, args...) }

// warnf is [app.printf] for standard error, where data is only mentioned, and so may be clipped.
func (a *app) warnf(format string, args ...any) {
	brief := slices.Clone(args)
	for i, arg := range brief {
		switch arg.(type) {
		case string, error:
			brief[i] = terminal.Clip(fmt.Sprint(arg), terminal.MaxMessage)
		}
	}
	terminal.Fprintf(a.stderr, format, brief...)
}

// An excerpt is the first warnings of a kind that the input can make endless.
type excerpt struct {
	app   *app
	count int // with those that were left out
}

// admits counts one more, and reports whether there is room to print it.
func (e *excerpt) admits() bool {
	e.count++
	return e.count <= terminal.MaxItems
}

// close says how many were left out; what is their plural.
func (e *excerpt) close(what string) {
	if more := e.count - terminal.MaxItems; more > 0 {
		e.app.warnf("and %s more %s, past the limit of %d in one report\n", terminal.Number(more), what, terminal.MaxItems)
	}
}

// warnError prints an error that may have several lines.
func (a *app) warnError(err error) {
	prefix, lines := "varco: ", excerpt{app: a}
	for line := range strings.Lines(err.Error()) {
		if lines.admits() {
			a.warnf("%s%s\n", prefix, strings.TrimSuffix(line, "\n"))
		}
		prefix = ""
	}
	lines.close("lines")
}

func (a *app) printJSON(value any) error {
	encoder := json.NewEncoder(a.stdout)
	encoder.SetIndent("", "  ")
	encoder.SetEscapeHTML(false)
	return encoder.Encode(value)
}

// orEmpty makes a list that JSON shows as [] and never as null.
func orEmpty[S ~[]E, E any](list S) S {
	if list == nil {
		return S{}
	}
	return list
}

// A table aligns rows of data. Nothing is printed before Flush.
type table struct{ *tabwriter.Writer }

func newTable(w io.Writer, header ...any) table {
	t := table{tabwriter.NewWriter(w, 0, 0, 2, ' ', 0)}
	if len(header) > 0 {
		t.row(header...)
	}
	return t
}

func (t table) row(cells ...any) {
	texts := make([]string, len(cells))
	for i, cell := range cells {
		texts[i] = terminal.Inert(terminal.Clip(fmt.Sprint(cell), terminal.MaxMessage))
	}
	fmt.Fprintln(t, strings.Join(texts, "\t"))
}

// moment shows t to the minute in the site's zone.
func (s scope) moment(t time.Time) string {
	if t.IsZero() {
		return "never"
	}
	return t.In(s.Config.Zone).Format("2006-01-02 15:04")
}

// lastDay shows the day that end is the first instant after.
func (s scope) lastDay(end time.Time) string {
	return fields.LastDay(end, s.Config.Zone)
}
