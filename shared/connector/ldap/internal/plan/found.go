package plan

import (
	"slices"

	"varco/shared/connector/ldap/internal/mapping"
	"varco/shared/connector/ldap/internal/syntax"
)

// Found is what the directory has for one subject.
type Found struct {
	Entry      *syntax.Entry   // nil if there is none
	Remembered bool            // it is the one that the memory is about, though its id may be new
	Matches    []*syntax.Entry // all that the search found
	Duplicates []*syntax.Entry // to remove
	Linked     []*syntax.Entry
	// Conflict is a collision, or several matches. It keeps the entry's name and
	// attributes as they are, and stops neither a password nor a disable.
	Conflict error
	Warnings []string
	// Newcomer says that the entry which matches has been somebody else's, and that the subject is new or had another.
	Newcomer bool

	GoneLocks    map[string][]string // by [Own] or a linked entry's id, the attributes of Varco's lock that it is known to lack
	IdleLocks    map[string]string   // likewise, why the lock that it has keeps nobody out
	LostLocks    map[string]bool     // likewise, that the hidden value which was put in the password's place is no longer there
	OpenOthers   []*syntax.Entry     // the entries that match a blocked subject and are not theirs to lock, and that let somebody in
	LoginHolders []*syntax.Entry     // the other entries that have a login which it is to take

	Passwordless []string // password attributes that the entry is known to lack

	Memberships  []Membership
	WantedGroups map[string]*Group // by key
	Primary      *Group            // its primary group, if that is a managed one
	Stranded     []mapping.Group   // those of ended grants that hold the entry and are not managed
}

// IDs returns those of all the entries that were found.
func (f Found) IDs() []string {
	return syntax.IDs(slices.Concat(f.Matches, f.Linked, []*syntax.Entry{f.Entry})...)
}

// Entries returns the subject's own, as [Own], and the linked ones by their ids.
func (f Found) Entries() map[string]*syntax.Entry {
	entries := map[string]*syntax.Entry{}
	if f.Entry != nil {
		entries[Own] = f.Entry
	}
	for _, e := range f.Linked {
		entries[e.ID] = e
	}
	return entries
}
