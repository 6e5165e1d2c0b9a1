package site

import (
	"cmp"
	"context"
	"errors"
	"slices"
	"strings"

	"golang.org/x/text/unicode/norm"

	"varco/shared/config"
	"varco/shared/internal/names"
	"varco/shared/source"
	"varco/shared/terminal"
)

// A rank says how well somebody matches. A greater one is listed first.
type rank int

const (
	noMatch      rank = iota
	insideLogin       // "rossi" for m.rossi
	startOfName       // "ross" for Maria Rossi
	startOfLogin      // "mros" for mrossi
	partOfName        // "maria"
	familyName        // "rossi"
	wholeName         // "rossi maria"
	exactly           // a key, a login in any case, or the value of a search column
)

// A targetSearch is one target's part of [Site.FindPeople]. It goes on after an
// error, since what Varco remembers, or another column, may still answer.
type targetSearch struct {
	target *Target
	text   string
	query  names.Query
	secret func(column string) bool

	found candidates
	err   error // the first
}

func (s *targetSearch) finder() source.Finder {
	return source.Finder{View: s.target.View, Secret: s.secret}
}

func (s *targetSearch) note(ctx context.Context, err error) {
	if err != nil && errors.Is(context.Cause(ctx), errLate) {
		err = errLate
	}
	s.err = cmp.Or(s.err, err)
}

// findExact asks only what an index can answer.
func (s *targetSearch) findExact(ctx context.Context) {
	t := s.target
	known, err := t.Ledger.LoginsInAnyCase(ctx, t.Name, []string{s.text})
	s.note(ctx, err)
	for _, k := range known {
		s.found.add(Candidate{Subject: k.Subject, rank: exactly})
	}
	found, err := t.Search(ctx, []string{s.text})
	s.note(ctx, err)
	for _, subject := range found[s.text] {
		s.found.add(Candidate{Subject: subject, rank: exactly})
	}
}

// findLike looks through the view's names and logins.
func (s *targetSearch) findLike(ctx context.Context) {
	if len(s.query) == 0 {
		return
	}
	people, err := s.finder().Like(ctx, s.query)
	s.note(ctx, err)
	for _, p := range people {
		s.consider(p)
	}
}

// findRemembered looks through the accounts' logins, which outlast a leaver's row and a broken view.
func (s *targetSearch) findRemembered(ctx context.Context) {
	if len(s.query) == 0 {
		return
	}
	known, err := s.target.Ledger.LoginsLike(ctx, s.target.Name, s.query)
	s.note(ctx, err)
	for _, k := range known {
		s.consider(source.Listed{Subject: k.Subject, Login: k.Login})
	}
}

func (s *targetSearch) consider(p source.Listed) {
	if c := s.judge(p); c.rank != noMatch {
		s.found.add(c)
	}
}

// describe reads what tells the best few apart.
func (s *targetSearch) describe(ctx context.Context, limit int) {
	if len(s.found) == 0 {
		return
	}
	best, columns := s.found.ranked(), s.target.searchColumns()
	people, err := s.finder().People(ctx, subjectsOf(best[:min(len(best), limit)]), columns)
	s.note(ctx, err)
	for _, p := range people {
		c := s.judge(p)
		c.inView = []string{s.target.Name}
		for i, value := range p.Values {
			if value != "" && !strings.Contains(c.Name, value) {
				c.Identifiers = append(c.Identifiers, Field{columns[i], value})
			}
		}
		s.found.add(c)
	}
}

func (s *targetSearch) judge(p source.Listed) Candidate {
	given, family := names.Words(p.Name.Given), names.Words(p.Name.Family)
	name := slices.Concat(given, family)
	for _, word := range names.Words(p.Name.Full) {
		if !slices.Contains(given, word) && !slices.Contains(family, word) {
			name = append(name, word)
		}
	}
	c := Candidate{Subject: p.Subject, Login: p.Login, Name: terminal.Clip(p.Name.String(), terminal.MaxValue), order: strings.Join(slices.Concat(family, name), " ")}
	switch fit, login := s.query.Fit(name), names.Words(p.Login); {
	case strings.EqualFold(norm.NFC.String(p.Login), norm.NFC.String(s.text)):
		c.rank = exactly
	case fit == names.All:
		c.rank = wholeName
	case s.query.Fit(family) == names.All:
		c.rank = familyName
	case fit == names.Whole:
		c.rank = partOfName
	case s.query.Begins(login):
		c.rank, c.order = startOfLogin, strings.ToLower(p.Login)
	case fit == names.Start:
		c.rank = startOfName
	case s.query.Fit(login) != names.None:
		c.rank = insideLogin
	}
	return c
}

// holdsPassword reports whether a column must be neither searched nor listed.
func (s *Site) holdsPassword(column string) bool {
	return config.NamesPassword(column) || slices.ContainsFunc(s.Config.Targets, func(t *config.Target) bool {
		return slices.Contains(t.PasswordFields(), column)
	})
}
