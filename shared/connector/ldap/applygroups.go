package ldap

import (
	"context"
	"fmt"
	"maps"
	"slices"

	"varco/shared/connector/ldap/internal/client"
	"varco/shared/connector/ldap/internal/plan"
	"varco/shared/connector/ldap/internal/syntax"
	"varco/shared/deliver"
	"varco/shared/internal/sift"
)

// groupEdits are a batch's joins and leaves, by the group's key.
type groupEdits map[string]*groupEdit

type groupEdit struct {
	group         plan.Group
	joins, leaves []move
	leavers       []*task // who may have left it empty
}

// A move is one member value, and the subject that answers for it.
type move struct {
	value  string
	create []plan.Change // the group, if it is missing
	by     *task
}

func (edits groupEdits) of(g *plan.Group) *groupEdit {
	if edits[g.Key] == nil {
		edits[g.Key] = &groupEdit{group: *g}
	}
	return edits[g.Key]
}

func (edits groupEdits) add(t *task, c plan.GroupChanges) {
	for _, m := range c.Join {
		edit := edits.of(m.Group)
		edit.joins = append(edit.joins, move{m.Value, m.Create, t})
	}
	for _, m := range slices.Concat(c.Leave, c.Drop) {
		edit := edits.of(m.Group)
		edit.leaves = append(edit.leaves, move{value: m.Value, by: t})
	}
	for _, m := range c.Leave {
		edit := edits.of(m.Group)
		edit.leavers = append(edit.leavers, t)
	}
}

// leavesEarly reports whether the membership ends before the entry's rename. A server that keeps references
// rewrites them in its own time, and would put the new name into a group that we were just leaving.
func (t *task) leavesEarly(m plan.Membership) bool { return !m.Inherited && t.writes.Has(plan.Renames) }

// leaveBeforeRenaming returns the groups that it has touched.
func (w *writer) leaveBeforeRenaming(ctx context.Context, tasks []*task) groupEdits {
	edits := groupEdits{}
	for _, t := range tasks {
		edits.add(t, plan.GroupChanges{Leave: sift.Where(t.writes.Groups.Leave, t.leavesEarly)})
	}
	w.writeGroups(ctx, edits)
	for _, edit := range edits {
		edit.leaves = nil
	}
	return edits
}

// mostGuarded is how many groups are locked at a time; see [deliver.MostBatches].
const mostGuarded = 100

// changeGroups makes one modify per group for the whole batch, then tidies those that it touched.
func (w *writer) changeGroups(ctx context.Context, tasks []*task, edits groupEdits) {
	for _, t := range sift.Where(tasks, func(t *task) bool { return !t.stopped }) {
		changes := t.progress.Groups()
		changes.Leave = sift.Where(changes.Leave, func(m plan.Membership) bool { return !t.leavesEarly(m) })
		edits.add(t, changes)
		for _, dn := range changes.Tidy {
			name, _ := syntax.ParseServerDN(dn)
			if g, err := w.dir.group(ctx, name); err != nil {
				t.fail(err)
			} else if !g.Missing && !g.Unmanaged {
				edits.of(g).leavers = append(edits.of(g).leavers, t)
			}
		}
	}
	if !w.mapping.Groups.RemoveEmpty {
		w.finishGroups(ctx, edits)
		return
	}
	// Nobody may join a group between the moment that it is seen empty and its deletion.
	for keys := range slices.Chunk(slices.Sorted(maps.Keys(edits)), mostGuarded) {
		some, locks := groupEdits{}, map[string]bool{}
		for _, key := range keys {
			some[key], locks[key] = edits[key], len(edits[key].leavers) > 0
		}
		if err := w.guard(ctx, locks, func() { w.finishGroups(ctx, some) }); err != nil {
			for _, t := range tasks {
				t.fail(fmt.Errorf("lock the groups: %w", err))
				t.stopped = true
			}
			return
		}
	}
}

func (w *writer) finishGroups(ctx context.Context, edits groupEdits) {
	w.writeGroups(ctx, edits)
	eachOf(w.dir, slices.Collect(maps.Values(edits)), func(edit *groupEdit) { w.tidy(ctx, edit) })
}

func (w *writer) writeGroups(ctx context.Context, edits groupEdits) {
	eachOf(w.dir, slices.Collect(maps.Values(edits)), func(edit *groupEdit) {
		if len(edit.joins)+len(edit.leaves) == 0 {
			return
		}
		err := w.writeGroup(ctx, &edit.group, edit.joins, edit.leaves)
		if err == nil {
			return
		}
		// One value that is there already, or gone already, makes the server refuse the lot.
		// Any other trouble would meet each single value too.
		if fault := w.dir.writeFault("to change the members of "+edit.group.DN, nil, err); !deliver.Wrong.Is(fault) && !deliver.Stale.Is(fault) {
			for _, m := range slices.Concat(edit.joins, edit.leaves) {
				m.by.fail(fault)
			}
			return
		}
		for _, m := range edit.joins {
			m.by.fail(w.join(ctx, &edit.group, m))
		}
		for _, m := range edit.leaves {
			m.by.fail(w.leave(ctx, &edit.group, m))
		}
	})
}

