package site

import (
	"context"
	"maps"
	"slices"
	"strings"

	"varco/shared/config"
	"varco/shared/ledger"
)

// Find returns the subjects that each name stands for on this target: the
// subject of that key and those with that login, also if they have left the view
// or only their entry still has it. A name that stands for nobody is not in the result. If the view is broken,
// the error is [config.Problems], and the result has those whose key is known.
func (t *Target) Find(ctx context.Context, names []string) (map[string][]string, error) {
	return t.find(ctx, names, []string{t.Target.LoginColumn})
}

// Search is [Target.Find] that also tries the target's search columns, such as the tax code.
func (t *Target) Search(ctx context.Context, names []string) (map[string][]string, error) {
	return t.find(ctx, names, append([]string{t.Target.LoginColumn}, t.searchColumns()...))
}

// searchColumns returns those that are searched beside the key and the login.
func (t *Target) searchColumns() []string {
	return slices.DeleteFunc(slices.Clone(t.Target.SearchColumns), func(c string) bool {
		return c == t.Target.KeyColumn || c == t.Target.LoginColumn || config.NamesPassword(c)
	})
}

// FindIn is [Target.Find] for names that are known to be the values of one
// column of the view, so that it gives no other reading.
func (t *Target) FindIn(ctx context.Context, column string, names []string) (map[string][]string, error) {
	found := map[string][]string{}
	for some := range slices.Chunk(names, 10_000) {
		matches, err := t.View.Find(ctx, column, some)
		if err != nil {
			return nil, err
		}
		known, err := t.Ledger.FindAccounts(ctx, t.Name, some)
		if err != nil {
			return nil, err
		}
		for _, m := range known {
			if isKey := m.Name == m.Subject; isKey && column == t.Target.KeyColumn || !isKey && column == t.Target.LoginColumn {
				matches = append(matches, m)
			}
		}
		if addMatches(found, matches); column == t.Target.LoginColumn {
			if err := t.addInOtherCase(ctx, found, some); err != nil {
				return nil, err
			}
		}
	}
	return found, nil
}

// find returns every reading of a name, since a number may be one person's key
// and another's login.
func (t *Target) find(ctx context.Context, names, columns []string) (map[string][]string, error) {
	found := map[string][]string{}
	for some := range slices.Chunk(names, 10_000) {
		known, err := t.Ledger.FindAccounts(ctx, t.Name, some)
		if err != nil {
			return nil, err
		}
		addMatches(found, known)
		if err := t.addByEntry(ctx, found, some); err != nil {
			return nil, err
		}
		for _, column := range append([]string{t.Target.KeyColumn}, columns...) {
			matches, err := t.View.Find(ctx, column, some)
			if err != nil {
				return found, err
			}
			addMatches(found, matches)
		}
		if err := t.addInOtherCase(ctx, found, some); err != nil {
			return found, err
		}
	}
	return found, nil
}

// addByEntry reads a name as the login that an entry is named by. That is the one which binds, whatever the records say by now.
func (t *Target) addByEntry(ctx context.Context, found map[string][]string, names []string) error {
	if t.Target.Kind != config.KindLDAP {
		return nil
	}
	attributes := []string{"uid"}
	first, _, _ := strings.Cut(t.Target.Settings.String("LDAP_SUBCONTEXT_NAME"), ",")
	if attribute, value, _ := strings.Cut(first, "="); strings.EqualFold(strings.TrimSpace(value), "@"+t.Target.LoginColumn+"@") {
		attributes = append(attributes, strings.ToLower(strings.TrimSpace(attribute)))
	}
	// An adopted entry may be named after the person, and commands that act take no name.
	logins := slices.DeleteFunc(slices.Clone(names), func(name string) bool { return strings.Contains(name, " ") })
	kept, err := t.Ledger.LoginsKept(ctx, t.Name, logins, slices.Compact(attributes))
	for _, k := range kept {
		addMatches(found, []ledger.Match{{Name: k.Typed, Subject: k.Subject}})
	}
	return err
}

// addInOtherCase takes a name that stands for nobody as a login in another letter
// case, if only one person has such a login. The ledger, which has an index for
// that, gives the spelling; the view says whose it is now.
func (t *Target) addInOtherCase(ctx context.Context, found map[string][]string, names []string) error {
	unknown := slices.DeleteFunc(slices.Clone(names), func(name string) bool { return len(found[name]) > 0 })
	if len(unknown) == 0 {
		return nil
	}
	known, err := t.Ledger.LoginsInAnyCase(ctx, t.Name, unknown)
	if err != nil || len(known) == 0 {
		return err
	}
	typed := map[string][]string{}
	for _, k := range known {
		typed[k.Login] = append(typed[k.Login], k.Typed)
	}
	matches, err := t.View.Find(ctx, t.Target.LoginColumn, slices.Collect(maps.Keys(typed)))
	readings := map[string][]string{}
	for _, m := range matches {
		for _, name := range typed[m.Name] {
			addMatches(readings, []ledger.Match{{Name: name, Subject: m.Subject}})
		}
	}
	for name, subjects := range readings {
		if len(subjects) == 1 {
			found[name] = subjects
		}
	}
	return err
}

func addMatches(found map[string][]string, matches []ledger.Match) {
	for _, m := range matches {
		if !slices.Contains(found[m.Name], m.Subject) {
			found[m.Name] = append(found[m.Name], m.Subject)
		}
	}
}
