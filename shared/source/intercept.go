package source

import (
	"context"
	"fmt"
	"slices"
	"strings"
)

// InterceptEnds is [Snapshot.EndsOnly] for one subject of a view that calls a volatile
// function, which is the default kind. PostgreSQL computes such a column even if nobody
// asks for it, but only for rows that pass the conditions. So a condition notes the
// subject's dates in a setting and lets no row pass, and the result reads them from there.
//
// It may also meet rows that the view would have left out later. Those can only keep
// somebody in, since of several rows the mildest holds.
func (s *Snapshot) InterceptEnds(ctx context.Context, subject string) (*Snapshot, error) {
	var noted, restored []string
	for _, c := range s.main.read {
		if c == s.key || c.name == EndDate || c.name == DisableFlag || slices.Contains(s.ruleInput, c) {
			restored = append(restored, fmt.Sprintf("(varco_end ->> %d)::%s AS %s", len(noted), c.sqlType, c.quoted))
			noted = append(noted, s.main.alias+"."+c.quoted+"::text")
		}
	}
	among, _ := s.key.among(s.main.alias)
	note := fmt.Sprintf(`set_config('varco.ends', concat(current_setting('varco.ends', true), ',', json_build_array(%s)), true)`, strings.Join(noted, ", "))
	if _, err := s.tx.Exec(ctx, "SELECT"+s.from+" AND "+among+" AND CASE WHEN "+among+" THEN "+note+" IS NULL END", []string{subject}); err != nil {
		return nil, err
	}
	var met bool
	if err := s.tx.QueryRow(ctx, `SELECT coalesce(current_setting('varco.ends', true), '') <> ''`).Scan(&met); err != nil {
		return nil, err
	} else if !met { // the error was somebody else's, so this says nothing of whether they have left
		return nil, rowError{"its dates cannot be read"}
	}
	ends := s.EndsOnly()
	ends.standIn = fmt.Sprintf(` FROM (SELECT %s FROM json_array_elements(('[' || substr(current_setting('varco.ends'), 2) || ']')::json) varco_end) %s WHERE true`,
		strings.Join(restored, ", "), s.main.alias)
	return ends, nil
}
