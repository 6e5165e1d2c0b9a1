package ldap

import (
	"bufio"
	"context"
	"encoding/base64"
	"fmt"
	"io"
	"maps"
	"slices"
	"strings"
	"unicode"
	"unicode/utf8"

	"varco/shared/deliver"
	"varco/shared/difference"
	"varco/shared/secrets"
)

// A roll is what a group's list will be like after the LDIF written so far.
type roll struct {
	*group
	exists      bool
	counted     bool // the list was read
	members     int
	placeholder bool
	left        bool
}

// Describe implements [deliver.Session]. A subject leaves its groups before its
// entry changes and joins after, so the LDIF works whether or not the server
// keeps references.
func (s *session) Describe(ctx context.Context, w io.Writer, jobs []*deliver.Job) error {
	out := ldif{bufio.NewWriter(w)}
	if s.roll == nil {
		s.roll = map[string]*roll{}
	}
	for _, j := range jobs {
		if err := s.describe(ctx, out, j); err != nil {
			return err
		}
	}
	if jobs == nil {
		if err := s.describeTidying(ctx, out); err != nil {
			return err
		}
	}
	return out.Flush()
}

func (s *session) describe(ctx context.Context, out ldif, j *deliver.Job) error {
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
	w := j.Plan.Writes.(*writes)
	for _, m := range slices.Concat(w.groups.leave, w.groups.drop) {
		r, err := s.rollOf(ctx, m.group, m.needsMember || s.grouping.removeEmpty)
		if err != nil {
			return err
		}
		out.record(m.dn, "modify")
		if r.members, r.left = r.members-1, true; r.needsMember && r.members == 0 && !r.placeholder {
			out.change("add", m.member, placeholder)
			r.placeholder = true
		}
		out.change("delete", m.member, m.value)
		out.end()
	}
	for _, st := range slices.Concat(w.steps, w.last) {
		out.step(st)
	}
	for _, m := range w.groups.join {
		r, _ := s.rollOf(ctx, m.group, false)
		if r.members++; r.exists {
			out.record(m.dn, "modify")
			out.change("add", m.member, m.value)
			out.end()
		} else {
			out.step(step{role: adds, dn: m.dn, changes: append(slices.Clip(m.create), change{attribute: m.member, values: []string{m.value}})})
			r.exists = true
		}
	}
	return nil
}

func (s *session) rollOf(ctx context.Context, g *group, count bool) (*roll, error) {
	r := s.roll[g.key]
	if r == nil {
		r = &roll{group: g, exists: !g.missing}
		s.roll[g.key] = r
	}
	if !count || r.counted {
		return r, nil
	}
	members, err := s.members(ctx, g)
	r.counted, r.placeholder = true, slices.Contains(members, placeholder)
	if r.members += len(members); r.placeholder {
		r.members--
	}
	return r, err
}

func (s *session) describeTidying(ctx context.Context, out ldif) error {
	for _, key := range slices.Sorted(maps.Keys(s.roll)) {
		switch r := s.roll[key]; {
		case r.members > 0 && r.placeholder:
			out.record(r.dn, "modify")
			out.change("delete", r.member, placeholder)
			out.end()
		case r.members == 0 && r.left && s.grouping.removeEmpty:
			if isPrimary, err := s.isPrimary(ctx, r.group); err != nil {
				return err
			} else if !isPrimary {
				out.comment("the group is left empty")
				out.step(step{role: deletes, dn: r.dn})
			}
		}
	}
	return nil
}

// ldif writes RFC 2849. Its errors come out of Flush.
type ldif struct{ *bufio.Writer }

func (out ldif) end() { _ = out.WriteByte('\n') }

func (out ldif) comment(format string, args ...any) {
	fmt.Fprintln(out, "#", strings.Join(strings.FieldsFunc(fmt.Sprintf(format, args...), unicode.IsControl), " "))
}

// line writes a value as it is if it can be read back so, and otherwise in
// Base64, with the text above it for people.
func (out ldif) line(name, value string) {
	plain := !strings.ContainsFunc(value, func(r rune) bool { return r < ' ' || r > '~' }) &&
		strings.TrimLeft(value, " :<") == value && !strings.HasSuffix(value, " ")
	if plain {
		fmt.Fprintln(out, strings.TrimSuffix(name+": "+value, " "))
		return
	}
	if utf8.ValidString(value) {
		out.comment("%s: %s", name, value)
	}
	fmt.Fprintf(out, "%s:: %s\n", name, base64.StdEncoding.EncodeToString([]byte(value)))
}

func (out ldif) record(dn, changeType string) {
	out.line("dn", dn)
	out.line("changetype", changeType)
}

func (out ldif) change(operation, attribute string, values ...string) {
	out.line(operation, attribute)
	for _, value := range values {
		out.line(attribute, value)
	}
	fmt.Fprintln(out, "-")
}

// step writes one request. A password is only ever a comment: fed to
// ldapmodify, a masked value would become the person's password.
func (out ldif) step(st step) {
	switch st.role {
	case setsPassword:
		for _, c := range st.changes {
			out.comment("%s: replace %s: %s", st.dn, c.attribute, secrets.Redacted)
		}
	case adds:
		out.record(st.dn, "add")
		for _, c := range st.changes {
			if c.password != nil {
				out.comment("%s: %s", c.attribute, secrets.Redacted)
			}
			for _, value := range c.values {
				out.line(c.attribute, value)
			}
		}
	case renames:
		out.record(st.dn, "modrdn")
		out.line("newrdn", st.to[0].String())
		out.line("deleteoldrdn", map[bool]string{true: "0", false: "1"}[st.keepOld])
		out.line("newsuperior", st.to[1:].String())
	case deletes:
		out.record(st.dn, "delete")
	default:
		out.record(st.dn, "modify")
		for _, c := range st.changes {
			if !c.adding && !c.secret {
				out.comment("%s was: %s", c.attribute, difference.Quote(difference.Shown(c.old)))
			}
			out.change(map[bool]string{true: "add", false: "replace"}[c.adding], c.attribute, c.values...)
		}
	}
	out.end()
}
