package chaos

import (
	"fmt"
	"slices"
	"strings"

	"varco/shared/sandbox"
)

const lockAttribute = "pwdAccountLockedTime"

// A sending is a transaction on its way to the source. The directory's writes are its clock.
type sending struct {
	writes int // how many had been seen in the round; none of those can know of it
	people map[int]person
}

// A version is a person as a transaction left them.
type version struct {
	person
	from int // the first write that can know of it
}

// A history is all that people have been since the last quiet point. It tells
// whether a write that takes something away can have come from a true reading.
// Every request counts, whether or not the directory carried it out.
type history struct {
	versions map[int][]version // by person, oldest first
	holders  map[string][]int  // who has had each uid: two people, if it was handed over
	members  map[string][]int  // of each group, at the quiet point

	now    int                 // the write being judged
	shown  map[int]int         // by person, the latest version that Varco must have read
	listed map[membership]bool // in a group at the quiet point, or added since
	wrongs []wrong
}

type membership struct{ group, uid string }

// A wrong is a write that no version of a person called for.
type wrong struct {
	person int
	what   string
}

func newHistory(settled []person, sent []sending) *history {
	h := &history{
		versions: map[int][]version{}, holders: map[string][]int{}, members: map[string][]int{},
		shown: map[int]int{}, listed: map[membership]bool{},
	}
	add := func(p person, from int) {
		h.versions[p.id] = append(h.versions[p.id], version{p, from})
		if !slices.Contains(h.holders[p.uid()], p.id) {
			h.holders[p.uid()] = append(h.holders[p.uid()], p.id)
		}
	}
	for _, p := range settled {
		add(p, 0)
		for _, group := range p.groups() {
			h.members[group] = append(h.members[group], p.id)
			h.listed[membership{group, p.uid()}] = true
		}
	}
	for _, s := range sent {
		for _, p := range s.people {
			add(p, s.writes)
		}
	}
	return h
}

// judge returns what is wrong with the round's writes.
func (h *history) judge(writes []sandbox.Request) []wrong {
	for i, write := range writes {
		h.now = i
		if strings.Contains(write.DN, ",ou=Groups,") {
			h.judgeGroup(write)
		} else {
			h.judgeEntry(write)
		}
	}
	return h.wrongs
}

func (h *history) judgeEntry(write sandbox.Request) {
	uid := nameIn(write.DN)
	lock := slices.IndexFunc(write.Changes, func(c sandbox.Change) bool { return c.Attribute == lockAttribute })
	locks := lock >= 0 && write.Changes[lock].Operation != "delete" && len(write.Changes[lock].Values) > 0
	switch {
	case write.Kind == sandbox.KindDelete:
		h.demand(uid, "deleted", func(p person) bool { return !p.exists() })
	case locks || strings.HasPrefix(write.NewParent, "ou=Disabled,"):
		h.demand(uid, "disabled", person.locked)
	case lock >= 0 || write.Kind == sandbox.KindAdd:
		// Somebody is let in, so the leaving that came before excuses nothing further.
		h.explain(uid, func(p person) bool { return !p.locked() })
	}
}

func (h *history) demand(uid, done string, reason func(person) bool) {
	switch holders := h.holders[uid]; {
	case h.explain(uid, reason):
	case len(holders) == 0:
		h.accuse(-1, "uid=%s was %s, and is nobody's", uid, done)
	default:
		h.accuse(holders[0], "uid=%s was %s, and the source had given no reason", uid, done)
	}
}

// explain looks for a version that calls for the write, and is no older than one that Varco has already acted on.
func (h *history) explain(uid string, reason func(person) bool) bool {
	holders := h.holders[uid]
	for _, id := range holders {
		found := slices.IndexFunc(h.known(id)[h.shown[id]:], func(v version) bool { return reason(v.person) })
		if found < 0 {
			continue
		}
		if len(holders) == 1 { // otherwise the write may have been for the other one
			h.shown[id] += found
		}
		return true
	}
	return false
}

func (h *history) judgeGroup(write sandbox.Request) {
	group := nameIn(write.DN)
	var added, removed []string
	emptied := write.Kind == sandbox.KindDelete
	for _, change := range write.Changes {
		if change.Attribute != "member" {
			continue
		}
		emptied = emptied || change.Operation == "replace" || change.Operation == "delete" && len(change.Values) == 0
		for _, dn := range change.Values {
			if change.Operation == "delete" {
				removed = append(removed, nameIn(dn))
			} else {
				added = append(added, nameIn(dn))
				h.listed[membership{group, nameIn(dn)}] = true
			}
		}
	}
	if !emptied && len(removed) == 0 {
		return
	}
	for _, id := range h.members[group] {
		versions := h.known(id)
		left := slices.ContainsFunc(versions, func(v version) bool { return !slices.Contains(v.groups(), group) })
		kept := slices.ContainsFunc(versions, func(v version) bool { return slices.Contains(added, v.uid()) })
		if !left && !kept && (emptied || h.dropped(versions, group, removed)) {
			h.accuse(id, "uid=%s was taken out of %s, and had been in it throughout", versions[len(versions)-1].uid(), group)
		}
	}
}

// dropped reports whether the newest of a person's names in the group is among
// those removed. An older one is only what a rename left behind.
func (h *history) dropped(versions []version, group string, removed []string) bool {
	for _, v := range slices.Backward(versions) {
		// A login that was handed over may be listed, and removed, as its first holder's.
		inherited := h.holders[v.uid()][0] != v.id
		if h.listed[membership{group, v.uid()}] {
			return slices.Contains(removed, v.uid()) && !inherited
		}
	}
	return false
}

// known returns the versions of a person that the present write can know of.
func (h *history) known(id int) []version {
	versions := h.versions[id]
	if later := slices.IndexFunc(versions, func(v version) bool { return v.from > h.now }); later >= 0 {
		return versions[:later]
	}
	return versions
}

func (h *history) accuse(id int, format string, args ...any) {
	h.wrongs = append(h.wrongs, wrong{id, fmt.Sprintf("write %d: ", h.now) + fmt.Sprintf(format, args...)})
}

// nameIn returns the value that a DN begins with.
func nameIn(dn string) string {
	rdn, _, _ := strings.Cut(dn, ",")
	_, name, _ := strings.Cut(rdn, "=")
	return name
}
