package ldap

import (
	"context"
	"hash/maphash"
	"maps"
	"slices"
	"strings"

	"varco/shared/connector/ldap/internal/client"
	"varco/shared/connector/ldap/internal/syntax"
	"varco/shared/deliver"
	"varco/shared/internal/sift"
	"varco/shared/ledger"
)

var _ deliver.Census = (*session)(nil)

// homes returns the templates of the names that accounts get.
func (d *directory) homes() []syntax.DN {
	return sift.Where([]syntax.DN{d.mapping.Place, d.mapping.DisabledPlace}, func(template syntax.DN) bool { return template != nil })
}

// isAtHome reports whether e is where the settings put accounts.
func (d *directory) isAtHome(e *syntax.Entry) bool {
	return slices.ContainsFunc(d.homes(), func(template syntax.DN) bool {
		return e.Name.IsPlacedAs(template)
	})
}

// listHomes calls page with the people in the target's own containers.
func (d *directory) listHomes(ctx context.Context, attributes []string, page func([]*syntax.Entry) error) error {
	for _, template := range d.homes() {
		container := template.Container()
		q := client.Query{Base: container.String(), Scope: client.OneLevel, Filter: d.mapping.People(), Attributes: attributes}
		if len(container) < len(template)-1 {
			q.Scope = client.Subtree
		}
		if err := d.list(ctx, q, page); err != nil {
			return err
		}
	}
	return nil
}

// Entries implements [deliver.Surveyor].
func (s *session) Entries(ctx context.Context, page func([]ledger.Orphan) error) error {
	return s.dir.listHomes(ctx, s.dir.mapping.Dialect.IDAttributes(), func(entries []*syntax.Entry) error {
		var listed []ledger.Orphan
		for _, e := range entries {
			if s.dir.isAtHome(e) && e.Name.Key() != s.dir.self {
				listed = append(listed, ledger.Orphan{EntryID: e.ID, DN: e.DN})
			}
		}
		return page(listed)
	})
}

// Count implements [deliver.Census]. If the server will not list the whole base, the target's own containers must do.
func (s *session) Count(ctx context.Context, page func([]deliver.Counted) error) (totals deliver.Totals, err error) {
	m, c := s.dir.mapping, newCensus(s.dir)
	attributes := slices.Concat(m.Dialect.IDAttributes(), m.Logins)
	if s.dir.givesMarks() {
		if err := s.Survey(ctx); err != nil {
			return totals, err
		}
		c.marker, attributes = newMarker(s.dir, s.survey), m.Attributes
	}
	count := func(entries []*syntax.Entry) error { return page(c.count(entries)) }
	err = s.dir.list(ctx, client.Query{Base: m.Base.String(), Scope: client.Subtree, Filter: m.People(), Attributes: attributes}, count)
	if client.Refused(err, client.SizeLimit, client.AdminLimit, client.TimeLimit) {
		c.marker = nil // a search may find more than these
		err = s.dir.listHomes(ctx, attributes, count)
	}
	if err != nil {
		return totals, err
	} else if c.marker != nil {
		totals.Marks = c.marker.done()
	}
	totals.SharedLogins, err = s.sharedLogins(ctx, c.repeated)
	return totals, err
}

// A census notes which logins it meets in more than one entry. It keeps only hashes, as a survey does.
type census struct {
	dir       *directory
	selfDepth int // of the bind account's DN, which spares comparing most others with it
	seed      maphash.Seed
	first     map[uint64]uint64 // the id of the first entry with each login
	repeated  map[syntax.Assertion]bool
	marker    *marker // nil if the entries get no marks
}

func newCensus(dir *directory) *census {
	self, _ := syntax.ParseServerDN(dir.server.Self)
	return &census{dir: dir, selfDepth: len(self), seed: maphash.MakeSeed(), first: map[uint64]uint64{}, repeated: map[syntax.Assertion]bool{}}
}

func (c *census) count(entries []*syntax.Entry) (counted []deliver.Counted) {
	m := c.dir.mapping
	for _, e := range entries {
		if c.marker != nil && len(e.Name) > 0 {
			c.marker.add(e)
		}
		if len(e.Name) == 0 || len(e.Name) == c.selfDepth && e.Name.Key() == c.dir.self {
			continue
		}
		container := ""
		if !c.dir.isAtHome(e) {
			container = e.Name[1:].Key()
		}
		counted = append(counted, deliver.Counted{ID: e.ID, DN: e.DN, Container: container})
		id := maphash.String(c.seed, e.ID)
		for _, key := range m.Logins {
			for _, value := range e.Searchable(key) {
				login := syntax.Assertion{Attribute: key, Value: syntax.Fold(value)}
				hash := maphash.Comparable(c.seed, login)
				if first, met := c.first[hash]; !met {
					c.first[hash] = id
				} else if first != id {
					c.repeated[login] = true
				}
			}
		}
	}
	return counted
}

// sharedLogins returns those of the repeated ones whose holders are not all one person.
func (s *session) sharedLogins(ctx context.Context, repeated map[syntax.Assertion]bool) (shared []deliver.SharedLogin, err error) {
	logins := slices.SortedFunc(maps.Keys(repeated), func(a, b syntax.Assertion) int { return strings.Compare(a.Value, b.Value) })
	for some := range slices.Chunk(logins, orWidth/2) {
		holders, err := s.dir.holders(ctx, some)
		if client.Refused(err, client.SizeLimit) { // one login on hundreds of entries is no accident
			continue
		} else if err != nil {
			return nil, err
		}
		whose, err := s.owners.of(ctx, holders, nil)
		if err != nil {
			return nil, err
		}
		for _, login := range some {
			having := sift.Where(holders, func(e *syntax.Entry) bool {
				return syntax.IgnoreCase.Contains(e.Searchable(login.Attribute), login.Value)
			})
			if dns := s.dir.ofSeveralPeople(having, whose.Of); dns != nil {
				shared = append(shared, deliver.SharedLogin{Login: login.Value, Entries: dns})
			}
		}
	}
	return shared, nil
}

// ofSeveralPeople returns the entries' DNs, if one of them is a subject's and another is somebody else's.
// Where there are linked entries, only what another subject has is known to be.
func (d *directory) ofSeveralPeople(entries []*syntax.Entry, owners map[string][]ledger.Owner) (dns []string) {
	i := slices.IndexFunc(entries, func(e *syntax.Entry) bool {
		return slices.ContainsFunc(owners[e.ID], func(o ledger.Owner) bool { return o.Target == d.mapping.Target.Name })
	})
	if i < 0 {
		return nil
	}
	subject := owners[entries[i].ID][0].Subject
	isOthers := func(e *syntax.Entry) bool {
		if len(owners[e.ID]) > 0 {
			return owners[e.ID][0].Subject != subject
		}
		hasKey, otherKey := d.mapping.WhoseKey(e, subject)
		return otherKey != "" || !hasKey && !d.mapping.LinkedSearch.IsSet()
	}
	if !slices.ContainsFunc(entries, isOthers) {
		return nil
	}
	for _, e := range entries {
		dns = append(dns, e.DN)
	}
	slices.Sort(dns)
	return dns
}
