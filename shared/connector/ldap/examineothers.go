package ldap

import (
	"context"
	"slices"

	"varco/shared/connector/ldap/internal/dialect"
	"varco/shared/connector/ldap/internal/plan"
	"varco/shared/connector/ldap/internal/syntax"
	"varco/shared/deliver"
	"varco/shared/internal/sift"
)

// examineOthers reads each entry but own that was found for the subject, unless Varco knows it to be somebody else's.
func (s *session) examineOthers(ctx context.Context, j *deliver.Job, own *syntax.Entry, account dialect.Account) (others []deliver.OtherEntry, _ error) {
	m := s.dir.mapping
	found, err := s.foundFor(ctx, j)
	if err != nil {
		return nil, err
	}
	entries := sift.Where(slices.Concat(found.Linked, found.Matches), func(e *syntax.Entry) bool {
		// Where accounts have flags, nothing without them logs in.
		return !e.In(own) && e.Name.Key() != s.dir.self && (m.Dialect.Flags == nil || m.IsPerson(e))
	})
	whose, err := s.owners.of(ctx, entries, nil)
	if err != nil {
		return nil, err
	}
	for i, e := range entries {
		if e.In(entries[:i]...) || whose.IsOthers(j.Subject, e.ID) {
			continue
		}
		account.DN = e.DN
		obstacles, err := m.Dialect.Obstacles(ctx, s.dir.server, account)
		if err != nil {
			return nil, searchFault(e.DN, err, m.Dialect)
		}
		others = append(others, deliver.OtherEntry{DN: e.DN, Linked: e.In(found.Linked...), Obstacles: obstacles})
	}
	return others, nil
}

// foundFor also searches where the plan has not: for a job that has none, and by a leaver's last login.
func (s *session) foundFor(ctx context.Context, j *deliver.Job) (_ plan.Found, err error) {
	m, l := s.dir.mapping, &lookup{}
	if writes, planned := j.Plan.Writes.(*plan.Writes); planned {
		l.wanted, l.found = writes.For.Wanted, writes.For.Found
	} else {
		l.known, _ = plan.Recall(j.Known.Link) // the plan tells of a damaged memo
		l.wanted = m.Render(j, l.known.Ending(), s.keys)
		r := &reader{dir: s.dir, mapping: m, owners: s.owners}
		if err := r.findMatches(ctx, []*lookup{l}); err != nil {
			return l.found, err
		}
	}
	if w := l.wanted; !w.InView {
		if filter := m.SearchFor(w.Subject, w.LastLogin); filter != "" {
			l.found.Matches, err = s.dir.under(ctx, m.SearchBase, filter, m.Attributes...)
		}
	}
	return l.found, err
}
