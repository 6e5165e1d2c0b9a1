package record

import (
	"fmt"
	"io"
	"slices"
	"strings"
	"unicode"

	"varco/shared/deliver"
	"varco/shared/difference"
)

// Describe writes each plan that has an action as LDIF comments, which an LDAP
// client that is given the output skips. lines says what would be written.
func Describe(w io.Writer, target string, jobs []*deliver.Job, lines func(*deliver.Job) []string) error {
	var text strings.Builder
	for _, j := range jobs {
		if j.Err != nil || j.Plan.Action == deliver.None {
			continue
		}
		heading := fmt.Sprintf("%s: subject %s would be %s", target, j.Subject, j.Plan.Action)
		for _, line := range slices.Concat([]string{heading}, lines(j), oldValues(j)) {
			text.WriteString("# " + OneLine(line) + "\n")
		}
		text.WriteString("\n")
	}
	_, err := io.WriteString(w, text.String())
	return err
}

func oldValues(j *deliver.Job) (lines []string) {
	for _, d := range j.Differences() {
		if d.Kind == difference.Changed || d.Kind == difference.Cleared {
			lines = append(lines, d.Name+" was: "+difference.Quote(d.Old))
		}
	}
	return lines
}

// OneLine replaces what would break a line, or steer a terminal, with spaces.
func OneLine(text string) string {
	return strings.Map(func(r rune) rune {
		if !unicode.IsGraphic(r) {
			return ' '
		}
		return r
	}, text)
}
