package ldap

import (
	"context"
	"fmt"
	"slices"
	"strings"
	"time"

	"varco/shared/connector/ldap/internal/dialect"
	"varco/shared/connector/ldap/internal/mapping"
	"varco/shared/connector/ldap/internal/plan"
	"varco/shared/connector/ldap/internal/syntax"
	"varco/shared/deliver"
	"varco/shared/difference"
	"varco/shared/internal/sift"
)

var _ deliver.Examiner = (*session)(nil)

// Examine implements [deliver.Examiner].
func (s *session) Examine(ctx context.Context, j *deliver.Job) (deliver.Access, error) {
	m := s.dir.mapping
	access := deliver.Access{Locks: m.StopsBinds()}
	_, access.SetsPassword = m.BindPassword()
	writes, planned := j.Plan.Writes.(*plan.Writes)
	var e *syntax.Entry
	var err error
	// The server goes by the real time, whatever date the life cycle is at.
	account := dialect.Account{Now: time.Now()}
	if planned {
		e, account.Barred = writes.For.Found.Entry, writes.For.Wanted.Disabled.Values[m.Schema.Key(m.Dialect.Passwords.Attribute)]
	} else {
		e, err = s.dir.remembered(ctx, j)
	}
	if err == nil {
		access.Others, err = s.examineOthers(ctx, j, e, account)
	}
	if e == nil || err != nil {
		return access, err
	}
	access.Entry, account.DN = e.DN, e.DN
	if access.Obstacles, err = m.Dialect.Obstacles(ctx, s.dir.server, account); err != nil {
		return access, searchFault(e.DN, err, m.Dialect)
	}
	if planned {
		access.Obstacles = slices.Concat(access.Obstacles, marks(m, writes, access.Obstacles), otherLogins(m, writes), ownPassword(m, j, writes, access.Obstacles))
	}
	return access, nil
}

// remembered returns the entry that the subject last had, or that a plan which the brake has dropped was to adopt; or nil.
func (d *directory) remembered(ctx context.Context, j *deliver.Job) (*syntax.Entry, error) {
	if found := j.Plan.Found; j.Known.EntryID == "" && j.Plan.Match != "" && len(found) > 0 {
		return d.byID(ctx, found[len(found)-1])
	} else if j.Known.EntryID == "" {
		return nil, nil
	}
	if e, err := d.occupant(ctx, j.Known.DN); err != nil || e != nil && e.ID == j.Known.EntryID {
		return e, err
	}
	return d.byID(ctx, j.Known.EntryID)
}

func hasKind(obstacles []deliver.Obstacle, kinds ...deliver.ObstacleKind) bool {
	return slices.ContainsFunc(obstacles, func(o deliver.Obstacle) bool { return slices.Contains(kinds, o.Kind) })
}

// marks finds the site's own way of disabling, where that is none that the server knows.
func marks(m *mapping.Mapping, w *plan.Writes, known []deliver.Obstacle) []deliver.Obstacle {
	attribute, wanted := m.Dialect.Passwords.Attribute, w.For.Wanted
	barred := wanted.Disabled.Values[m.Schema.Key(attribute)]
	switch {
	case hasKind(known, deliver.Locked, deliver.MarkedDisabled, deliver.NoPassword):
	case wanted.Was.Removed() && len(barred) > 0 && !strings.HasPrefix(barred[0], "{"):
		return []deliver.Obstacle{{Kind: deliver.Hidden, Evidence: "the server may have hashed the value that was put in " + attribute + ", so it cannot be looked for"}}
	case w.For.LooksDisabled(m):
		return []deliver.Obstacle{{Kind: deliver.MarkedDisabled, Evidence: "the entry has the values of event: disable"}}
	}
	return nil
}

// otherLogins also finds those that no plan will mend, such as one that is written only on insert.
func otherLogins(m *mapping.Mapping, w *plan.Writes) (obstacles []deliver.Obstacle) {
	e, wanted := w.For.Found.Entry, w.For.Wanted
	for _, key := range m.Logins {
		want, have := wanted.Insert.Values[key], e.Values[key]
		if len(want) == 0 && len(wanted.ActiveName) > 0 {
			if value, names := wanted.ActiveName[0].ValueOf(key); names {
				want = []string{value}
			}
		}
		isLogin := func(value string) bool {
			return strings.Contains(strings.ToLower(value), strings.ToLower(wanted.Login))
		}
		isThere := func(value string) bool { return m.Schema.Matching(key).Contains(have, value) }
		if want = sift.Where(want, isLogin); len(want) > 0 && !slices.ContainsFunc(want, isThere) {
			obstacles = append(obstacles, deliver.Obstacle{Kind: deliver.OtherLogin, Evidence: fmt.Sprintf("the entry's %s is %s, and the records give %s",
				m.AttributeName(key), difference.Quote(difference.Shown(have)), difference.Quote(difference.Shown(want)))})
		}
	}
	return obstacles
}

// ownPassword finds that the password in the records is not one that Varco has given the entry, or is about to.
func ownPassword(m *mapping.Mapping, j *deliver.Job, w *plan.Writes, known []deliver.Obstacle) []deliver.Obstacle {
	if w.Has(plan.SetsPassword) || hasKind(known, deliver.NoPassword) {
		return nil
	}
	for _, p := range w.For.Wanted.Passwords {
		if !m.Dialect.Passwords.Holds(p.Attribute.Name) || p.Source.Fingerprint == "" {
			continue
		}
		if !w.For.Found.Remembered || !j.HasWritten(p.Key(), p.Source.Fingerprint) {
			return []deliver.Obstacle{{Kind: deliver.OwnPassword, Evidence: "Varco has no record of writing the present password to " + p.Attribute.Name}}
		}
	}
	return nil
}
