package config_test

import (
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"golang.org/x/text/encoding/unicode"

	"varco/shared/config"
)

const clean = `database: env:DATABASE_URL
secret_key: env:VARCO_SECRET_KEY
timezone: Europe/Rome
watch:
  - {table: person, type: PERSON, key: pers_id, subject: pers_id}
targets:
  students:
    kind: database
    types: [PERSON]
    settings: &shared
      EPI_SQL_VIEW: people
      EPI_DISABLE_MODE: delete
      EPI_DISABLE_DELAY: 010
    attributes:
      - {name: città, value: "@CITTA@ no", clear: S}
      - {name: pw, value: "@PASSWORD@", password: true}
  staff:
    kind: database
    settings: {<<: *shared, EPI_SQL_VIEW: staff, EPI_USER_TYPES: "a, b"}
`

// read reads text as the file varco.yaml, and finishes each target as its connector would.
func read(tb testing.TB, text string) *config.Config {
	tb.Helper()
	return readIn(tb, tb.TempDir(), text)
}

func readIn(tb testing.TB, dir, text string) *config.Config {
	tb.Helper()
	path := filepath.Join(dir, "varco.yaml")
	if err := os.WriteFile(path, []byte(text), 0o600); err != nil {
		tb.Fatal(err)
	}
	c := config.Read(path, func(string) string { return "" })
	for _, t := range c.Targets {
		t.SettlePasswords("BCRYPT/U8")
	}
	return c
}

func summary(c *config.Config) string {
	text := fmt.Sprintln(c.Problems(), c.Database, c.Zone, c.HistoryDays)
	for _, w := range c.Watch {
		text += fmt.Sprintln(w.Table, w.Type, w.Key, w.Column)
	}
	for _, t := range c.Targets {
		text += fmt.Sprintln(t.Name, t.Types, t.View, t.Policy.Final, t.Policy.Delay, t.UserTypes, t.SearchColumns, t.PasswordColumns)
		for _, a := range t.Attributes {
			text += fmt.Sprintln(a.Line, a.Name, a.Value.Fields(), a.Clear, a.Scheme)
		}
	}
	return text
}

func TestWindowsFormsAndOtherLetterCaseReadLikeACleanFile(t *testing.T) {
	t.Parallel()
	const want = ` env:DATABASE_URL Europe/Rome 90
person PERSON [PERS_ID] PERS_ID
students [PERSON] people deleted 10 [] [COD_FIS MATRICOLA USER_ID] [PASSWORD]
15 città [CITTA] true <nil>
16 pw [PASSWORD] false BCRYPT/U8
staff [] staff deleted 10 [A B] [COD_FIS MATRICOLA USER_ID] []
`
	crlf := strings.ReplaceAll(clean, "\n", "\r\n")
	wide, err := unicode.UTF16(unicode.LittleEndian, unicode.UseBOM).NewEncoder().String(crlf)
	if err != nil {
		t.Fatal(err)
	}
	otherCase := strings.NewReplacer("EPI_SQL_VIEW", "epi_sql_view", "database", "Database", "students", "STUDENTS", "PERSON", "person",
		"delete", "Delete", "name:", "NAME:", "@CITTA@", "@citta@").Replace(clean)
	for name, text := range map[string]string{"clean": clean, "BOM and CRLF": "\uFEFF" + crlf, "UTF-16": wide, "other case": otherCase, "marked": clean + "---\n"} {
		if got := summary(read(t, text)); got != want {
			t.Errorf("%s reads as:\n%s", name, got)
		}
	}
}

