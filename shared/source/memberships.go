package source

import (
	"cmp"
	"context"
	"slices"

	"varco/shared/fields"
	"varco/shared/lifecycle"
)

// A Membership is what the views say of one person's groups.
type Membership struct {
	Subject string
	Row     fields.Row // with no more columns than decide the groups
	Groups  []fields.Row
}

// Memberships returns those of the subjects that are in the view, each taken to be in the state given.
// Whoever has a row that cannot be computed is left out.
func (v *View) Memberships(ctx context.Context, subjects []string, states map[string]lifecycle.State) (found []Membership, _ error) {
	err := v.Read(ctx, func(s *Snapshot) (err error) {
		found, err = s.memberships(ctx, subjects, states)
		return err
	})
	switch {
	case RowError(err) == nil || OfTheSchema(err):
		return found, err
	case len(subjects) == 1:
		return nil, nil
	}
	first, err := v.Memberships(ctx, subjects[:len(subjects)/2], states)
	if err != nil {
		return nil, err
	}
	second, err := v.Memberships(ctx, subjects[len(subjects)/2:], states)
	return append(first, second...), err
}

func (s *Snapshot) memberships(ctx context.Context, subjects []string, states map[string]lifecycle.State) (found []Membership, _ error) {
	needed := slices.Concat(s.target.GroupsWhere.Fields(), s.target.GroupColumns)
	columns := slices.DeleteFunc(slices.Clone(s.main.read), func(c column) bool { return c != s.key && !slices.Contains(needed, c.name) })
	among, possible := s.key.among(s.main.alias)
	keys := slices.DeleteFunc(slices.Clone(subjects), func(subject string) bool { return !possible(subject) })
	var rows []fields.Row
	err := s.each(ctx, "SELECT "+selectList(s.main.alias, columns)+s.from+" AND "+among, []any{keys}, columns, func(row fields.Row, _ []any) {
		subject, _ := row[s.key.name].(string)
		row[fields.State] = string(states[subject])
		rows, found = append(rows, row), append(found, Membership{Subject: subject, Row: row})
	})
	if err != nil || s.groupsProblem != nil {
		return nil, cmp.Or(err, s.groupsProblem)
	}
	groups, err := s.Groups(ctx, rows)
	for i := range found {
		found[i].Groups = groups[i]
	}
	return found, err
}
