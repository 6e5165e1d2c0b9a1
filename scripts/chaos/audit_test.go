package chaos

import (
	"crypto/md5"
	"crypto/sha1"
	"crypto/sha256"
	"encoding/base64"
	"encoding/hex"
	"fmt"
	"maps"
	"slices"
	"strconv"
	"strings"
	"unicode"

	"github.com/go-ldap/ldap/v3"

	"varco/shared/sandbox"
)

// hashMark starts every password that Varco sends to the directory.
const hashMark = "{ssha}"

// An entry is its attributes' sorted values, by name.
type entry map[string][]string

func (p person) exists() bool { return p.end != endedLong }
func (p person) locked() bool { return p.hidden || p.flagged || p.end == ended || p.end == endedLong }

func (p person) groups() []string {
	if p.locked() {
		return nil
	}
	return slices.DeleteFunc([]string{p.course, p.club}, func(name string) bool { return name == "" })
}

func (p person) rdns() string {
	if p.locked() {
		return "uid=" + p.uid() + ",ou=Disabled"
	}
	return "uid=" + p.uid() + ",ou=People"
}

// expected returns, by DN, all that the settings in testdata promise for these people, but for their passwords.
func expected(people []person, base string) map[string]entry {
	entries := map[string]entry{}
	for _, p := range people {
		if !p.exists() {
			continue
		}
		dn := p.rdns() + "," + base
		entries[dn] = entry{
			"uid": {p.uid()}, "cn": {"Student " + p.surname}, "sn": {p.surname},
			"employeeNumber": {strconv.Itoa(p.id)}, "mail": {p.uid() + "@unidemo.example"},
		}
		if p.mobile != "" {
			entries[dn]["mobile"] = []string{p.mobile}
		}
		if p.locked() {
			entries[dn]["pwdAccountLockedTime"] = []string{"000001010000Z"}
		}
		for _, name := range p.groups() {
			group := "cn=" + name + ",ou=Groups," + base
			entries[group] = entry{"cn": {name}, "member": append(entries[group]["member"], dn)}
		}
	}
	for _, e := range entries {
		slices.Sort(e["member"])
	}
	return entries
}

// An auditor holds the directory and Varco's output against the registry.
type auditor struct {
	w      *world
	source *registry

	proven   map[string]bool // the binds that were tried, with the hash that the entry had
	secrets  map[string]bool // hashes of passwords, as they would be printed
	digested int             // how many of the registry's passwords are in secrets
	problems int

	// As they were at the last quiet point:
	settled    []person
	captured   int    // changes from the source
	helped     int    // changes of Varco's own making
	reconciled string // when a reconcile was last asked for, and begun
}

func newAuditor(w *world, source *registry) *auditor {
	return &auditor{w: w, source: source, proven: map[string]bool{}, secrets: map[string]bool{}}
}

func (a *auditor) problem(format string, args ...any) {
	a.w.t.Helper()
	if a.problems++; a.problems <= 12 {
		a.w.t.Errorf(format, args...)
	}
}

// check is for a quiet point. It ends the test if anything is wrong.
func (a *auditor) check(after string) {
	w := a.w
	output := w.output.take()
	diary, writes := w.app.takeDiary(), w.requests.Writes()
	if diary.unwatched > 0 { // a login that was freed unseen is in the way until the reconcile
		w.exec(`DELETE FROM varco.failure WHERE rival IS NOT NULL AND closed_at IS NOT NULL`)
	}
	for _, row := range w.open() {
		a.problem("left open or failed: %s", row)
	}
	w.requests.Reset()
	a.checkCapture(diary)
	for _, wrong := range newHistory(a.settled, diary.sent).judge(writes) {
		a.problem("%s\n%s", wrong.what, a.logged(output, entry{"employeeNumber": {strconv.Itoa(wrong.person)}}))
	}
	a.settled = slices.Clone(a.source.people)
	a.learnSecrets(writes)
	a.checkDirectory(output)
	a.checkSecrecy("a log or a message", output)
	for _, crash := range []string{"panic: ", "fatal error: ", "DATA RACE", "stackTrace"} {
		if at := strings.Index(output, crash); at >= 0 {
			a.problem("a program crashed: %.4000s", output[at:])
		}
	}
	// An account's row is overwritten, so the end would be too late for it.
	a.checkTable("varco.account")
	if a.problems > 0 {
		w.t.Fatalf("seed %d: %d problems after %s, with these faults:\n%s", *seed, a.problems, after, lastLines(output, 30, faultMark))
	}
	w.varco("status") // which fails if it has anything to report
}

