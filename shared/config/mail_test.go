package config_test

import (
	"os"
	"path/filepath"
	"strings"
	"testing"

	"varco/shared/config"
)

func TestMailAndNoticesThatCannotWorkAreSettingsErrors(t *testing.T) {
	t.Parallel()
	const settings = `database: env:DATABASE_URL
secret_key: env:KEY
timezone: UTC
mail: {url: "smtp://mail.example", from: "Desk <desk@example.edu>"}
targets:
  staff:
    kind: ldap
    settings: {EPI_SQL_VIEW: v, LDAP_ENTRY_DISABLE_MODE: disable}
    attributes: [{name: userPassword, value: "@PAROLA@", password: true}]
    notices: [{when: created, to: "@NOME@ <@LOGIN@@example.edu>", subject: Hello, body: "@LOGIN@"}]
`
	for _, c := range [][3]string{
		{"", "", ""},
		{"smtp://mail.example", "ses:eu-south-1", ""},
		{`body: "@LOGIN@"`, `body: "@parola@"`, "holds a password"},
		{"subject: Hello", `subject: "@OLD_PWD@"`, "seems to hold a password"},
		{"@NOME@ <", "@PASSWORD@ <", "seems to hold a password"},
		{"when: created", "when: ending", "days_before must say"},
		{"when: created", "when: created, days_before: 3", "goes only with"},
		{"when: created", "when: deleted", "write one of"},
		{"@NOME@ <@LOGIN@@example.edu>", "@A@, @B@", "is not one address"},
		{"subject: Hello, ", "", "subject is missing"},
		{"mail: {", "#", "need a mail server"},
		{"smtp://", "http://", "is not a mail server's"},
		{"smtp://", "smtp://me:Segreta@", "holds a login"},
		{"mail.example", "mail.example:99999", "port"},
		{`"smtp://mail.example"`, `"smtps://mail.example", insecure_plaintext: true`, "always encrypted"},
		{`"smtp://mail.example"`, `"ses:", login: env:LOGIN`, "from IAM"},
		{"Desk <desk@example.edu>", "desk", "write one address"},
	} {
		path := filepath.Join(t.TempDir(), "varco.yaml")
		if err := os.WriteFile(path, []byte(strings.Replace(settings, c[0], c[1], 1)), 0o600); err != nil {
			t.Fatal(err)
		}
		if got := config.Read(path, nil).Problems().Error(); !strings.Contains(got, c[2]) || (got == "") != (c[2] == "") || strings.Contains(got, "Segreta") {
			t.Errorf("with %q, the problems are %q, want %q", c[1], got, c[2])
		}
	}
}
