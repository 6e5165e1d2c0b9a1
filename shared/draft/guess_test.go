package draft

import (
	"cmp"
	"slices"
	"strings"
	"testing"

	gocmp "github.com/google/go-cmp/cmp"
	"go.yaml.in/yaml/v3"

	"varco/shared/connector/ldap"
	"varco/shared/draft/internal/lineage"
	"varco/shared/internal/sift"
	"varco/shared/password"
)

// tableOf makes one from "name:type" words, which are texts by default. A * marks the primary key.
func tableOf(columns string) *lineage.Relation {
	table := &lineage.Relation{Name: "people", Kind: "r"}
	for i, word := range strings.Fields(columns) {
		name, kind, _ := strings.Cut(strings.TrimPrefix(word, "*"), ":")
		table.Columns = append(table.Columns, lineage.Column{Number: i + 1, Name: name, Quoted: name, Type: cmp.Or(kind, "text")})
		if word[0] == '*' {
			table.PrimaryKey = []string{name}
		}
	}
	return table
}

func factsOf(t *testing.T, columns string, layout ldap.Layout, s sample) facts {
	t.Helper()
	table := tableOf(columns)
	origins, err := lineage.Trace(nil, table)
	if err != nil {
		t.Fatal(err)
	}
	m, err := interpret(table, origins, Options{})
	if err != nil {
		t.Fatal(err)
	}
	s.rows = 1
	return facts{view: table, origins: origins, columns: m, sample: s, layout: &layout}
}

// mapped lists the rows of the attribute table that are in force.
func mapped(g guess) (rows []string) {
	for _, a := range sift.Where(g.attributes, func(a attribute) bool { return a.off == "" }) {
		rows = append(rows, strings.Join(strings.Fields(a.name+"="+a.value+" "+a.password+" "+a.event), " "))
	}
	return rows
}

var (
	openLDAP = ldap.Layout{
		Login: "uid", Key: "employeeNumber", Number: "employeeNumber",
		Password: ldap.Passwords{Attribute: "userPassword", Scheme: "SSHA/U8", HashScheme: "SSHA/U8"},
	}
	ds389 = ldap.Layout{
		Login: "uid", Key: "employeeNumber", Number: "employeeNumber",
		Password: ldap.Passwords{Attribute: "userPassword", Scheme: "CLEARTEXT", HashScheme: "SSHA-512/U8", Prefixes: []string{"CRYPT"}},
	}
	activeDirectory = ldap.Layout{
		Login: "sAMAccountName", NamedBy: "cn", Principal: "userPrincipalName", Domain: "example.org", Key: "employeeID", Number: "employeeNumber",
		Password: ldap.Passwords{Attribute: "unicodePwd", Scheme: "AD"},
	}
)

func TestAttributesFollowTheColumnsNames(t *testing.T) {
	t.Parallel()
	strict := openLDAP
	strict.Allowed = []string{"uid", "cn", "sn"}
	for _, c := range []struct {
		name, columns string
		layout        ldap.Layout
		want          string
	}{
		{
			"English", "*id:int4 UserName FirstName last_name student_email tutor_email phone cell_phone", openLDAP,
			"uid=@USERNAME@; cn=@FIRSTNAME@ @LAST_NAME@; sn=@LAST_NAME@; givenName=@FIRSTNAME@; displayName=@FIRSTNAME@ @LAST_NAME@; employeeNumber=@ID@; " +
				"mail=@STUDENT_EMAIL@; mobile=@CELL_PHONE@; telephoneNumber=@PHONE@",
		},
		{
			"Italian", "pers_id:int8 user_name user_id nome cognome email email_ate matricola", activeDirectory,
			"sAMAccountName=@USER_ID@; userPrincipalName=@USER_ID@@example.org insert; sn=@COGNOME@; givenName=@NOME@; displayName=@NOME@ @COGNOME@; " +
				"employeeID=@PERS_ID@; employeeNumber=@MATRICOLA@; mail=@EMAIL_ATE@",
		},
		{"a name with no surname is the whole", "*no:int4 login name", openLDAP, "uid=@LOGIN@; cn=@NAME@; sn=@NAME@; displayName=@NAME@; employeeNumber=@NO@"},
		{"a user_id that is a number is no login", "user_id:int4 account", openLDAP, "uid=@ACCOUNT@; cn=@ACCOUNT@; sn=@ACCOUNT@; employeeNumber=@USER_ID@"},
		{"the login is the key as a last resort", "*login", openLDAP, "uid=@LOGIN@; cn=@LOGIN@; sn=@LOGIN@; employeeNumber=@LOGIN@"},
		{"only what the schema allows", "id:int4 login surname mail", strict, "uid=@LOGIN@; cn=@SURNAME@; sn=@SURNAME@"},
	} {
		if diff := gocmp.Diff(strings.Split(c.want, "; "), mapped(guessFrom(factsOf(t, c.columns, c.layout, sample{})))); diff != "" {
			t.Errorf("%s (-want +got):\n%s", c.name, diff)
		}
	}
}

