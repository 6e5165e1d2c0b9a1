package ldap

import (
	"context"
	"fmt"
	"maps"
	"slices"

	goldap "github.com/go-ldap/ldap/v3"

	"varco/shared/deliver"
)

// groupEdits are a batch's joins and leaves, by group.
type groupEdits map[string]*groupEdit

type groupEdit struct {
	*group
	joins, leaves []move
	leavers       []*progress // who may have left it empty
}

// A move is one member value, and the subject that answers for it.
type move struct {
	membership
	by *progress
}

func (edits groupEdits) of(g *group) *groupEdit {
	if edits[g.key] == nil {
		edits[g.key] = &groupEdit{group: g}
	}
	return edits[g.key]
}

func (edits groupEdits) add(p *progress, c groupChanges) {
	for _, m := range c.join {
		edit := edits.of(m.group)
		edit.joins = append(edit.joins, move{m, p})
	}
	for _, m := range slices.Concat(c.leave, c.drop) {
		edit := edits.of(m.group)
		edit.leaves = append(edit.leaves, move{m, p})
	}
	for _, m := range c.leave {
		edits[m.key].leavers = append(edits[m.key].leavers, p)
	}
}

// applyGroups makes one modify per group for the whole batch, then tidies those that it touched.
func (s *session) applyGroups(ctx context.Context, all []*progress, edits groupEdits, guard deliver.Guard) {
	for _, edit := range edits {
		edit.leaves = nil // made already
	}
	for _, p := range all {
		if p.stopped {
			continue
		}
		changes := p.groups
		if p.actual != p.name {
			changes = p.groupChangesAs(p.actual, s.ad)
		}
		if p.leftEarly {
			changes.leave = slices.DeleteFunc(slices.Clone(changes.leave), func(m membership) bool { return !m.inherited })
		}
		edits.add(p, changes)
		for _, text := range p.groups.tidy {
			name, _ := parseServerDN(text)
			if g, err := s.findGroup(ctx, name); err != nil {
				p.fail(err)
			} else if !g.missing && !g.unmanaged {
				edits.of(g).leavers = append(edits.of(g).leavers, p)
			}
		}
	}
	if !s.grouping.removeEmpty {
		s.finishGroups(ctx, edits)
		return
	}
	// Nobody may join a group between the moment that it is seen empty and its deletion.
	for keys := range slices.Chunk(slices.Sorted(maps.Keys(edits)), mostGuarded) {
		some, locks := groupEdits{}, map[string]bool{}
		for _, key := range keys {
			some[key], locks[key] = edits[key], len(edits[key].leavers) > 0
		}
		if err := guard(ctx, locks, func() { s.finishGroups(ctx, some) }); err != nil {
			for _, p := range all {
				p.fail(fmt.Errorf("lock the groups: %w", err))
				p.stopped = true
			}
			return
		}
	}
}

// mostGuarded is how many groups are locked at a time; see [deliver.MostBatches].
const mostGuarded = 100

func (s *session) finishGroups(ctx context.Context, edits groupEdits) {
	s.writeGroups(ctx, edits)
	eachOf(s, slices.Collect(maps.Values(edits)), func(edit *groupEdit) { s.tidy(ctx, edit) })
}

func (s *session) writeGroups(ctx context.Context, edits groupEdits) {
	eachOf(s, slices.Collect(maps.Values(edits)), func(edit *groupEdit) {
		if len(edit.joins)+len(edit.leaves) == 0 {
			return
		}
		err := s.writeGroup(ctx, edit, edit.joins, edit.leaves)
		if err == nil {
			return
		}
		// One value that is there already, or gone already, makes the server refuse the lot.
		// Any other trouble would meet each single value too.
		if fault := s.writeFault("to change the members of "+edit.dn, nil, err); !deliver.Wrong.Is(fault) && !deliver.Stale.Is(fault) {
			for _, m := range slices.Concat(edit.joins, edit.leaves) {
				m.by.fail(fault)
			}
			return
		}
		for _, m := range edit.joins {
			m.by.fail(s.join(ctx, edit, m))
		}
		for _, m := range edit.leaves {
			m.by.fail(s.leave(ctx, edit, m))
		}
	})
}

// writeGroup adds and deletes values, and never replaces the list. A missing group is created with its first members.
func (s *session) writeGroup(ctx context.Context, edit *groupEdit, joins, leaves []move) error {
	valuesOf := func(moves []move) []string {
		values := make([]string, len(moves))
		for i, m := range moves {
			values[i] = m.value
		}
		return values
	}
	if edit.missing && len(joins) > 0 {
		err := s.add(ctx, edit.dn, append(slices.Clip(joins[0].create), change{attribute: edit.member, values: valuesOf(joins)}))
		if err == nil || refused(err, goldap.LDAPResultEntryAlreadyExists) { // another worker was first
			made := *edit.group
			made.missing, edit.group = false, &made
		}
		if err == nil || edit.missing {
			return err
		}
	}
	request := goldap.NewModifyRequest(edit.dn, nil)
	if len(joins) > 0 {
		request.Add(edit.member, valuesOf(joins))
	}
	if len(leaves) > 0 {
		request.Delete(edit.member, valuesOf(leaves))
	}
	return s.modify(ctx, request)
}

