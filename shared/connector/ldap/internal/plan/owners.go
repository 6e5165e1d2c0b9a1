package plan

import (
	"slices"

	"varco/shared/connector/ldap/internal/mapping"
	"varco/shared/connector/ldap/internal/syntax"
	"varco/shared/deliver"
	"varco/shared/ledger"
)

// Owners says whose entries and claims are, as far as they were asked about.
type Owners struct {
	Of      map[string][]ledger.Owner // by id or claim
	Target  string                    // the one that asks
	Targets []string                  // all those in the settings
	Self    string                    // the key of the DN that Varco binds as
}

// Collision returns an error if a subject other than this one has key, which what describes.
func (o Owners) Collision(subject, key, what string) error {
	for _, owner := range o.Of[key] {
		if owner.Subject != subject {
			return deliver.Collision(o.Target, subject, owner, what)
		}
	}
	return nil
}

// IsOthers reports whether a subject other than this one has key.
func (o Owners) IsOthers(subject, key string) bool { return o.Collision(subject, key, "") != nil }

// IsOnAnotherTarget reports whether e is the subject's own on another target, which sees to it.
func (o Owners) IsOnAnotherTarget(w *mapping.Wanted, e *syntax.Entry) bool {
	return !o.IsOthers(w.Subject, e.ID) && o.isOtherIdentity(w, e)
}

// isOtherIdentity reports whether e is the same person's account on another target, such as the student
// account of a member of staff. Two targets share an entry only if they want it in the same place.
func (o Owners) isOtherIdentity(w *mapping.Wanted, e *syntax.Entry) bool {
	// A target that has left the settings has left its entries to be adopted.
	isOthers := func(owner ledger.Owner) bool {
		return owner.Target != o.Target && slices.Contains(o.Targets, owner.Target)
	}
	return slices.ContainsFunc(o.Of[e.ID], isOthers) && e.Name.Key() != w.Name.Key() && e.Name.Key() != w.DisabledName.Key()
}