func TestAHashNeverBecomesThePassword(t *testing.T) {
	t.Parallel()
	const (
		bcrypt = "$2b$10$abcdefghijklmnopqrstuuABCDEFGHIJKLMNOPQRSTUVWXYZ01234"
		argon2 = "$argon2id$v=19$m=19456,t=2,p=1$c2FsdHNhbHQ$aGFzaGhhc2hoYXNoaGFzaA"
		md5    = "0123456789abcdef0123456789abcdef"
	)
	for _, c := range []struct {
		column string
		values []string
		layout ldap.Layout
		want   string // nothing if it is not mapped
		note   string
	}{
		{"password", []string{"Correct-Horse-7", "a$b$c"}, ds389, "userPassword=@PASSWORD@ CLEARTEXT", ""},
		{"password", []string{"{SSHA}abc", "clear"}, ds389, "userPassword=@PASSWORD@ SSHA-512/U8", "holds hashes"},
		{"password", []string{bcrypt}, openLDAP, "userPassword={CRYPT}@PASSWORD@ SSHA/U8", "holds hashes"},
		{"password", []string{argon2}, openLDAP, "userPassword={ARGON2}@PASSWORD@ SSHA/U8", "holds hashes"},
		{"password password_encrypt", []string{md5}, openLDAP, "userPassword=@PASSWORD@ SSHA/U8", "holds hashes"},
		{"password", []string{"{S3}abc"}, activeDirectory, "unicodePwd=@PASSWORD@ AD", "password_key"},
		{"password", nil, openLDAP, "userPassword=@PASSWORD@ SSHA/U8", "taken for clear text"},
		{"password", []string{argon2}, ds389, "", "password_encrypt"},
		{"password", []string{bcrypt, "clear"}, openLDAP, "", "password_encrypt"},
		{"password", []string{md5}, openLDAP, "", "password_encrypt"},
		{"password", []string{"Up+rp0g+YFjKl5JHBsvQ0miAvHo="}, openLDAP, "", "password_encrypt"},
		{"password", []string{"pbkdf2_sha256$600000$salt$aGFzaGhhc2hoYXNoaGFzaGhhc2g="}, openLDAP, "", "password_encrypt"},
		{"password_hash", nil, openLDAP, "", "password_encrypt"},
		{"password_hash", []string{"abJnggxhB/yWI"}, openLDAP, "", "password_encrypt"},
		{"password", []string{"{SSHA}abc"}, activeDirectory, "", "needs the password itself"},
	} {
		var s sample
		for _, value := range c.values {
			read, _ := password.Read(value, "")
			s.passwords = s.passwords.with(formOf(read))
		}
		g := guessFrom(factsOf(t, "*id:int4 login "+c.column, c.layout, s))
		got := strings.Join(sift.Where(mapped(g), func(row string) bool { return strings.HasPrefix(row, c.layout.Password.Attribute) }), "; ")
		if notes := strings.Join(g.notes, "\n"); got != c.want || !strings.Contains(notes, c.note) {
			t.Errorf("%s with %q gives %q and the notes %q; want %q and a note with %q", c.column, c.values, got, notes, c.want, c.note)
		}
	}
}