func TestWrongSettingsGiveEveryProblemAtOnceWithLineAndRemedy(t *testing.T) {
	t.Parallel()
	problems := read(t, `database: "env:"
timezone: Rome
histroy_days: 30
watch: [{table: person, subject: "SELECT 1; SELECT 2"}]
targets:
  students:
    kind: database
    settings:
      EPI_SQL_VIEW: people
      epi_sql_view: others
      EPI_DISABLE_MODE: remove
      EPI_DISABLE_DELAY: 6 months
      EPI_DELETE_AFTER: END_DATE
    attributes:
      - {name: sn, value: @COGNOME@}
      - {name: cn, value: “Anna”, clear: perhaps}
      - {name: pw, value: "@PASSWORD@", password: SHHA}
      - {name: note, value: "is @PASSWORD@"}
      - {name: pin, value:hunter2}
  my staff: {kind: ldpa}
`).Problems()
	for _, want := range []struct {
		line int
		text string
	}{
		{1, "secret_key is missing; add"}, {1, "write env:NAME"}, {2, "such as Europe/Rome"}, {3, "did you mean history_days?"},
		{4, "type is missing"}, {4, "remove the semicolon"}, {10, "already set on line 9"}, {11, "write one of: disable, delete"},
		{12, "write a whole number"}, {13, "set EPI_DISABLE_MODE to disable"}, {15, `write it as "@FIELD@"`}, {16, "typographic quotes"},
		{16, "true or false"}, {17, "did you mean"}, {18, "holds a password"}, {19, "put a space after the colon"},
		{20, "ldap, scim, webservice, database"}, {20, "a target's name is"},
	} {
		if !slices.ContainsFunc(problems, func(p config.Problem) bool {
			return p.Line == want.line && !p.Warning && strings.Contains(p.Message, want.text)
		}) {
			t.Errorf("line %d: nothing says %q", want.line, want.text)
		}
	}
	if t.Failed() || strings.Contains(problems.Error(), "hunter2") {
		t.Errorf("the problems are:\n%v", problems)
	}
}

func TestPasswordCannotLeakThroughAnAttributeOnTheSameLine(t *testing.T) {
	t.Parallel()
	c := read(t, `{database: x, secret_key: x, targets: {t: {kind: database, settings: {EPI_SQL_VIEW: v}, attributes: [{name: pw, value: "@PW@", password: true}, {name: note, value: "@PW@"}]}}}`)
	if err := c.Problems().Err(); err == nil || !strings.Contains(err.Error(), "attribute note uses @PW@") || strings.Contains(err.Error(), "attribute pw") {
		t.Errorf("the error is %v", err)
	}
}

func TestUnreadableFileIsOneClearProblem(t *testing.T) {
	t.Parallel()
	for text, want := range map[string]string{
		"# nothing\n":                        "the file is empty",
		"a:\n\tb: 1\n":                       "varco.yaml:2: this line is indented with a tab",
		"a: 1\nb: \"open\n":                  "not valid YAML",
		"secret_key: *hunter2\n":             "a value starts with *",
		"a: Niccol\xf2\n":                    "save the file as UTF-8",
		clean + "---\nmax_records: 1\n":      "a second YAML document",
		clean + strings.Repeat("#\n", 1<<19): "larger than the limit of 1 MB",
	} {
		if problems := read(t, text).Problems(); len(problems) != 1 || !strings.Contains(problems.Error(), want) || strings.Contains(problems.Error(), "hunter2") {
			t.Errorf("want only %q, got: %v", want, problems)
		}
	}
	if err := config.Read(filepath.Join(t.TempDir(), "none.yaml"), nil).Problems().Err(); err == nil || !strings.Contains(err.Error(), "--config") {
		t.Errorf("a missing file gives %v", err)
	}
}

func FuzzAnyFileGivesTargetsOrAProblem(f *testing.F) {
	for _, seed := range []string{clean, "- a", "&a {<<: *a, targets: *a}", "targets: {a: &b [*b]}", "? [a]\n: b", "a: 1\n--- \n---"} {
		f.Add(seed)
	}
	dir := f.TempDir()
	f.Fuzz(func(t *testing.T, text string) {
		if c := readIn(t, dir, text); c.Problems().Err() == nil && (len(c.Targets) == 0 || !c.Database.IsSet()) {
			t.Errorf("%q is accepted", text)
		}
	})
}

func TestPasswordCannotLeakThroughAnotherTarget(t *testing.T) {
	t.Parallel()
	c := read(t, `{database: x, secret_key: x, targets: {
  a: {kind: database, settings: {EPI_SQL_VIEW: v}, attributes: [{name: pw, value: "@PW@"}]},
  b: {kind: database, settings: {EPI_SQL_VIEW: v}, attributes: [{name: pw, value: "@PW@", password: SSHA}]}}}`)
	if err := c.Problems().Err(); err == nil || !strings.Contains(err.Error(), `target "a": attribute pw uses @PW@`) {
		t.Errorf("the error is %v", err)
	}
}
