package scim

import (
	"context"

	"varco/shared/ledger"
)

// An index has all the service's users.
type index struct {
	byID          map[string]*user
	byKey, byName map[string][]*user // folded
}

// Survey reads every user and every managed group, which takes a request for each hundred.
func (s *session) Survey(ctx context.Context) error {
	all := &index{map[string]*user{}, map[string][]*user{}, map[string][]*user{}}
	err := s.list(ctx, users, "", func(page []resource) error {
		for _, r := range page {
			u := s.userOf(r)
			key, name := fold(u.key), fold(u.name)
			all.byID[u.id], all.byKey[key], all.byName[name] = u, append(all.byKey[key], u), append(all.byName[name], u)
		}
		return nil
	})
	if err != nil {
		return ofEverybody(err)
	} else if s.everybody = all; len(s.groups) == 0 {
		return nil
	}
	listed, err := s.allGroups(ctx)
	if err != nil {
		return err
	}
	return s.readRoster(ctx, listed)
}

// Entries lists every user: a service has no containers.
func (s *session) Entries(ctx context.Context, page func([]ledger.Orphan) error) error {
	return ofEverybody(s.list(ctx, users, "", func(listed []resource) error {
		entries := make([]ledger.Orphan, len(listed))
		for i, r := range listed {
			entries[i] = ledger.NewOrphan(s.entryID(r.text("id")), r.text(userName))
		}
		return page(entries)
	}))
}
