package plan

import (
	"cmp"
	"fmt"
	"slices"
	"strings"

	"varco/shared/connector/ldap/internal/mapping"
	"varco/shared/connector/ldap/internal/syntax"
	"varco/shared/deliver"
	"varco/shared/ledger"
	"varco/shared/lifecycle"
)

// Match decides which entry, if any, is the subject's: the one that memory has led to, or one that
// the search has found. It is an error if that cannot be told, since one of them may be a leaver's.
func Match(m *mapping.Mapping, s Subject, owners Owners) (Found, error) {
	w, f := s.Wanted, Found{Matches: s.Found.Matches}
	// One with an id that is new to us may not be the one that we remember after all.
	if e := s.Found.Entry; e != nil && m.IsPerson(e) && (e.ID == s.Known.EntryID || !owners.IsOthers(w.Subject, e.ID)) {
		f.Entry, f.Remembered = e, true
	}
	free, conflict := candidates(m, w, f, owners)
	f.Conflict = cmp.Or(conflict, owners.Collision(w.Subject, w.Claim, w.Claim))
	switch {
	case f.Conflict != nil || len(free) == 0:
	case f.Entry != nil:
		searchChanged := m.Search.IsSet() && s.Known.Claim != "" && w.Claim != s.Known.Claim
		if f.Conflict = checkDuplicates(m, w, f.Entry, free, searchChanged); f.Conflict == nil {
			f.Duplicates = free
		}
	default:
		slices.SortFunc(free, func(a, b *syntax.Entry) int { return cmp.Compare(rank(a, w.Name), rank(b, w.Name)) })
		if err := checkDuplicates(m, w, free[0], free[1:], false); err != nil {
			return f, err
		}
		isShared := slices.ContainsFunc(owners.Of[free[0].ID], func(o ledger.Owner) bool { return o.Target != owners.Target }) // for the same subject
		if f = f.adopting(m, s, free[0], isShared); f.Entry != nil {
			f.Duplicates = free[1:]
		}
	}
	return f, nil //nolint:nilerr // a conflict stops neither a password nor a disable
}

// candidates returns the matches that may become the subject's, and why one of the others is in the way.
func candidates(m *mapping.Mapping, w *mapping.Wanted, f Found, owners Owners) (free []*syntax.Entry, conflict error) {
	for _, e := range f.Matches {
		switch taken := owners.Collision(w.Subject, e.ID, e.DN); {
		case taken != nil:
			conflict = taken
		case e.Name.Key() == owners.Self: // taking it would hand somebody Varco's own rights
			conflict = deliver.Wrong.Errorf("collision: %s is the account that Varco binds as; change the login in the source", e.DN)
		case !m.IsPerson(e):
			if e.Name.Key() == w.Name.Key() {
				conflict = deliver.Wrong.Errorf("collision: %s is not a person's entry; rename it, or change the login in the source", e.DN)
			}
		case !e.In(f.Entry) && !owners.isOtherIdentity(w, e):
			free = append(free, e)
		}
	}
	return free, conflict
}

// checkDuplicates returns why others may not be removed as further entries of kept's owner, if they may not.
func checkDuplicates(m *mapping.Mapping, w *mapping.Wanted, kept *syntax.Entry, others []*syntax.Entry, searchChanged bool) error {
	// What a search has only now come to find is no duplicate. Nor is another login, found by another branch.
	hasBranches := m.Search.IsSet() && m.Search.KeyAttribute == ""
	for _, e := range others {
		own, otherKey := m.WhoseKey(e, w.Subject)
		inDoubt := searchChanged || m.RemoveDuplicates && hasBranches && !m.ShareLogin(kept, e)
		if otherKey != "" || inDoubt && !own {
			return deliver.Wrong.Errorf("collision: several entries match, and %s is somebody else's; rename or remove it, or correct the source", e.DN)
		}
	}
	if len(others) == 0 || m.RemoveDuplicates {
		return nil
	}
	names := []string{kept.DN}
	for _, e := range others[:min(len(others), 4)] {
		names = append(names, e.DN)
	}
	return deliver.Wrong.Errorf("several entries match: %s; remove the wrong ones, or set LDAP_USER_REMOVE_DUPLICATES", strings.Join(names, " and "))
}

// adopting returns f with e for its entry, or with the reason why Varco may not take that over.
func (f Found) adopting(m *mapping.Mapping, s Subject, e *syntax.Entry, isShared bool) Found {
	w := s.Wanted
	_, otherKey := m.WhoseKey(e, w.Subject)
	hadAnother := s.Known.EntryID != "" || w.Was == lifecycle.Deleted
	f.Newcomer = otherKey != "" && !isShared && (w.Inserted || s.Known.Newcomer || hadAnother)
	remedy := fmt.Sprintf("change the login in the source, or run varco resync %s to give the entry to this subject", w.Subject)
	switch {
	case w.Named, isShared:
	case f.Newcomer:
		f.Conflict = deliver.Wrong.Errorf("collision: %s has %s, so it is somebody else's; %s, without its present password", e.DN, otherKey, remedy)
	case !m.Adopt:
		f.Conflict = deliver.Wrong.Errorf("collision: %s exists, and LDAP_USER_ADOPT is off; %s", e.DN, remedy)
	case otherKey != "":
		f.Warnings = WithWarning(f.Warnings, "the entry had %s; if it was somebody else's, run varco resync --passwords %s", otherKey, w.Subject)
	}
	if f.Conflict == nil {
		f.Entry = e
	}
	return f
}

// rank orders duplicates: the one at the wanted DN first, then the oldest.
func rank(e *syntax.Entry, wanted syntax.DN) string {
	if e.Name.Key() == wanted.Key() {
		return ""
	}
	return cmp.Or(e.First("createtimestamp"), e.First("whencreated")) + e.DN
}
