package ldap

import (
	"context"

	"varco/shared/connector/ldap/internal/plan"
	"varco/shared/deliver"
	"varco/shared/fields"
)

var (
	_ deliver.Grouper      = (*connector)(nil)
	_ deliver.GroupChecker = (*session)(nil)
	_ deliver.Member       = (*plan.Writes)(nil)
)

// GroupKey implements [deliver.Grouper].
func (c *connector) GroupKey(name string) (string, error) {
	g, err := c.settings.ManagedGroup(name)
	return g.Key, err
}

// GroupKeys implements [deliver.Grouper].
func (c *connector) GroupKeys(row fields.Row, groupRows []fields.Row) (keys []string) {
	groups, _ := c.settings.GroupsIn(row, groupRows) // the worker warns of the others
	for _, g := range groups {
		keys = append(keys, g.Key)
	}
	return keys
}

// CheckGroup implements [deliver.GroupChecker].
func (s *session) CheckGroup(ctx context.Context, name string) error {
	wanted, wrong := s.dir.mapping.ManagedGroup(name)
	if wrong == nil {
		found, err := s.dir.group(ctx, wanted.Name)
		if err != nil {
			return err
		}
		wrong = plan.Unjoinable(s.dir.mapping, wanted, found)
	}
	if wrong != nil {
		return &deliver.Fault{Kind: deliver.Wrong, Err: wrong}
	}
	return nil
}
