package ldap

import (
	"cmp"
	"context"
	"slices"
	"sync"
	"sync/atomic"

	"varco/shared/connector/ldap/internal/client"
	"varco/shared/connector/ldap/internal/mapping"
	"varco/shared/connector/ldap/internal/plan"
	"varco/shared/connector/ldap/internal/syntax"
	"varco/shared/deliver"
	"varco/shared/internal/sift"
)

// A reader finds what the directory has for one batch.
type reader struct {
	dir     *directory
	mapping *mapping.Mapping
	owners  owners
	locks   *lockTest
	survey  *survey // nil unless the groups were read whole

	noContainer atomic.Pointer[deliver.Fault] // a groups search has found its base missing
}

// A lookup is the question about one subject, and its answer.
type lookup struct {
	wanted *mapping.Wanted
	known  plan.Memory

	found   plan.Found
	err     error // concerns this subject alone
	amended bool  // more was found after its plan was made
}

func (l *lookup) subject(now plan.Stamp) plan.Subject {
	return plan.Subject{Wanted: l.wanted, Found: l.found, Known: l.known, Now: now}
}

// read answers the lookups. An error that it returns concerns them all.
func (r *reader) read(ctx context.Context, lookups []*lookup) error {
	for _, find := range []func(context.Context, []*lookup) error{
		r.findMissed, r.findMatches, r.findRemembered, r.setLinkedApart, r.chooseEntries, r.doubtServer, r.findLinked,
		r.findPasswordless, r.findIdleLocks, r.findLostLocks, r.findGoneLocks, r.findOpenOthers, r.findGroups,
	} {
		if err := find(ctx, sift.Where(lookups, func(l *lookup) bool { return l.err == nil })); err != nil {
			return err
		}
	}
	return nil
}

// findMissed takes up again the memory of each entry that had vanished, and is back. With a new id it
// must have the subject's key: by now, one with only their DN and login may have been made for somebody else.
func (r *reader) findMissed(ctx context.Context, lookups []*lookup) error {
	return pipeline(r.dir, sift.Where(lookups, func(l *lookup) bool { return l.known.Missed != nil }), func(l *lookup) error {
		former := &lookup{wanted: l.wanted, known: l.known.Missed.Recall()}
		e, err := r.locate(ctx, former)
		if e == nil {
			if client.Refused(err, client.AdminLimit, client.TimeLimit) { // an id that is not indexed
				return nil
			}
			return err
		}
		whose, err := r.owners.of(ctx, []*syntax.Entry{e}, nil)
		hasKey, _ := r.mapping.WhoseKey(e, l.wanted.Subject)
		if (hasKey || r.mapping.Dialect.HasID(e, former.known.EntryID)) && !whose.IsOthers(l.wanted.Subject, e.ID) {
			l.known = former.known
		}
		return err
	})
}

// findMatches runs everybody's search.
func (r *reader) findMatches(ctx context.Context, lookups []*lookup) error {
	if !r.mapping.Search.IsSet() {
		return pipeline(r.dir, lookups, func(l *lookup) error { return r.lookAtWantedNames(ctx, l) })
	}
	searching := sift.Where(lookups, func(l *lookup) bool { return l.wanted.Filter != "" })
	searches := make([]*search, len(searching))
	for i, l := range searching {
		searches[i] = &search{wanted: l.wanted}
	}
	err := r.dir.searchFor(ctx, searches, r.mapping.Attributes)
	for i, l := range searching {
		l.found.Matches, l.err = searches[i].found, searches[i].err
	}
	return err
}

func (r *reader) lookAtWantedNames(ctx context.Context, l *lookup) error {
	places := []syntax.DN{l.wanted.Name}
	if r.mapping.DisabledPlace != nil && l.known.EntryID == "" { // it may be in either place
		places = []syntax.DN{l.wanted.ActiveName, l.wanted.DisabledName}
	}
	for _, place := range places {
		if place == nil || !l.wanted.InView {
			continue
		}
		e, err := r.dir.read(ctx, place.String(), syntax.Anything, r.mapping.Attributes...)
		if err != nil {
			return err
		} else if e != nil && !e.In(l.found.Matches...) {
			l.found.Matches = append(l.found.Matches, e)
		}
	}
	return nil
}

// findRemembered finds the entry that each subject is known to have, wherever it is now.
func (r *reader) findRemembered(ctx context.Context, lookups []*lookup) error {
	for _, l := range lookups {
		for _, e := range l.found.Matches {
			if e.ID == "" {
				return deliver.Down.Errorf("the server shows no %s for %s; let LDAP_ADMIN read it, and check LDAP_ADAPTER", r.dir.idName(), e.DN)
			} else if l.known.IsOf(e) {
				l.found.Entry = e
			}
		}
	}
	elsewhere := sift.Where(lookups, func(l *lookup) bool { return l.found.Entry == nil && l.known.DN != "" })
	return pipeline(r.dir, elsewhere, func(l *lookup) (err error) {
		if l.found.Entry, err = r.locate(ctx, l); client.Refused(err, client.AdminLimit, client.TimeLimit) { // an id that is not indexed
			l.err, err = &deliver.Fault{Kind: deliver.Wrong, Err: err}, nil
		}
		return err
	})
}