// checkCapture counts the changes that Varco recorded in the round. Unless a table
// was replaced, nothing may have helped it to find one that it had lost.
func (a *auditor) checkCapture(d diary) {
	const fromSource = `operation IN ('insert', 'update', 'delete', 'truncate', 'notify')`
	captured := query[int](a.w, `SELECT count(*) FROM varco.change WHERE `+fromSource)[0]
	if count := captured - a.captured; count > d.changes || count < d.changes-d.unwatched {
		a.problem("Varco has recorded %d changes, and %d were committed, at most %d of them to a table without triggers", count, d.changes, d.unwatched)
	}
	helped := query[int](a.w, `SELECT count(*) FROM varco.change WHERE operation <> 'recheck' AND NOT `+fromSource)[0]
	reconciled := query[string](a.w, `SELECT concat((SELECT max(reconcile_requested_at) FROM varco.target), (SELECT max(started_at) FROM varco.reconcile))`)[0]
	switch {
	case d.replaced && reconciled == a.reconciled:
		a.problem("a table was replaced, and no reconcile followed")
	case !d.replaced && reconciled != a.reconciled:
		a.problem("there was a reconcile, with no reason for one")
	case !d.replaced && helped != a.helped:
		a.problem("Varco has queued %d changes that the source did not make", helped-a.helped)
	}
	a.captured, a.helped, a.reconciled = captured, helped, reconciled
}

// checkAtEnd tries everybody's password again, and searches every table of Varco's.
func (a *auditor) checkAtEnd() {
	clear(a.proven)
	a.checkDirectory("")
	for _, table := range query[string](a.w, `SELECT format('varco.%I', tablename) FROM pg_tables WHERE schemaname = 'varco'`) {
		a.checkTable(table)
	}
}

func (a *auditor) checkDirectory(output string) {
	want := expected(a.source.people, a.w.directory.BaseDN)
	got, hashes := a.readDirectory()
	for dn := range got {
		if want[dn] == nil {
			want[dn] = nil
		}
	}
	for dn := range want {
		if !maps.EqualFunc(got[dn], want[dn], slices.Equal) {
			a.problem("%s\n  has   %q\n  lacks %q\n%s", dn, got[dn].without(want[dn]), want[dn].without(got[dn]), a.logged(output, got[dn], want[dn]))
		}
	}
	a.w.withDirectory(func(conn *ldap.Conn) {
		for _, p := range a.source.people {
			dn := a.w.dn(p.rdns())
			proof := fmt.Sprint(dn, p.password, hashes[dn])
			if !p.exists() || a.proven[proof] {
				continue
			}
			a.proven[proof] = true
			if stored := strings.Join(hashes[dn], " "); stored != "" && a.leakedHash(stored) == "" {
				a.problem("%s has the password %s, which the search for leaks would not find", dn, stored)
			}
			err := conn.Bind(dn, p.password)
			if !ldap.IsErrorWithCode(err, ldap.LDAPResultInvalidCredentials) {
				a.w.must(err)
			}
			// A second value would let an old password in.
			if refused := err != nil; refused != p.locked() || len(hashes[dn]) > 1 {
				a.problem("%s: bind refused is %t, with %d passwords\n%s", dn, refused, len(hashes[dn]), a.logged(output, want[dn]))
			}
		}
	})
}

