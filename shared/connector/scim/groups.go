package scim

import (
	"context"
	"fmt"
	"net/http"
	"slices"
	"strings"

	"varco/shared/config"
	"varco/shared/fields"
)

// managedGroups are the keys of their names. One that ends in * is a prefix.
type managedGroups []string

func readGroups(t *config.Target) (managed managedGroups) {
	const names, view, where = "SCIM_GROUPS", "SCIM_GROUPS_SQL_VIEW", "SCIM_GROUPS_SQL_WHERE"
	s := t.Settings
	for name := range strings.SplitSeq(s.String(names), "|") {
		if strings.Contains(strings.TrimSuffix(fold(name), "*"), "*") {
			s.Errorf(names, "has %q; a * may stand only at the end of a name", strings.TrimSpace(name))
		} else if fold(name) != "" {
			managed = append(managed, fold(name))
		}
	}
	if hasView, hasWhere := s.Has(view), s.Has(where); hasView || hasWhere {
		s.Require(view, "name the view that has each person's groups, in a column NAME")
		s.Require(names, "list the groups that Varco may change, as in Staff|CDS_*")
		t.ReadGroups(names, "NAME")
	} else if managed != nil {
		s.Warnf(names, "is set without %s, so people are taken out of these groups unless a grant gives them", view)
	}
	return managed
}

func (m managedGroups) include(key string) bool {
	return key != "" && slices.ContainsFunc(m, func(pattern string) bool {
		prefix, isPrefix := strings.CutSuffix(pattern, "*")
		return key == pattern || isPrefix && strings.HasPrefix(key, prefix)
	})
}

// GroupKey implements [deliver.Grouper].
func (s *settings) GroupKey(name string) (string, error) {
	if !s.groups.include(fold(name)) {
		return "", fmt.Errorf("%s is not among the groups that %s manages; add it to SCIM_GROUPS, or correct its name", asJSON(name), s.target.Name)
	}
	return fold(name), nil
}

// GroupKeys implements [deliver.Grouper].
func (s *settings) GroupKeys(_ fields.Row, rows []fields.Row) (keys []string) {
	for _, row := range rows {
		keys = append(keys, fold(fields.Text(row[s.target.GroupName])))
	}
	return keys
}

// A group is one of the service's. Several may have one name.
type group struct{ id, name string }

func groupOf(r resource) group { return group{r.text("id"), r.text(displayName)} }

func (g group) key() string { return fold(g.name) }

// groupsOf returns those that have the user: the managed ones, and perhaps others.
func (s *session) groupsOf(ctx context.Context, u *user) (found []group, _ error) {
	if roster, err := s.rosterIfNeeded(ctx); err != nil || roster != nil {
		return roster[u.id], err
	}
	found, err := s.holding(ctx, u.id)
	if s.aws && answered(err, http.StatusNotFound) { // the user has just gone, which its next request will show
		return nil, nil
	}
	return found, err
}

func (c *connector) holding(ctx context.Context, id string) ([]group, error) {
	return c.listGroups(ctx, equals(members+".value", id))
}

func (c *connector) listGroups(ctx context.Context, filter string) (found []group, _ error) {
	err := c.list(ctx, groups, filter, func(page []resource) error {
		for _, r := range page {
			found = append(found, groupOf(r))
		}
		return nil
	})
	return found, err
}

// rosterIfNeeded reads every group whole if the service cannot say which have one user.
// It may refuse that filter or, which is worse, ignore it and give them all.
func (s *session) rosterIfNeeded(ctx context.Context) (map[string][]group, error) {
	s.rosterMu.Lock()
	defer s.rosterMu.Unlock()
	if s.roster != nil || s.aws || s.filtersMembers.Load() {
		return s.roster, nil
	}
	found, err := s.holding(ctx, nobody)
	switch {
	case answered(err, http.StatusNotFound):
		s.filtersMembers.Store(true)
		return nil, nil
	case err != nil && !answered(err, http.StatusBadRequest, http.StatusNotImplemented):
		return nil, ofEverybody(err)
	}
	all, listErr := s.allGroups(ctx)
	if listErr == nil && err == nil && len(found) == 0 && len(all) > 0 { // with no group at all, the answer proves nothing
		s.filtersMembers.Store(true)
		return nil, nil
	} else if listErr != nil {
		return nil, listErr
	}
	err = s.readRoster(ctx, all)
	return s.roster, err
}

func (c *connector) allGroups(ctx context.Context) ([]group, error) {
	all, err := c.listGroups(ctx, "")
	return all, ofEverybody(err)
}

// readRoster reads the members of those among all that are managed.
func (s *session) readRoster(ctx context.Context, all []group) error {
	roster := map[string][]group{}
	for _, g := range all {
		if !s.groups.include(g.key()) {
			continue
		}
		ids, err := s.membersOf(ctx, g)
		if err != nil {
			return ofEverybody(err)
		}
		for _, id := range ids {
			roster[id] = append(roster[id], g)
		}
	}
	s.roster = roster
	return nil
}

// membersOf returns their ids. AWS reads every group back empty, and has to be asked for the users.
func (c *connector) membersOf(ctx context.Context, g group) (ids []string, _ error) {
	if !c.aws {
		return c.shownMembers(ctx, g)
	}
	err := c.list(ctx, users, equals("groups.value", g.id), func(page []resource) error {
		for _, r := range page {
			ids = append(ids, r.text("id"))
		}
		return nil
	})
	return ids, err
}

// shownMembers returns the ids that the group itself shows: none if it has gone.
func (c *connector) shownMembers(ctx context.Context, g group) (ids []string, _ error) {
	var r resource
	if err := c.get(ctx, request{endpoint: groups, id: g.id}, &r); answered(err, http.StatusNotFound) {
		return nil, nil
	} else if err != nil {
		return nil, err
	} else if r.text("id") != g.id {
		return nil, c.malformed(false)
	}
	return path{attribute: members, sub: "value"}.read(r), nil
}