func TestSettingsFollowTheContainersEntries(t *testing.T) {
	t.Parallel()
	resident := func(namedBy string, pairs ...string) []ldap.Resident {
		r := ldap.Resident{NamedBy: namedBy, Values: map[string][]string{}}
		for pair := range slices.Chunk(pairs, 2) {
			r.Values[pair[0]] = pair[1:]
		}
		return []ldap.Resident{r}
	}
	for _, c := range []struct {
		name                   string
		people                 []ldap.Resident
		naming, searchBy, from string // the last is what employeeNumber gets
		note                   string
	}{
		{"none", nil, "uid", "uid", "@ID@", ""},
		{"named by their names", resident("cn", "cn", "Ann Adams", "uid", "Ann"), "cn", "uid", "@ID@", ""},
		{"with the login in cn alone", resident("cn", "cn", "ann"), "cn", "cn", "@ID@", ""},
		{"with the key", resident("uid", "uid", "ann", "employeenumber", "1"), "uid", "uid", "@ID@", ""},
		{"with the student number", resident("uid", "uid", "ann", "employeenumber", "S-77"), "uid", "uid", "@STUDENT_NO@", "the key is not mapped"},
		{"with another number", resident("uid", "uid", "ann", "employeenumber", "x"), "uid", "uid", "", "the key is not mapped"},
		{"of another class", []ldap.Resident{{NamedBy: "uid", Unlike: true}}, "uid", "uid", "@ID@", "may refuse its attributes"},
		{"of more classes", []ldap.Resident{{NamedBy: "uid", OtherClasses: []string{"posixAccount"}}}, "uid", "uid", "@ID@", "classes posixAccount"},
		{"with other logins", resident("uid", "uid", "a.adams"), "uid", "uid", "@ID@", "second account"},
	} {
		layout := openLDAP
		layout.People = c.people
		g := guessFrom(factsOf(t, "*id:int4 login student_no", layout, sample{residents: map[string]identity{"ann": {"1", "S-77"}}}))
		from := strings.TrimPrefix(strings.Join(sift.Where(mapped(g), func(row string) bool { return strings.HasPrefix(row, "employeeNumber=") }), ""), "employeeNumber=")
		if g.naming != c.naming || g.searchBy != c.searchBy || from != c.from || !strings.Contains(strings.Join(g.notes, "\n"), c.note) {
			t.Errorf("%s: named by %s, searched by %s, numbered by %q, with the notes %q", c.name, g.naming, g.searchBy, from, g.notes)
		}
	}
}

func TestALifeCycleColumnUnderAnotherNameGetsItsSQL(t *testing.T) {
	t.Parallel()
	for column, want := range map[string]string{
		"left_on:date": "left_on AS end_date", "data_fine:timestamptz": "data_fine AS end_date",
		"suspended:bool": "suspended AS disable_flg", "is_active:bool": "NOT is_active AS disable_flg",
	} {
		if g := guessFrom(factsOf(t, "*id:int4 login "+column, openLDAP, sample{})); !strings.Contains(strings.Join(g.notes, "\n"), want) {
			t.Errorf("%s gets the notes %q, want one with %q", column, g.notes, want)
		}
	}
}

func TestTheZoneIsTheFirstThatTheMachineNames(t *testing.T) {
	t.Parallel()
	for want, texts := range map[string][]string{
		"Asia/Tokyo":    {":Asia/Tokyo", "/usr/share/zoneinfo/Europe/Rome"},
		"Europe/Rome":   {"CET-1CEST", "../usr/share/zoneinfo/posix/Europe/Rome"},
		"Europe/London": {"", "", "Europe/London\n"},
		"UTC":           {"Local", "/usr/share/zoneinfo/Etc/UTC", "Europe/Rome"},
	} {
		if got := zoneAmong(texts...); got != want {
			t.Errorf("%q gives %s, want %s", texts, got, want)
		}
	}
}

func TestAnyTextIsReadBackAsItWasWritten(t *testing.T) {
	t.Parallel()
	for _, text := range []string{
		"plain", "null", "~", "007", "@A@", "a: b", "a #b", "a,b", "a:", `"A".b`, `ou=a\,b`, "it's", `'"`, "{CRYPT}!", " a ", "città", "a\nb\x1b\u2028\"",
	} {
		var read struct {
			Alone string
			Row   map[string]string
		}
		if err := yaml.Unmarshal([]byte("alone: "+alone(text)+" # c\nrow: {v: "+inRow(text)+"}"), &read); err != nil || read.Alone != text || read.Row["v"] != text {
			t.Errorf("%q is read back as %+v (%v)", text, read, err)
		}
	}
}
