package site

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"

	"varco/shared/deliver"
	"varco/shared/fields"
	"varco/shared/ledger"
)

// A HistorySearch is a search of the history as somebody typed it, in `varco log` or in the console.
type HistorySearch struct {
	From, To                string // days in the site's zone, both included
	Target, State, Type     string
	Keyword                 string
	Person                  string // a key, a login, or the value of a search column
	HideUnwanted, HideFixed bool
}

// A SearchError says what is wrong with a search, by field: from, to, target or state.
type SearchError map[string]string

func (m SearchError) Error() string {
	var lines []string
	for _, field := range slices.Sorted(maps.Keys(m)) {
		lines = append(lines, field+": "+m[field])
	}
	return strings.Join(lines, "\n")
}

// HistoryFilter checks a search and looks its person up. What is wrong with the
// search itself comes back as a [SearchError].
func (s *Site) HistoryFilter(ctx context.Context, search HistorySearch) (ledger.HistoryFilter, error) {
	f := ledger.HistoryFilter{
		State: strings.ToLower(strings.TrimSpace(search.State)), Type: strings.ToUpper(strings.TrimSpace(search.Type)),
		Keyword: strings.TrimSpace(search.Keyword), HideUnwanted: search.HideUnwanted, HideFixed: search.HideFixed,
	}
	mistakes := SearchError{}
	day := func(field, text string) (fields.Date, bool) {
		if text = strings.TrimSpace(text); text == "" {
			return fields.Date{}, false
		}
		date, err := fields.ParseDate(text)
		if err != nil {
			mistakes[field] = err.Error()
		}
		return date, err == nil
	}
	if from, ok := day("from", search.From); ok {
		f.From = from.Start(s.Config.Zone)
	}
	if to, ok := day("to", search.To); ok {
		if f.Until = to.End(s.Config.Zone); !f.From.Before(f.Until) {
			mistakes["to"] = "the last day is before the first; swap them"
		}
	}
	if states := ledger.HistoryStates(); f.State != "" && !slices.Contains(states, f.State) {
		mistakes["state"] = fmt.Sprintf("%q is not a state; choose one of %s", search.State, strings.Join(states, ", "))
	}
	targets, err := s.Select(search.Target)
	if err != nil {
		mistakes["target"] = err.Error()
	} else if search.Target != "" {
		f.Target = targets[0].Name
	}
	if len(mistakes) > 0 {
		return f, mistakes
	}
	if name := strings.TrimSpace(search.Person); name != "" {
		// The name itself too: the history may hold a key that no view or account has.
		f.Subjects, err = SearchAll(ctx, targets, name)
		f.Subjects = append(f.Subjects, name)
	}
	return f, err
}

// SearchAll returns the subjects that name stands for on any of targets; see
// [Target.Search]. With an error come the subjects that the other targets found.
// A view that is broken is an error only if nobody was found.
func SearchAll(ctx context.Context, targets []*Target, name string) (subjects []string, err error) {
	for _, t := range targets {
		found, failure := t.Search(ctx, []string{name})
		if failure != nil {
			err = errors.Join(err, fmt.Errorf("search %s: %w", t.Name, failure))
		}
		subjects = append(subjects, found[name]...)
	}
	if len(subjects) > 0 && deliver.IsSettings(err) {
		err = nil
	}
	slices.Sort(subjects)
	return slices.Compact(subjects), err
}