// locate looks at the remembered DNs first: few servers index the id.
func (r *reader) locate(ctx context.Context, l *lookup) (*syntax.Entry, error) {
	m, known := r.mapping, l.known
	if known.EntryID == "" {
		return r.dir.read(ctx, known.DN, cmp.Or(known.Adding, syntax.Nothing), m.Attributes...)
	}
	var inPlace *syntax.Entry
	for _, n := range slices.Backward(known.AllNames()) {
		switch e, err := r.dir.read(ctx, n.DN, syntax.Anything, m.Attributes...); {
		case err != nil:
			return nil, err
		case e == nil || e.ID == "" || !e.Name.Within(m.Base):
		case m.Dialect.HasID(e, known.EntryID):
			return e, nil
		case n.DN == known.DN:
			inPlace = e
		}
	}
	if e, err := r.dir.byID(ctx, known.EntryID); e != nil || err != nil {
		return e, err
	}
	return r.recognise(ctx, l, inPlace)
}

// recognise finds an entry whose id no entry has, as after a reload of the directory: at the
// remembered DN or, under the same name, wherever the search for the subject finds it.
func (r *reader) recognise(ctx context.Context, l *lookup, inPlace *syntax.Entry) (_ *syntax.Entry, err error) {
	m, w := r.mapping, l.wanted
	mayBe := func(e *syntax.Entry) bool { return e.Name.Key() != r.dir.self && m.MayBe(e, w.Subject, w.LastLogin) }
	if inPlace != nil && mayBe(inPlace) {
		return inPlace, nil
	}
	matches := l.found.Matches
	if filter := m.SearchFor(w.Subject, w.LastLogin); !w.InView && filter != "" {
		matches, err = r.dir.under(ctx, m.SearchBase, filter, m.Attributes...)
	}
	was, _ := syntax.ParseServerDN(l.known.DN)
	if len(matches) == 1 && len(was) > 0 && matches[0].Name[0].Key() == was[0].Key() && mayBe(matches[0]) {
		return matches[0], nil
	}
	return nil, err
}

// chooseEntries asks whose the entries that were found are, and so which is each subject's.
func (r *reader) chooseEntries(ctx context.Context, lookups []*lookup) error {
	var unmet []*syntax.Entry
	var claims, contradicted []string
	for _, l := range lookups {
		for _, e := range append(slices.Clip(l.found.Matches), l.found.Entry) {
			if e == nil || e.ID == l.known.EntryID {
				continue
			}
			unmet = append(unmet, e)
			if _, otherKey := r.mapping.WhoseKey(e, l.wanted.Subject); otherKey != "" && !l.wanted.Inserted {
				contradicted = append(contradicted, l.wanted.Subject)
			}
		}
		if l.wanted.Claim != "" && l.wanted.Claim != l.known.Claim {
			claims = append(claims, l.wanted.Claim)
		}
	}
	whose, err := r.owners.of(ctx, unmet, claims)
	if err != nil {
		return err
	}
	// Somebody may enter the view long after their insert, as when they are given a login.
	inserted, err := r.owners.inserted(ctx, contradicted)
	for _, l := range lookups {
		l.known.Newcomer = l.known.Newcomer || l.found.Entry == nil && slices.Contains(inserted, l.wanted.Subject)
		l.found, l.err = plan.Match(r.mapping, l.subject(plan.Stamp{}), whose)
	}
	return err
}

// doubtServer keeps back the subjects that this server may be out of date about.
func (r *reader) doubtServer(ctx context.Context, lookups []*lookup) error {
	m, now := r.mapping, r.dir.stamp()
	isReadOnly := sync.OnceValue(func() bool { return m.Dialect.ReadOnly(ctx, r.dir.server) })
	for _, l := range lookups {
		switch how, wrote := plan.Disagreement(m, l.subject(now)), l.known.Wrote; {
		case how == "":
		case wrote.Unreplicated(now, m.Server):
			l.err = deliver.Busy.Errorf("%s %s, and may be behind the server at %s that took the last write; it will be tried again, until LDAP_REPLICATION_DELAY is over", now.URL, how, wrote.URL)
		case isReadOnly():
			l.err = deliver.Busy.Errorf("%s %s, but takes no writes and may be behind; it will be tried again, and LDAP_PROVIDER_URL needs a server that does", now.URL, how)
			r.dir.unfit.Store(true)
		}
	}
	if r.dir.conn.Broken() { // so the question was not answered
		return deliver.Lost.Errorf("the connection to %s broke", r.dir.conn.Server)
	}
	return nil
}

// findPasswordless asks which entries have no password, of those that Varco meets for the first time and those whose
// password attribute has a plain mapping.
func (r *reader) findPasswordless(ctx context.Context, lookups []*lookup) error {
	return pipeline(r.dir, sift.Where(lookups, func(l *lookup) bool { return len(r.passwordsInDoubt(l)) > 0 }), func(l *lookup) (err error) {
		l.found.Passwordless, err = r.lacking(ctx, l.found.Entry, r.passwordsInDoubt(l))
		return err
	})
}

// lacking returns those of the attributes that e does not have. The question is a filter, so that what is only hidden from us never counts as absent.
func (r *reader) lacking(ctx context.Context, e *syntax.Entry, keys []string) (absent []string, _ error) {
	for _, key := range keys {
		if lacks, err := r.dir.matches(ctx, e.DN, r.mapping.Dialect.Passwords.Lacking(key)); err != nil {
			return nil, err
		} else if lacks {
			absent = append(absent, key)
		}
	}
	return absent, nil
}

func (r *reader) passwordsInDoubt(l *lookup) (keys []string) {
	e := l.found.Entry
	if e == nil || l.wanted.State.Removed() {
		return nil
	}
	for _, w := range l.wanted.Passwords {
		if w.Source.Fingerprint != "" && (l.known.Passwords[w.Key()] == "" || !l.known.IsOf(e)) {
			keys = append(keys, w.Key())
		}
	}
	for key := range l.known.Given {
		if r.mapping.IsSecret(key) && len(e.Values[key]) == 0 {
			keys = append(keys, key)
		}
	}
	return keys
}
