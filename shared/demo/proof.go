package demo

import (
	"cmp"
	"fmt"
	"slices"
	"strings"

	"github.com/go-ldap/ldap/v3"

	"varco/infra/examples"
	"varco/shared/terminal"
)

// An observation is what the directory answered, whether or not it is what the story expects.
type observation struct{ how, what string }

// prove asks the directory on connections of its own, past Varco.
func (d *Demo) prove(p examples.Proof) (seen observation, held bool, err error) {
	entries, err := d.search(p.Filter, "uid", "sAMAccountName")
	switch {
	case err != nil:
		return seen, false, err
	case len(entries) == 0:
		return observation{"search", p.Filter + " finds nobody"}, p.Kind == examples.ProofNone, nil
	case len(entries) > 1:
		return observation{"search", fmt.Sprintf("%s finds %d entries", p.Filter, len(entries))}, false, nil
	}
	dn := entries[0].DN
	switch p.Kind {
	case examples.ProofLogin, examples.ProofRefused:
		err := d.directory.Bind(dn, p.Password)
		// 389 DS is "unwilling" to let a locked account in.
		if ldap.IsErrorAnyOf(err, ldap.LDAPResultInvalidCredentials, ldap.LDAPResultUnwillingToPerform) {
			return observation{"login", fmt.Sprintf("%s with %q is refused", d.relative(dn), p.Password)}, p.Kind == examples.ProofRefused, nil
		}
		return observation{"login", fmt.Sprintf("%s with %q works", d.relative(dn), p.Password)}, p.Kind == examples.ProofLogin, err
	case examples.ProofMail:
		seen, held = d.proveMail(p.Address, loginOf(entries[0]))
		return seen, held, nil
	case examples.ProofGroups:
		groups, err := d.search("(member="+ldap.EscapeFilter(dn)+")", "cn")
		names := make([]string, len(groups))
		for i, group := range groups {
			names[i] = group.GetEqualFoldAttributeValue("cn")
		}
		slices.Sort(names)
		rdn, _, _ := strings.Cut(dn, ",")
		return observation{"groups", rdn + " is in " + cmp.Or(strings.Join(names, ", "), "none")}, slices.Equal(names, slices.Sorted(slices.Values(p.Groups))), err
	default:
		return observation{"search", p.Filter + " finds one entry"}, p.Kind == examples.ProofEntry, nil
	}
}

func loginOf(e *ldap.Entry) string {
	return cmp.Or(e.GetAttributeValue("uid"), e.GetAttributeValue("sAMAccountName"))
}

// describeGroups counts the groups that Varco has made, and names the largest.
func (d *Demo) describeGroups() (string, error) {
	filter := "(member=*)"
	if d.directory.AD {
		filter = "(&(member=*)(!(isCriticalSystemObject=TRUE)))"
	}
	groups, err := d.search(filter, "cn", "member")
	if len(groups) == 0 {
		return "", err
	}
	size := func(group *ldap.Entry) int { return len(group.GetEqualFoldAttributeValues("member")) }
	slices.SortFunc(groups, func(a, b *ldap.Entry) int { return cmp.Or(size(b)-size(a), strings.Compare(a.DN, b.DN)) })
	var largest []string
	for _, group := range groups[:min(3, len(groups))] {
		largest = append(largest, fmt.Sprintf("%s (%s)", group.GetEqualFoldAttributeValue("cn"), terminal.Number(size(group))))
	}
	return fmt.Sprintf("%d, the largest being %s", len(groups), strings.Join(largest, ", ")), nil
}

func (d *Demo) search(filter string, attributes ...string) ([]*ldap.Entry, error) {
	conn, err := d.directory.Dial()
	if err != nil {
		return nil, err
	}
	defer conn.Close()
	result, err := conn.Search(ldap.NewSearchRequest(d.directory.BaseDN, ldap.ScopeWholeSubtree, ldap.NeverDerefAliases, 0, 0, false, filter, attributes, nil))
	if err != nil {
		return nil, fmt.Errorf("search for %s: %w", filter, err)
	}
	return result.Entries, nil
}

// relative leaves the base off a DN.
func (d *Demo) relative(dn string) string {
	if cut := len(dn) - len(d.directory.BaseDN) - 1; cut > 0 && strings.EqualFold(dn[cut+1:], d.directory.BaseDN) {
		return dn[:cut]
	}
	return dn
}