// readDirectory returns what is in the three containers, and apart from it the stored passwords, by DN.
func (a *auditor) readDirectory() (entries map[string]entry, hashes map[string][]string) {
	entries, hashes = map[string]entry{}, map[string][]string{}
	a.w.withDirectory(func(conn *ldap.Conn) {
		for container, class := range map[string]string{"ou=People": "inetOrgPerson", "ou=Disabled": "inetOrgPerson", "ou=Groups": "groupOfNames"} {
			found, err := conn.Search(ldap.NewSearchRequest(a.w.dn(container), ldap.ScopeChildren, ldap.NeverDerefAliases, 0, 0, false,
				"(objectClass=*)", []string{"*", "pwdAccountLockedTime"}, nil))
			a.w.must(err)
			for _, e := range found.Entries {
				values := entry{}
				for _, attribute := range e.Attributes {
					slices.Sort(attribute.Values)
					values[attribute.Name] = attribute.Values
				}
				if !slices.Contains(values["objectClass"], class) {
					a.problem("%s is no %s", e.DN, class)
				}
				entries[e.DN], hashes[e.DN] = values, values["userPassword"]
				delete(values, "objectClass")
				delete(values, "userPassword")
			}
		}
	})
	return entries, hashes
}

// without returns the values that other does not have.
func (e entry) without(other entry) entry {
	rest := entry{}
	for name, values := range e {
		for _, value := range values {
			if !slices.Contains(other[name], value) {
				rest[name] = append(rest[name], value)
			}
		}
	}
	return rest
}

// logged returns what Varco logged about the subjects of these entries.
func (a *auditor) logged(output string, entries ...entry) string {
	var marks []string
	for _, e := range entries {
		for _, id := range e["employeeNumber"] {
			marks = append(marks, "subject="+id+" ", `"subject":"`+id+`"`)
		}
	}
	return lastLines(output, 12, marks...)
}

// learnSecrets notes the hashes that Varco sent to the directory, and the plain digests of the passwords.
func (a *auditor) learnSecrets(writes []sandbox.Request) {
	for _, write := range writes {
		for _, change := range write.Changes {
			if change.Attribute == "userPassword" && len(change.Values) > 0 {
				a.secrets[strings.TrimRight(strings.TrimPrefix(change.Values[0], hashMark), "=")] = true
			}
		}
	}
	for _, password := range a.source.passwords[a.digested:] {
		md5Sum, sha1Sum, sha256Sum := md5.Sum([]byte(password)), sha1.Sum([]byte(password)), sha256.Sum256([]byte(password))
		for _, form := range [][]byte{[]byte(password), md5Sum[:], sha1Sum[:], sha256Sum[:]} {
			a.secrets[hex.EncodeToString(form)], a.secrets[base64.RawStdEncoding.EncodeToString(form)] = true, true
		}
	}
	a.digested = len(a.source.passwords)
}

func (a *auditor) checkTable(table string) {
	a.checkSecrecy(table, strings.Join(query[string](a.w, "SELECT t::text FROM "+table+" t"), "\n"))
}

func (a *auditor) checkSecrecy(where, text string) {
	for _, mark := range []string{secretMark, hashMark, base64.StdEncoding.EncodeToString([]byte(hashMark))} {
		if strings.Contains(text, mark) {
			a.problem("a password is in %s: %s", where, lastLines(text, 1, mark))
		}
	}
	if hash := a.leakedHash(text); hash != "" {
		a.problem("a hashed password is in %s: %s", where, lastLines(text, 1, hash))
	}
}

// leakedHash returns the first word of text that is a known hash, if one is.
func (a *auditor) leakedHash(text string) string {
	for word := range strings.FieldsFuncSeq(text, func(r rune) bool { return !unicode.IsLetter(r) && !unicode.IsDigit(r) && r != '+' && r != '/' }) {
		if len(word) > 20 && a.secrets[word] {
			return word
		}
	}
	return ""
}
