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
	m := s.dir.mapping
	wanted, err := m.ManagedGroup(name)
	if err != nil {
		return deliver.Wrong.Errorf("%w", err)
	}
	found, err := s.dir.group(ctx, wanted.Name)
	if err != nil {
		return err
	} else if err := plan.Unjoinable(m, wanted, found); err != nil {
		return deliver.Wrong.Errorf("%w", err)
	} else if !found.Missing {
		return nil
	} else if err := m.CannotCreate(wanted); err != nil {
		return deliver.Wrong.Errorf("%w", err)
	}
	exists, err := s.dir.exists(ctx, wanted.Name[1:])
	if err == nil && !exists {
		return deliver.Wrong.Errorf("neither %s nor its container exists; correct the name, or create them", wanted.Name)
	}
	return err
}
