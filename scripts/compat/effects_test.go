//go:build compat

package compat

import (
	"slices"
	"strings"

	"github.com/go-ldap/ldap/v3"
)

// writes names the logins, and the groups, that were written to on each target. Spaces separate them.
type writes struct{ students, canteen, library string }

// everywhere is a write to the same people on every target.
func everywhere(logins string) writes { return writes{logins, logins, logins} }

// takeWrites returns what the targets were asked to write since the last call, whether or not that changed anything.
func (s *site) takeWrites() writes {
	s.t.Helper()
	var entries []string
	for _, request := range s.requests.Writes() {
		entries = append(entries, s.nameIn(request.DN))
	}
	s.requests.Reset()
	return writes{
		students: set(entries),
		canteen:  set(query[string](s.t, s.canteen, "DELETE FROM written RETURNING login")),
		library:  set(s.library.takeWritten()),
	}
}

// expectWrites checks that these writes were made since the last call, and no others. Names are in alphabetical order.
func (s *site) expectWrites(cause string, want writes) {
	s.t.Helper()
	if got := s.takeWrites(); got != want {
		s.t.Errorf("%s: the writes are\n%#v, want\n%#v", cause, got, want)
	}
}

func (s *site) expectLogin(login, password string) {
	s.t.Helper()
	if err := s.directory.Bind(s.dn(login), password); err != nil {
		s.t.Errorf("%s cannot log in with the password %q: %v", login, password, err)
	}
}

// expectRefusal checks that the password which everybody began with no longer works.
func (s *site) expectRefusal(login string) {
	s.t.Helper()
	if err := s.directory.Bind(s.dn(login), "first"); !ldap.IsErrorWithCode(err, ldap.LDAPResultInvalidCredentials) {
		s.t.Errorf("the login of %s with the first password gave %v, want a refusal", login, err)
	}
}

func (s *site) expectMembers(group, want string) {
	s.t.Helper()
	var logins []string
	for _, member := range s.values("cn="+group+",ou=Groups,"+s.directory.BaseDN, "member") {
		logins = append(logins, s.nameIn(member))
	}
	s.expect("the members of "+group, set(logins), want)
}

// expectSurname checks one person on every target.
func (s *site) expectSurname(login, want string) {
	s.t.Helper()
	s.expect("the surname of "+login+" in the directory", set(s.values(s.dn(login), "sn")), want)
	s.expect("the surname of "+login+" in the canteen", set(query[string](s.t, s.canteen, "SELECT surname FROM diner WHERE login = $1", login)), want)
	s.expect("the surname of "+login+" in the library", s.library.surname(login), want)
}

// expectListed checks whom `varco held list` or `varco dlq list` shows.
func (s *site) expectListed(command, want string) {
	s.t.Helper()
	status := troubled
	if want == "" {
		status = fine
	}
	var logins []string
	for _, item := range varcoJSON[[]struct{ Login string }](s, status, command+" list") {
		logins = append(logins, item.Login)
	}
	s.expect("varco "+command+" list", set(logins), want)
}

func (s *site) expect(what string, got, want any) {
	s.t.Helper()
	if got != want {
		s.t.Errorf("%s: got %#v, want %#v", what, got, want)
	}
}

func (s *site) dn(login string) string { return "uid=" + login + ",ou=People," + s.directory.BaseDN }

// nameIn returns the login or the group that a DN names.
func (s *site) nameIn(dn string) string {
	s.t.Helper()
	parsed, err := ldap.ParseDN(dn)
	if err != nil || len(parsed.RDNs) == 0 {
		s.t.Fatalf("%q names no entry", dn)
	}
	return parsed.RDNs[0].Attributes[0].Value
}

func (s *site) values(dn, attribute string) []string {
	s.t.Helper()
	conn, err := s.directory.Dial()
	must(s.t, err)
	defer conn.Close()
	found, err := conn.Search(&ldap.SearchRequest{BaseDN: dn, Filter: "(objectClass=*)", Attributes: []string{attribute}})
	if err != nil {
		s.t.Fatalf("read %s: %v", dn, err)
	}
	return found.Entries[0].GetAttributeValues(attribute)
}

// set returns each name once, in alphabetical order.
func set(names []string) string {
	return strings.Join(slices.Compact(slices.Sorted(slices.Values(names))), " ")
}
