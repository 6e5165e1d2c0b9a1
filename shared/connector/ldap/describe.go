package ldap

import (
	"bufio"
	"context"
	"io"
	"maps"
	"slices"

	"varco/shared/connector/ldap/internal/plan"
	"varco/shared/connector/ldap/internal/syntax"
	"varco/shared/deliver"
	"varco/shared/internal/sift"
)

// A describer writes plans as LDIF, and keeps track of what that LDIF does to each group.
type describer struct {
	dir        *directory
	groups     map[string]*memberList // by key
	containers map[string]bool        // the keys of those that exist by now
}

// A memberList is what a group's will be like after the LDIF written so far.
type memberList struct {
	group       *plan.Group
	exists      bool
	counted     bool // the list was read
	members     int
	placeholder []string // the one that it holds, if any
	left        bool
}

// Describe implements [deliver.Session].
func (s *session) Describe(ctx context.Context, w io.Writer, jobs []*deliver.Job) error {
	if s.describer == nil {
		s.describer = &describer{dir: s.dir, groups: map[string]*memberList{}, containers: map[string]bool{}}
	}
	out := ldif{bufio.NewWriter(w)}
	for _, j := range jobs {
		if err := s.describer.job(ctx, out, j); err != nil {
			return err
		}
	}
	if jobs == nil {
		if err := s.describer.tidy(ctx, out); err != nil {
			return err
		}
	}
	return out.Flush()
}

func (d *describer) job(ctx context.Context, out ldif, j *deliver.Job) error {
	notes := slices.Clone(j.Plan.Warnings)
	if err := j.Wrong(); err != nil {
		notes = append(notes, "error: "+err.Error())
	}
	if j.Err != nil || j.Plan.Action == deliver.None {
		for _, note := range notes {
			out.comment("subject %s: %s", j.Subject, note)
		}
		if notes != nil {
			out.end()
		}
		return nil
	}
	out.comment("subject %s (%s): to be %s", j.Subject, j.State, j.Plan.Action)
	for _, note := range notes {
		out.comment("%s", note)
	}
	// Leaving groups before the entry changes and joining after works whether or not the server keeps references.
	w := writesOf(j)
	for _, m := range slices.Concat(w.Groups.Leave, w.Groups.Drop) {
		if err := d.leave(ctx, out, m); err != nil {
			return err
		}
	}
	for _, name := range newNames(w) {
		if err := d.container(ctx, out, name[1:]); err != nil {
			return err
		}
	}
	for _, step := range slices.Concat(w.Steps, w.Last) {
		out.step(step)
	}
	for _, m := range w.Groups.Join {
		d.join(out, m)
	}
	return nil
}

// newNames returns those of the entries that w adds or moves.
func newNames(w *plan.Writes) (names []syntax.DN) {
	for _, step := range w.Steps {
		if place := placeOf(w.For.Wanted, step); place != nil {
			names = append(names, place)
		}
	}
	for _, m := range w.Groups.Join {
		if name, err := syntax.ParseDN(m.Group.DN); m.Group.Missing && err == nil {
			names = append(names, name)
		}
	}
	return names
}

// container adds it, and those above it, if Varco would.
func (d *describer) container(ctx context.Context, out ldif, name syntax.DN) error {
	if !d.dir.mapping.MayCreate(name) || d.containers[name.Key()] {
		return nil
	}
	d.containers[name.Key()] = true
	exists, err := d.dir.exists(ctx, name)
	if exists || err != nil {
		return err
	}
	err = d.container(ctx, out, name[1:])
	out.record(name.String(), "add")
	for _, a := range containerAttributes(name) {
		out.line(a.Attribute, a.Values[0])
	}
	out.end()
	return err
}

func (d *describer) listOf(g *plan.Group) *memberList {
	if d.groups[g.Key] == nil {
		d.groups[g.Key] = &memberList{group: g, exists: !g.Missing}
	}
	return d.groups[g.Key]
}

func (d *describer) join(out ldif, m plan.Membership) {
	list := d.listOf(m.Group)
	if list.members++; list.exists {
		out.record(m.Group.DN, "modify")
		out.change(syntax.Add, m.Group.Member, m.Value)
		out.end()
		return
	}
	out.step(plan.Step{Role: plan.Adds, DN: m.Group.DN, Changes: append(slices.Clip(m.Create), plan.Change{Attribute: m.Group.Member, Values: []string{m.Value}})})
	list.exists = true
}

func (d *describer) leave(ctx context.Context, out ldif, m plan.Membership) error {
	g, list := m.Group, d.listOf(m.Group)
	if !list.counted && (g.NeedsMember || d.dir.mapping.Groups.RemoveEmpty) {
		members, err := d.dir.members(ctx, g)
		if err != nil {
			return err
		}
		list.placeholder = sift.Where(g.Placeholders(), func(value string) bool { return slices.Contains(members, value) })
		list.counted, list.members = true, list.members+len(members)-len(list.placeholder)
	}
	list.members, list.left = list.members-1, true
	out.record(g.DN, "modify")
	if g.NeedsMember && list.members == 0 && list.placeholder == nil {
		list.placeholder = g.Placeholders()[:1]
		out.change(syntax.Add, g.Member, list.placeholder...)
	}
	out.change(syntax.Delete, g.Member, m.Value)
	out.end()
	return nil
}

func (d *describer) tidy(ctx context.Context, out ldif) error {
	for _, key := range slices.Sorted(maps.Keys(d.groups)) {
		switch list := d.groups[key]; {
		case list.members > 0 && list.placeholder != nil:
			out.record(list.group.DN, "modify")
			out.change(syntax.Delete, list.group.Member, list.placeholder...)
			out.end()
		case list.members == 0 && list.left && d.dir.mapping.Groups.RemoveEmpty:
			if isPrimary, err := d.dir.isPrimary(ctx, list.group); err != nil {
				return err
			} else if !isPrimary {
				out.comment("the group is left empty")
				out.step(plan.Step{Role: plan.Deletes, DN: list.group.DN})
			}
		}
	}
	return nil
}
