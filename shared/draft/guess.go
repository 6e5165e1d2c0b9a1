package draft

import (
	"cmp"
	"fmt"
	"slices"
	"strings"

	"varco/shared/connector/ldap"
	"varco/shared/draft/internal/lineage"
	"varco/shared/internal/sift"
	"varco/shared/source"
	"varco/shared/terminal"
)

// facts are all that the servers have said.
type facts struct {
	view      *lineage.Relation
	owner     string // of the view
	origins   *lineage.Lineage
	functions []string
	columns   meanings
	sample    sample
	layout    *ldap.Layout
}

// A guess is the part of the settings that follows from the facts.
type guess struct {
	watches []watch
	// unwatchable are the tables that take no triggers.
	unwatchable []string

	naming, searchBy string // attributes that hold the login
	attributes       []attribute
	passwordColumns  []string // of the tables, where the view calls them otherwise
	searchColumns    []string
	setsPasswords    bool
	ending           string // what ends an account, in words
	unmapped         []string
	withheld         []string // columns whose row is only a comment

	notes []string // what a person must look at, as sentences
}

type watch struct {
	table, subject string
	key            []string
	off, comment   string
}

// An attribute is a row of the attribute table. With a reason in off, it is only a comment.
type attribute struct {
	name, value, password, event string
	off, comment                 string
}

type guesser struct {
	facts
	guess
	used []string // columns
}

// guessFrom does no I/O.
func guessFrom(f facts) guess {
	g := &guesser{facts: f}
	g.noteRows()
	g.watchTables()
	g.followResidents()
	g.noteResidents()
	g.noteOutsiders()
	g.mapNames()
	g.mapKey()
	g.mapDetails()
	g.mapPassword()
	g.endAccounts()
	g.searchByNumbers()
	g.listUnmapped()
	return g.guess
}

func (g *guesser) note(format string, args ...any) {
	g.notes = append(g.notes, fmt.Sprintf(format, args...))
}

func (g *guesser) noteRows() {
	s, name := g.sample, func(what meaning) string { return g.columns[what].Name }
	switch {
	case s.unread != "":
		g.note("The rows of %s were not looked at, since %s. varco check tells whether %s is unique.", g.view.Name, s.unread, name(key))
	case s.rows == 0:
		g.note("%s has no rows yet.", g.view.Name)
	case s.noKey+s.repeated > 0:
		g.note("%s. Varco cannot deliver those.", s.keyFault(g.view.Name, name(key)))
	}
	for _, needed := range []struct {
		what  meaning
		blank int
	}{{login, s.noLogin}, {surname, s.noSurname}} {
		if needed.blank > 0 && g.columns.has(needed.what) && (needed.what == login || g.layout.NamedBy == "") {
			g.note("%s is empty in %s, and an account needs it. Fill it in the view, or leave them out.", name(needed.what), terminal.Count(needed.blank, "row"))
		}
	}
	if name(key) == name(login) {
		g.note("%s is both the key and the login, so a changed login would be a new person. If people have an id, add it to the view and use that.", name(key))
	}
}

func (s sample) keyFault(view, column string) string {
	if s.repeated > 0 {
		return fmt.Sprintf("%s has %s too many for %s to be unique", view, terminal.Count(s.repeated, "row"), column)
	}
	return fmt.Sprintf("%s has %s with no %s", view, terminal.Count(s.noKey, "row"), column)
}

func (g *guesser) watchTables() {
	for _, s := range g.origins.Subjects(g.columns[key].Name) {
		if (!s.Table.TakesTriggers() || s.Table.PartlyForeign) && !slices.Contains(g.unwatchable, s.Table.Name) {
			g.unwatchable = append(g.unwatchable, s.Table.Name)
		}
		if !s.Table.TakesTriggers() {
			continue
		}
		w := watch{table: s.Table.Name, subject: cmp.Or(s.Column, s.Lookup)}
		if !slices.ContainsFunc(s.Table.PrimaryKey, func(name string) bool { return !s.Table.HasField(name) }) {
			w.key = s.Table.PrimaryKey
		}
		switch {
		case s.Doubt != "":
			w.subject, w.off = "COLUMN or SELECT", "whom does a row concern?"
			g.note("A watch of %s is left as a comment: %s. Until you fill it in, some of its changes wait for the next reconcile.", w.table, s.Doubt)
		case s.ByForeignKey:
			w.comment = "by its foreign key"
			g.note("A function of the view reads %s, so its watch follows a foreign key. See that the function does too.", w.table)
		}
		g.watches = append(g.watches, w)
	}
	if g.unwatchable != nil {
		g.note("No trigger sees a change in %s, so Varco compares everybody every 15 minutes.", strings.Join(g.unwatchable, ", "))
	}
	if len(g.functions) > 0 && (g.sample.unread != "" || g.sample.rows == 0) {
		g.note("The view calls %s, whose tables have no watch yet. varco check names them once it can read some rows.", strings.Join(g.functions, ", "))
	}
}

// add maps an attribute, if the entry may have it.
func (g *guesser) add(name, comment string, parts ...meaning) {
	allowed := g.layout.Allowed == nil || slices.Contains(g.layout.Allowed, strings.ToLower(name))
	if !allowed || slices.ContainsFunc(parts, func(what meaning) bool { return !g.columns.has(what) }) {
		return
	}
	var fields []string
	for _, what := range parts {
		fields, g.used = append(fields, g.columns.field(what)), append(g.used, g.columns[what].Name)
	}
	g.attributes = append(g.attributes, attribute{name: name, value: strings.Join(fields, " "), comment: comment})
}