func (s *session) join(ctx context.Context, edit *groupEdit, m move) error {
	err := s.writeGroup(ctx, edit, []move{m}, nil)
	switch {
	case refused(err, goldap.LDAPResultAttributeOrValueExists, goldap.LDAPResultEntryAlreadyExists): // 68 is Active Directory's word for it
		return nil
	case edit.missing && refused(err, goldap.LDAPResultNoSuchObject):
		return deliver.Wrong.Errorf("the container of the group %s does not exist; create it, then replay", edit.dn)
	case edit.missing:
		return s.writeFault("the new group "+edit.dn, nil, err)
	}
	return s.writeFault("to add a member to "+edit.dn, nil, err)
}

func (s *session) leave(ctx context.Context, edit *groupEdit, m move) error {
	err := s.writeGroup(ctx, edit, nil, []move{m})
	if edit.needsMember && refused(err, goldap.LDAPResultObjectClassViolation) { // the last member
		err = s.writeGroup(ctx, edit, []move{{membership: membership{value: placeholder}}}, []move{m})
		if refused(err, goldap.LDAPResultAttributeOrValueExists) {
			return deliver.Stale.Errorf("another worker is changing %s", edit.dn)
		}
	}
	switch {
	case refused(err, goldap.LDAPResultNoSuchAttribute, goldap.LDAPResultNoSuchObject):
		return nil
	case s.ad && refused(err, goldap.LDAPResultUnwillingToPerform): // its word for "no such member", among other things
		if still, _, readErr := s.readEntry(ctx, edit.dn, equals(edit.member, m.value), noAttributes); still == nil {
			return readErr
		}
	}
	return s.writeFault("to remove a member from "+edit.dn, nil, err)
}

// tidy takes the placeholder out of a group that has a member again, and
// deletes one that was left empty, if the settings say so.
func (s *session) tidy(ctx context.Context, edit *groupEdit) {
	mayDelete := s.grouping.removeEmpty && len(edit.leavers) > 0
	if edit.missing || !mayDelete && (!edit.needsMember || len(edit.joins) == 0) {
		return
	}
	empty, err := s.isEmpty(ctx, edit)
	if err == nil && empty && mayDelete {
		if err = s.delete(ctx, edit.dn); refused(err, goldap.LDAPResultNoSuchObject) {
			err = nil
		}
	}
	if err = s.writeFault("to delete the empty group "+edit.dn, nil, err); err == nil || !mayDelete {
		return // a placeholder that stays does no harm
	}
	for _, p := range edit.leavers {
		if !deliver.Wrong.Is(err) {
			p.fail(err)
			continue
		}
		p.mu.Lock()
		p.Plan.Warnings = warn(p.Plan.Warnings, "%v", err)
		p.mu.Unlock()
	}
}

// isEmpty tells without reading the member list. It removes a placeholder that is no longer needed.
func (s *session) isEmpty(ctx context.Context, edit *groupEdit) (bool, error) {
	if !edit.needsMember {
		empty, _, err := s.readEntry(ctx, edit.dn, not("("+edit.member+"=*)"), noAttributes)
		if empty == nil {
			return false, err
		}
		isPrimary, err := s.isPrimary(ctx, edit.group)
		return !isPrimary, err
	}
	if holds, _, err := s.readEntry(ctx, edit.dn, equals(edit.member, placeholder), noAttributes); holds == nil {
		return false, err
	}
	switch err := s.writeGroup(ctx, edit, nil, []move{{membership: membership{value: placeholder}}}); {
	case refused(err, goldap.LDAPResultObjectClassViolation): // it is the last
		return true, nil
	case refused(err, goldap.LDAPResultNoSuchAttribute, goldap.LDAPResultNoSuchObject):
		return false, nil
	default:
		return false, err
	}
}

// isPrimary reports whether g has members that its member attribute does not show.
func (s *session) isPrimary(ctx context.Context, g *group) (bool, error) {
	if g.rid == "" {
		return false, nil
	}
	users, err := s.subtree(ctx, s.base, equals("primaryGroupID", g.rid), []string{noAttributes})
	if refused(err, goldap.LDAPResultSizeLimitExceeded) {
		return true, nil
	}
	return len(users) > 0, err
}
