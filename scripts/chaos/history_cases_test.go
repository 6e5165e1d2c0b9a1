package chaos

import (
	"slices"
	"testing"

	"varco/shared/sandbox"
)

// A run that passes shows nothing about the judge, so here it is given writes that it must refuse.
func TestHistoryTellsAMisreadFromALateWrite(t *testing.T) {
	t.Parallel()
	ada := person{id: 0, login: 1, end: noEnd, course: "law"}
	bea := person{id: 1, login: 2, end: noEnd, course: "law"}
	// becomes changes Ada before the write with that number.
	becomes := func(write int, change func(*person)) sending {
		p := ada
		change(&p)
		return sending{writes: write, people: map[int]person{p.id: p}}
	}
	flagged := func(p *person) { p.flagged = true }
	renamed := func(p *person) { p.login = 3 }

	const dn, group = "uid=u1,ou=People,dc=example", "cn=law,ou=Groups,dc=example"
	modify := func(dn string, changes ...sandbox.Change) sandbox.Request {
		return sandbox.Request{Kind: sandbox.KindModify, DN: dn, Changes: changes}
	}
	member := func(operation, uid string) sandbox.Change {
		return sandbox.Change{Operation: operation, Attribute: "member", Values: []string{"uid=" + uid + ",ou=People,dc=example"}}
	}
	var (
		lock    = modify(dn, sandbox.Change{Operation: "replace", Attribute: lockAttribute, Values: []string{"000001010000Z"}})
		unlock  = modify(dn, sandbox.Change{Operation: "replace", Attribute: lockAttribute})
		moveOut = sandbox.Request{Kind: sandbox.KindRename, DN: dn, NewRDN: "uid=u1", NewParent: "ou=Disabled,dc=example"}
		remove  = sandbox.Request{Kind: sandbox.KindDelete, DN: dn}
		expel   = modify(group, member("delete", "u1"))
	)
	type writes = []sandbox.Request
	for _, c := range []struct {
		name    string
		sent    []sending
		writes  writes
		wronged []int
	}{
		{"an active person is locked and let in again", nil, writes{lock, unlock}, []int{0}},
		{"an active person is moved out", nil, writes{moveOut}, []int{0}},
		{"an active person is deleted", nil, writes{remove}, []int{0}},
		{"a disabled person is deleted", []sending{becomes(0, flagged)}, writes{remove}, []int{0}},
		{"somebody long gone is deleted", []sending{becomes(0, func(p *person) { p.end = endedLong })}, writes{remove}, nil},
		{"a leaver is disabled, at the second attempt", []sending{becomes(0, flagged)}, writes{lock, lock, moveOut, expel}, nil},
		{"a leaver is disabled before leaving", []sending{becomes(1, flagged)}, writes{lock}, []int{0}},
		{"a leaver is disabled just after returning", []sending{becomes(0, flagged), becomes(0, comeBack)}, writes{lock, unlock}, nil},
		{"one leaving is used twice", []sending{becomes(0, flagged), becomes(0, comeBack)}, writes{lock, unlock, lock}, []int{0}},
		{"a member is taken out", nil, writes{expel}, []int{0}},
		{"a member moves on", []sending{becomes(0, func(p *person) { p.course = "art" })}, writes{expel}, nil},
		{"a group with members is deleted", nil, writes{{Kind: sandbox.KindDelete, DN: group}}, []int{0, 1}},
		{"the members are replaced by too few", nil, writes{modify(group, member("replace", "u1"))}, []int{1}},
		{"a member is renamed", []sending{becomes(0, renamed)}, writes{modify(group, member("delete", "u1"), member("add", "u3"))}, nil},
		{"an old name goes after the new one came", []sending{becomes(0, renamed)}, writes{modify(group, member("add", "u3")), expel}, nil},
		{"an old name goes before the new one came", []sending{becomes(0, renamed)}, writes{expel}, []int{0}},
		{"a renamed member is taken out", []sending{becomes(0, renamed)}, writes{modify(group, member("add", "u3")), modify(group, member("delete", "u3"))}, []int{0}},
	} {
		t.Run(c.name, func(t *testing.T) {
			t.Parallel()
			wrongs := newHistory([]person{ada, bea}, c.sent).judge(c.writes)
			if !slices.EqualFunc(wrongs, c.wronged, func(w wrong, id int) bool { return w.person == id }) {
				t.Errorf("got %v, want complaints about %v", wrongs, c.wronged)
			}
		})
	}
}
