package scim

import (
	"context"
	"io"
	"slices"
	"strings"

	"varco/shared/connector/record"
	"varco/shared/deliver"
	"varco/shared/secrets"
)

// Describe gives each operation a line.
func (s *session) Describe(_ context.Context, w io.Writer, jobs []*deliver.Job) error {
	return record.Describe(w, s.target.Name, jobs, func(j *deliver.Job) (lines []string) {
		ch := changeOf(j)
		if ch.create != nil {
			lines = append(lines, "a new user: "+asJSON(ch.create))
		} else {
			lines = append(lines, ch.user.String())
		}
		operations := slices.Clone(ch.operations)
		if ch.activate != nil {
			operations = append(operations, *ch.activate)
		}
		for _, o := range operations {
			lines = append(lines, strings.TrimSuffix(o.Op+" "+o.Path+": "+asJSON(o.Value), ": null"))
		}
		if ch.password != nil {
			lines = append(lines, password+": "+secrets.Redacted)
		}
		for _, name := range ch.join {
			lines = append(lines, "join "+asJSON(name))
		}
		for _, g := range ch.leave {
			lines = append(lines, "leave "+asJSON(g.name))
		}
		return lines
	})
}
