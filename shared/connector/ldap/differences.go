package ldap

import (
	"slices"

	"varco/shared/deliver"
	"varco/shared/difference"
)

var _ deliver.Differ = (*writes)(nil)

// Differences implements [deliver.Differ].
func (w *writes) Differences() (all []difference.Difference) {
	for _, st := range slices.Concat(w.steps, w.last) {
		all = append(all, w.differencesOf(st)...)
	}
	for _, m := range w.groups.leave {
		all = append(all, difference.Difference{Kind: difference.Left, Name: m.dn})
	}
	for _, m := range w.groups.join {
		if stays := slices.ContainsFunc(w.groups.drop, func(old membership) bool { return old.key == m.key }); !stays {
			all = append(all, difference.Difference{Kind: difference.Joined, Name: m.dn})
		}
	}
	return all
}

func (w *writes) differencesOf(st step) (all []difference.Difference) {
	switch {
	case st.entry != ownEntry && slices.ContainsFunc(w.duplicates, func(e *entry) bool { return e.id == st.entry }):
		return []difference.Difference{{Kind: difference.Duplicate, Old: []string{st.dn}}}
	case st.entry != ownEntry:
		return []difference.Difference{{Kind: difference.Linked, Old: []string{st.dn}}}
	case st.role == renames:
		return []difference.Difference{{Kind: difference.Renamed, Old: []string{st.dn}, New: []string{st.to.String()}}}
	case st.role == adds, st.role == unlocks, st.role == locks && w.Plan.Action == deliver.Disable: // the action says it
		return nil
	}
	for _, c := range st.changes {
		if c.password != nil || c.secret {
			all = append(all, difference.Difference{Kind: difference.Password, Name: c.attribute})
		} else {
			all = append(all, difference.OfAttribute(c.attribute, c.old, c.values))
		}
	}
	return all
}
