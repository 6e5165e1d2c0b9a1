package draft

import (
	"cmp"
	"maps"
	"slices"
	"strings"

	"varco/shared/connector/ldap"
	"varco/shared/internal/sift"
	"varco/shared/terminal"
)

// loginsOf returns, in lower case, whatever may be the logins of the directory's people.
func loginsOf(l *ldap.Layout) []string {
	logins := slices.Collect(maps.Keys(l.Elsewhere))
	for _, r := range l.People {
		for _, value := range slices.Concat(r.Values[strings.ToLower(l.Login)], r.Values["cn"]) {
			logins = append(logins, strings.ToLower(value))
		}
	}
	return logins
}

// commonest returns what most residents have, or nothing if none has anything.
func commonest(people []ldap.Resident, of func(ldap.Resident) string) (most string) {
	counts := map[string]int{}
	for _, r := range people {
		counts[of(r)]++
	}
	delete(counts, "")
	for _, text := range slices.Sorted(maps.Keys(counts)) {
		if counts[text] > counts[most] {
			most = text
		}
	}
	return most
}

// rowOf returns the view's row for a resident, going by one attribute.
func (g *guesser) rowOf(r ldap.Resident, attribute string) (identity, bool) {
	for _, value := range r.Values[strings.ToLower(attribute)] {
		if row, ok := g.sample.residents[strings.ToLower(value)]; ok {
			return row, true
		}
	}
	return identity{}, false
}

// followResidents names and finds entries as the container's are. The value is the login even
// where theirs is a whole name, since two people may share that.
func (g *guesser) followResidents() {
	l := g.layout
	g.naming, g.searchBy = cmp.Or(l.NamedBy, l.Login), l.Login
	if commonest(l.People, func(r ldap.Resident) string { return r.NamedBy }) == "cn" {
		g.naming = "cn"
	}
	hasLogin := func(r ldap.Resident) bool { return r.Values[strings.ToLower(l.Login)] != nil }
	if g.naming == "cn" && l.NamedBy == "" && 2*len(sift.Where(l.People, hasLogin)) < len(l.People) {
		g.searchBy = "cn"
	}
}

// noteResidents says how the container's entries differ from those that the settings expect.
func (g *guesser) noteResidents() {
	l := g.layout
	if l.Unseen {
		g.note("The bind account cannot see the container yet, so its name, the base and the kind of server are taken on trust, and no entry or password policy was looked at. " +
			"If it has accounts, apply the directory's rules and then delete the settings file and run init again, so that it can fit them. The other files may stay.")
	}
	if len(l.People) == 0 {
		return
	}
	g.note("The container has accounts already. After varco migrate, varco plan --summary shows what would change in them.")
	others := commonest(l.People, func(r ldap.Resident) string { return strings.Join(r.OtherClasses, ", ") })
	if unlike := sift.Where(l.People, func(r ldap.Resident) bool { return r.Unlike }); unlike != nil {
		g.note("Some of them are no %s, and may refuse its attributes. Keep to those that their classes allow.", l.Class)
	} else if others != "" {
		g.note("Some of them are also of the classes %s, and new accounts will not be. If they must, map those classes' attributes, with class: on each.", others)
	}
	isKnown := func(r ldap.Resident) bool {
		_, ok := g.rowOf(r, g.searchBy)
		return ok
	}
	if g.sample.rows > 0 && !slices.ContainsFunc(l.People, isKnown) {
		g.note("Of %s looked at in the container, none has a %s that the view has in %s. If they are the view's people, correct LDAP_USER_SEARCH_INFO, or each gets a second account.",
			terminal.Count(len(l.People), "account"), g.searchBy, g.columns[login].Name)
	}
}

// noteOutsiders leaves it to a person to say whether an entry in another container is the same person's.
func (g *guesser) noteOutsiders() {
	shared := sift.Where(slices.Sorted(maps.Keys(g.layout.Elsewhere)), func(login string) bool {
		_, inView := g.sample.residents[login]
		return inView
	})
	if shared != nil {
		g.note("The view shares at least %s with entries outside the container, such as %s, and those people will fail as collisions. "+
			"If the entries are theirs, remove LDAP_USER_SEARCH_SUBCONTEXT, and Varco takes them over where they are.", terminal.Count(len(shared), "login"), g.layout.Elsewhere[shared[0]])
	}
}

func (g *guesser) principalDomain() string {
	return cmp.Or(commonest(g.layout.People, func(r ldap.Resident) string {
		_, domain, _ := strings.Cut(strings.Join(r.Values[strings.ToLower(g.layout.Principal)], ""), "@")
		return strings.ToLower(domain)
	}), g.layout.Domain)
}

// isFree reports whether an attribute may be given what pick takes from a row: no resident
// has it, or most of those who have it and are in the view have that value in it.
func (g *guesser) isFree(attribute string, pick func(identity) string) bool {
	var used bool
	var agree, differ int
	for _, r := range g.layout.People {
		values := r.Values[strings.ToLower(attribute)]
		used = used || values != nil
		if row, known := g.rowOf(r, g.searchBy); known && slices.Contains(values, pick(row)) {
			agree++
		} else if known && values != nil {
			differ++
		}
	}
	return !used && !g.layout.Unseen || agree > differ || used && differ == 0 && g.sample.unread == ""
}

// mapKey puts the key in the entry, by which Varco tells whose it is. It overwrites no numbers of another kind.
func (g *guesser) mapKey() {
	l, keyed := g.layout, false
	for _, attribute := range slices.Compact([]string{l.Key, l.Number}) {
		switch {
		case !keyed && g.isFree(attribute, func(row identity) string { return row.key }):
			g.add(attribute, "tells whose an entry is", key)
			keyed = true
		case g.isFree(attribute, func(row identity) string { return row.number }):
			g.add(attribute, "", number)
		}
	}
	switch {
	case keyed:
	case l.Unseen:
		g.attributes = append(g.attributes, attribute{name: l.Key, value: g.columns.field(key), off: "might overwrite what the entries have"})
		g.note("The key is not mapped, since entries may have other numbers in %s. If none has, take the # from that line before you apply the rules.", l.Key)
	default:
		g.attributes = append(g.attributes, attribute{name: l.Key, value: g.columns.field(key), off: "would overwrite what the entries have"})
		g.note("The container's entries have an %s that was not found to be %s, so the key is not mapped. "+
			"Map it to a free attribute, or Varco cannot tell a newcomer from an old entry with the same login.", l.Key, g.columns[key].Name)
	}
}
