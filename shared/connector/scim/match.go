package scim

import (
	"cmp"
	"fmt"
	"slices"

	"varco/shared/deliver"
	"varco/shared/internal/sift"
	"varco/shared/ledger"
	"varco/shared/lifecycle"
)

// match decides which user, if any, is the subject's, and whether it can have its name.
// whose has the owners of ids and names, and isNew says that the person has come new to the source.
func (s *settings) match(l *lookup, whose map[string][]ledger.Owner, isNew bool) {
	taken := func(u *user) error { return s.collision(l, whose[s.entryID(u.id)], u.String()) }
	for _, u := range l.byKey {
		if l.Plan.Found = append(l.Plan.Found, s.entryID(u.id)); l.wantsNameOf(u) && taken(u) != nil {
			l.holder = u
		}
	}
	free := sift.Where(l.byKey, func(u *user) bool { return taken(u) == nil })
	if named := slices.IndexFunc(free, l.wantsNameOf); len(free) > 1 && named < 0 {
		l.Err = deliver.Wrong.Errorf("several users have this subject's externalId: %s and %s; remove the wrong one, or give it another", asJSON(free[0].name), asJSON(free[1].name))
		return
	} else if len(free) > 0 {
		l.user, l.how = free[max(named, 0)], "its externalId"
		l.Plan.Found = nil // the others are orphans
	}
	if l.holder != nil && l.user != nil && l.holder.id == l.user.id { // to the service the two names are one
		l.holder = nil
	}

	switch claimed := s.collision(l, whose[fold(l.name)], "the userName "+asJSON(l.name)); {
	case l.holder != nil && taken(l.holder) != nil:
		l.conflict = taken(l.holder)
	case claimed != nil:
		l.conflict = claimed
	case l.holder != nil && l.user != nil:
		l.conflict = deliver.Wrong.Errorf("collision: %s exists and is not this subject's; rename or remove it, then replay", l.holder)
	case l.holder != nil && l.Known.State == lifecycle.Deleted && l.State.Removed(): // their login is free for anybody
	case l.holder != nil:
		if l.conflict = s.adoptByName(l, isNew); l.conflict != nil && !l.State.Removed() { // its failure tells of it
			l.Plan.Found = append(l.Plan.Found, s.entryID(l.holder.id))
		}
	}
	if l.user != nil {
		l.Plan.Found = append(l.Plan.Found, s.entryID(l.user.id))
	}
	for _, u := range l.others {
		if !u.inactive && taken(u) == nil && (l.user == nil || u.id != l.user.id) {
			l.Plan.OpenElsewhere = deliver.Wrong.Errorf("%s is still active, and Varco does not know it to be this person's, so deactivate or remove it by hand", u)
		}
	}
}

// collision returns an error if one of owners is not the subject on this target.
func (s *settings) collision(l *lookup, owners []ledger.Owner, what string) error {
	for _, o := range owners {
		switch {
		case o.Subject != l.Subject:
			return deliver.Collision(s.target.Name, l.Subject, o, what)
		case o.Target != s.target.Name: // each would undo what the other writes
			return deliver.Wrong.Errorf("collision: %s is this subject's on the target %s; give the two targets different userNames, or make them one", what, o.Target)
		}
	}
	return nil
}

// adoptByName takes over the user who has the subject's name and is nobody's, or says why it may not.
func (s *settings) adoptByName(l *lookup, isNew bool) error {
	u := l.holder
	l.newcomer = u.key != "" && (isNew || l.Known.EntryID != "" || l.Known.State == lifecycle.Deleted)
	remedy := fmt.Sprintf("change the login in the source, or run varco resync %s to give the user to this subject", l.Subject)
	switch {
	case l.Named:
	case l.newcomer:
		return deliver.Wrong.Errorf("collision: %s has the externalId %s, so it is somebody else's; %s", u, asJSON(u.key), remedy)
	case !s.adopt:
		return deliver.Wrong.Errorf("collision: %s exists, and SCIM_USER_ADOPT is off; %s", u, remedy)
	case u.key != "":
		l.Plan.Warnings = append(l.Plan.Warnings, "the user had the externalId "+asJSON(u.key)+"; make sure that it was this person's")
	}
	l.user, l.holder, l.how = u, nil, "its userName"
	return nil
}

func (l *lookup) problem(err error) { l.Plan.Problem = cmp.Or(l.Plan.Problem, err) }
