package demo

import (
	"cmp"
	"context"
	"fmt"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"strings"
)

// Rewind puts the clock back to today, and the accounts with it, so that the
// demo agrees with psql and with any other varco process.
func (d *Demo) Rewind(ctx context.Context) error {
	d.daysAhead.Store(0)
	done, err := d.resyncAll(ctx)
	if err != nil {
		return fmt.Errorf("put the clock back: %w", err)
	}
	d.fact("Clock", "back to today: "+done)
	return nil
}

// Invite prints commands to try in another terminal, where program is to be called varco.
func (d *Demo) Invite(program string) error {
	env := maps.Clone(d.env)
	env["VARCO_CONFIG"], env["LDAPTLS_CACERT"] = d.path("varco.yaml"), d.path("ca.pem")
	if err := d.writeEnv(program, env); err != nil {
		return err
	}
	login, filter, err := d.hero()
	if err != nil {
		return err
	}
	tls := " -ZZ"
	if d.directory.AD { // which is reached by ldaps
		tls = ""
	}
	d.printf("\nTry these in another terminal:\n\n")
	for _, line := range []string{
		". " + shellQuote(d.path("env.sh")),
		fmt.Sprintf(`psql "$DATABASE_URL" -c 'SELECT sample_people(3, %d)'`, d.options.Seed+1),
		`ldapsearch -LLL -x` + tls + ` -H "$LDAP_URL" -D "$LDAP_ADMIN" -w "$LDAP_ADMIN_PWD" -b "$LDAP_BASE_DN" ` + shellQuote(filter),
		"varco check",
		"varco prove",
		"varco status",
		"varco app list",
		"varco explain " + shellQuote(login),
		"varco plan --at " + d.now().AddDate(1, 0, 0).Format("2006-01-02") + " | tail",
	} {
		d.printf("  %s\n", line)
	}
	return nil
}

// writeEnv writes the shell script that points psql, ldapsearch and varco at the demo.
func (d *Demo) writeEnv(program string, env map[string]string) error {
	bin := d.path("bin")
	if err := os.Mkdir(bin, 0o700); err != nil {
		return err
	}
	if err := os.Symlink(program, filepath.Join(bin, "varco")); err != nil {
		return err
	}
	var script strings.Builder
	for _, name := range slices.Sorted(maps.Keys(env)) {
		fmt.Fprintf(&script, "export %s=%s\n", name, shellQuote(env[name]))
	}
	fmt.Fprintf(&script, "export PATH=%s:\"$PATH\"\n", shellQuote(bin))
	return os.WriteFile(d.path("env.sh"), []byte(script.String()), 0o600)
}

// hero returns the login of the person whom the story ends with, and a filter that finds them.
func (d *Demo) hero() (login, filter string, err error) {
	story := d.options.Example.Story
	filter = story[len(story)-1].Proofs[0].Filter
	entries, err := d.search(filter, "uid", "sAMAccountName")
	if err != nil || len(entries) == 0 {
		return "", "", cmp.Or(err, fmt.Errorf("%s finds nobody", filter))
	}
	return loginOf(entries[0]), filter, nil
}

// shellQuote makes text one word of a POSIX shell.
func shellQuote(text string) string {
	const plain = "abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ0123456789/._-@"
	if text != "" && strings.Trim(text, plain) == "" {
		return text
	}
	return "'" + strings.ReplaceAll(text, "'", `'\''`) + "'"
}