// mapNames gives cn and sn a value whatever the view has, since no person's entry can do without them.
func (g *guesser) mapNames() {
	has := g.columns.has
	whole, last := []meaning{login}, login
	switch {
	case has(givenName) && has(surname):
		whole, last = []meaning{givenName, surname}, surname
	case has(displayName) && has(surname):
		whole, last = []meaning{displayName}, surname
	case has(displayName):
		whole, last = []meaning{displayName}, displayName
	case has(surname):
		whole, last = []meaning{surname}, surname
	}
	g.add(g.layout.Login, "", login)
	if principal := g.layout.Principal; principal != "" {
		// People log in by it, so one that an entry has already is left alone.
		g.attributes = append(g.attributes, attribute{name: principal, value: g.columns.field(login) + "@" + g.principalDomain(), event: "insert"})
	}
	if g.layout.NamedBy != "cn" { // there it is the entry's name, and has no other value
		g.add("cn", "", whole...)
	}
	if last == surname {
		g.add("sn", "", last)
	} else {
		g.add("sn", "required, and no column looks like a surname", last)
	}
	g.add("givenName", "", givenName)
	if has(displayName) {
		whole = []meaning{displayName}
	}
	if whole[0] != login {
		g.add("displayName", "", whole...)
	}
}

func (g *guesser) mapDetails() {
	for _, detail := range []struct {
		attribute string
		what      meaning
	}{
		{"mail", mail}, {"mobile", mobile}, {"telephoneNumber", phone}, {"homePhone", homePhone}, {"title", title}, {"employeeType", personType},
		{"preferredLanguage", language}, {"street", street}, {"l", city}, {"postalCode", postalCode},
	} {
		g.add(detail.attribute, "", detail.what)
	}
	if slices.Contains(g.layout.Allowed, "department") {
		g.add("department", "", department)
	} else {
		g.add("departmentNumber", "", department)
	}
}

// endAccounts disables and never deletes, so that a wrong guess can be undone. It does so
// without the life-cycle columns too, for whoever leaves the view.
func (g *guesser) endAccounts() {
	var when []string
	if hasColumn(g.view, source.EndDate) {
		when = append(when, "after END_DATE")
	} else if like := named(likeEndDate, sift.Where(g.view.Columns, isTime)); like != nil {
		g.note("%s looks like the day on which somebody leaves, but Varco goes by the name END_DATE. To end accounts by it: %s", like[0].Name, renaming(g.view, like[0]))
	}
	if hasColumn(g.view, source.DisableFlag) {
		when = append(when, "when DISABLE_FLG is set")
	} else if like := named(likeDisabled, g.view.Columns); like != nil {
		g.note("%s looks like a reason to disable, but Varco goes by the name DISABLE_FLG. To use it, add to the view: %s AS disable_flg", like[0].Name, like[0].Quoted)
	} else if like := named(likeEnabled, sift.Where(g.view.Columns, func(c lineage.Column) bool { return c.Type == "bool" })); like != nil {
		g.note("%s looks like a reason to disable, but Varco goes by the name DISABLE_FLG. To use it, add to the view: NOT %s AS disable_flg", like[0].Name, like[0].Quoted)
	}
	g.ending = strings.Join(append(when, "when their row leaves the view"), ", or ")

	switch lock := g.layout.Lock; {
	case g.layout.NoLock != "":
		g.attributes = append(g.attributes, attribute{name: g.layout.Password.Attribute, value: "{CRYPT}!", event: "disable", comment: "no login matches it"})
		if !g.setsPasswords {
			g.note("Disabling replaces the password, which Varco cannot give back to somebody who returns. The server's own lock would spare it, but %s.", g.layout.NoLock)
		}
	case lock.Name != "":
		g.attributes = append(g.attributes, attribute{name: lock.Name, value: lock.Value, event: "disable"})
	}
}

// renaming returns the SQL that calls a column END_DATE. A table's own columns are the application's, and stay as they are.
func renaming(v *lineage.Relation, c lineage.Column) string {
	if v.Kind == lineage.View {
		return fmt.Sprintf("ALTER VIEW %s RENAME COLUMN %s TO end_date;", v.Name, c.Quoted)
	}
	return fmt.Sprintf("CREATE VIEW people AS SELECT *, %s AS end_date FROM %s; and name that view in EPI_SQL_VIEW.", c.Quoted, v.Name)
}

// searchByNumbers lets the help desk find people by the numbers that they know.
func (g *guesser) searchByNumbers() {
	for _, what := range []meaning{number, taxCode} {
		if c := g.columns[what]; g.columns.has(what) && isKeylike(c) && c != g.columns[login] {
			g.searchColumns = append(g.searchColumns, c.Name)
		}
	}
	if g.searchColumns != nil {
		g.searchColumns = append(g.searchColumns, g.columns[login].Name)
	}
}

func (g *guesser) listUnmapped() {
	understood := []string{source.EndDate, source.DisableFlag, source.RecheckAt, source.PasswordEncrypt}
	for _, c := range g.view.Columns {
		if !slices.Contains(g.used, c.Name) && c != g.columns[key] && !slices.Contains(understood, strings.ToUpper(c.Name)) {
			g.unmapped = append(g.unmapped, c.Quoted)
		}
	}
	if odd := sift.Where(g.view.Columns, func(c lineage.Column) bool { return !g.view.HasField(c.Name) }); odd != nil {
		g.note("The settings cannot name %s. To map a column, give it a name of its own in the view, of ASCII letters, digits and _.", strings.Join(columnNames(odd), ", "))
	}
}