// writeGroup adds and deletes values, and never replaces the list. A missing group is created with its first members.
func (w *writer) writeGroup(ctx context.Context, g *plan.Group, joins, leaves []move) error {
	var changes []client.Change
	for _, part := range []struct {
		operation syntax.Operation
		moves     []move
	}{{syntax.Add, joins}, {syntax.Delete, leaves}} {
		change := client.Change{Operation: part.operation, Attribute: g.Member}
		for _, m := range part.moves {
			change.Values = append(change.Values, m.value)
		}
		if change.Values != nil {
			changes = append(changes, change)
		}
	}
	if g.Missing && len(joins) > 0 {
		attributes, _, _ := w.encode(joins[0].create) // a group has no password
		name, _ := syntax.ParseServerDN(g.DN)
		err := w.dir.inContainer(ctx, name, func() error { return w.dir.conn.Add(ctx, g.DN, append(attributes, changes[0])...) })
		madeByAnother := client.Refused(err, client.EntryExists)
		if g.Missing = err != nil && !madeByAnother; !madeByAnother {
			return err
		}
	}
	return w.dir.conn.Modify(ctx, g.DN, changes...)
}

func (w *writer) join(ctx context.Context, g *plan.Group, m move) error {
	switch err := w.writeGroup(ctx, g, []move{m}, nil); {
	case client.Refused(err, client.ValueExists, client.EntryExists): // some servers give the second for a value too
		return nil
	case g.Missing && client.Refused(err, client.NoSuchEntry):
		return deliver.Wrong.Errorf("the container of the group %s does not exist; create it, or set LDAP_CONTAINERS_CREATE, then replay", g.DN)
	case g.Missing:
		return w.dir.writeFault("the new group "+g.DN, nil, err)
	default:
		return w.dir.writeFault("to add a member to "+g.DN, nil, err)
	}
}

func (w *writer) leave(ctx context.Context, g *plan.Group, m move) error {
	err := w.writeGroup(ctx, g, nil, []move{m})
	if g.NeedsMember && client.Refused(err, client.ClassViolation) { // the last member
		err = w.leaveLast(ctx, g, m)
	}
	switch {
	case client.Refused(err, client.ValueExists):
		return deliver.Stale.Errorf("another worker is changing %s", g.DN)
	case client.Refused(err, client.NoSuchValue, client.NoSuchEntry):
		return nil
	case client.Refused(err, client.Unwilling): // some servers' word for "no such member", among other things
		if stays, readErr := w.dir.matches(ctx, g.DN, syntax.Equals(g.Member, m.value)); !stays {
			return readErr
		}
	}
	return w.dir.writeFault("to remove a member from "+g.DN, nil, err)
}

// leaveLast puts the first placeholder that the server takes in the last member's place.
func (w *writer) leaveLast(ctx context.Context, g *plan.Group, m move) (err error) {
	for _, placeholder := range g.Placeholders() {
		err = w.writeGroup(ctx, g, []move{{value: placeholder}}, []move{m})
		if !client.Refused(err, client.Constraint, client.ClassViolation, client.InvalidValue) {
			break
		}
	}
	return err
}

// tidy takes the placeholder out of a group that has a member again, and
// deletes one that was left empty, if the settings say so.
func (w *writer) tidy(ctx context.Context, edit *groupEdit) {
	g := &edit.group
	mayDelete := w.mapping.Groups.RemoveEmpty && len(edit.leavers) > 0
	mayHoldPlaceholder := g.NeedsMember && len(edit.joins) > 0
	if g.Missing || !mayDelete && !mayHoldPlaceholder {
		return
	}
	empty, err := w.isEmpty(ctx, g)
	if err == nil && empty && mayDelete {
		if err = w.dir.conn.Delete(ctx, g.DN); client.Refused(err, client.NoSuchEntry) {
			err = nil
		}
	}
	if err = w.dir.writeFault("to delete the empty group "+g.DN, nil, err); err == nil || !mayDelete {
		return // a placeholder that stays does no harm
	}
	for _, t := range edit.leavers {
		if deliver.Wrong.Is(err) {
			t.warn("%v", err)
		} else {
			t.fail(err)
		}
	}
}

// isEmpty tells without reading the member list. It removes a placeholder that is no longer needed.
func (w *writer) isEmpty(ctx context.Context, g *plan.Group) (bool, error) {
	if !g.NeedsMember {
		if empty, err := w.dir.matches(ctx, g.DN, syntax.Lacks(g.Member)); !empty {
			return false, err
		}
		isPrimary, err := w.dir.isPrimary(ctx, g)
		return !isPrimary, err
	}
	var held []string
	for _, placeholder := range g.Placeholders() {
		held = append(held, syntax.Equals(g.Member, placeholder))
	}
	if holds, err := w.dir.matches(ctx, g.DN, syntax.AnyOf(held...)); !holds {
		return false, err
	}
	for _, placeholder := range g.Placeholders() {
		switch err := w.writeGroup(ctx, g, nil, []move{{value: placeholder}}); {
		case client.Refused(err, client.ClassViolation): // it is the last
			return true, nil
		case !client.Refused(err, client.NoSuchValue, client.NoSuchEntry):
			return false, err
		}
	}
	return false, nil
}

// isPrimary reports whether g has members that its member attribute does not show.
func (d *directory) isPrimary(ctx context.Context, g *plan.Group) (bool, error) {
	if g.Number == "" {
		return false, nil
	}
	users, err := d.under(ctx, d.mapping.Base, syntax.Equals(d.mapping.Dialect.Groups.Primary.Attribute, g.Number), client.NoAttributes)
	if client.Refused(err, client.SizeLimit) {
		return true, nil
	}
	return len(users) > 0, err
}
