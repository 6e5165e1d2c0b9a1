// Package draft writes a site's first settings, from what its database and its directory show.
//
// catalog.go and sample.go ask the database, and the LDAP connector asks the directory.
// columns.go and guess.go turn the answers into settings without any I/O, render.go
// spells those, and files.go saves them. Neither server is written to.
package draft

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"

	"varco/shared/connector/ldap"
	"varco/shared/internal/sift"
	"varco/shared/postgres"
	"varco/shared/secrets"
	"varco/shared/source"
)

// PasswordVariable is where the settings look for the bind account's password.
const PasswordVariable = "LDAP_ADMIN_PWD"

// Options are the flags of varco init, which errors name.
type Options struct {
	Path            string // of the settings file
	Database        string // a connection string, or a reference to one
	View            string
	LDAP            string
	Bind, Container string
	Password        secrets.Secret
	CA              string // a file
	Plaintext       bool

	// These are guessed if they are empty.
	Key, Login, Timezone, Target string

	// Owner, if set, is another login to the same database. It does the looking, and is not saved.
	Owner *postgres.DB

	Secrets secrets.Resolver
}

type refusalError struct{ error }

func (e refusalError) Unwrap() error { return e.error }

func refusef(format string, args ...any) error { return refusalError{fmt.Errorf(format, args...)} }

// IsRefusal reports whether err is a mistake in the options or in what they name, and not a server's trouble.
func IsRefusal(err error) bool {
	_, refused := errors.AsType[refusalError](err)
	return refused
}

type blamedError struct {
	error
	flag string
}

func (e blamedError) Unwrap() error { return e.error }

func blame(flag string, err error) error { return blamedError{err, flag} }

// Blamed returns the flag whose value is the first cause of err, and what is wrong with it. It is empty if another value would not help.
func Blamed(err error) (flag string, cause error) {
	blamed, _ := errors.AsType[blamedError](err)
	return blamed.flag, blamed.error
}

// An UndecidedError says that no column looks like the key, or the login.
type UndecidedError struct {
	Flag, View string
	Means      string // completes "the column that"
	Columns    []string
}

func (e *UndecidedError) Error() string {
	return fmt.Sprintf("no column of %s looks like the %s; name the one that %s with --%[2]s, or add one to the view (it has %[4]s)",
		e.View, e.Flag, e.Means, strings.Join(e.Columns, ", "))
}

// A Draft is settings that have not been saved.
type Draft struct {
	// Guesses are what was chosen, each a label and a text.
	Guesses [][2]string
	// Notes are what a person must look at, as sentences.
	Notes []string
	// Reader, if set, is the view's owner: the view has passwords, and a right was lacking to see how they are stored.
	Reader string
	// ApplyRules, if set, follows varco grants --directory in a shell: the bind account is not known to have its rights.
	ApplyRules string

	files []file // the settings come last
}

// Make asks the servers, and returns settings that suit them.
func Make(ctx context.Context, o Options) (*Draft, error) {
	d := &Draft{}
	o.Target = cmp.Or(o.Target, "directory")
	if err := d.chooseZone(&o); err != nil {
		return nil, err
	}
	approach, err := approachOf(ctx, o)
	if err != nil {
		return nil, err
	}
	refs, err := d.keepSecrets(o)
	if err != nil {
		return nil, err
	}
	f, err := gather(ctx, o, approach)
	if err != nil {
		return nil, err
	}
	// Whoever names the key has seen this, and may know that the few faulty rows do not matter.
	if s := f.sample; s.noKey+s.repeated > 0 && o.Key == "" {
		return nil, blame("key", refusef("%s; let the view give one row for each person, or name the column that tells people apart with --key (--key %s goes on regardless)",
			s.keyFault(f.view.Name, f.columns[key].Name), f.columns[key].Name))
	}
	g := guessFrom(f)
	d.files = append(d.files, file{path: o.Path, content: render(o, refs, f, g), what: "the settings"})
	d.Guesses, d.Notes = summary(o, f, g), append(g.notes, d.Notes...)
	if f.sample.denied && f.columns.has(secret) && !hasColumn(f.view, source.PasswordEncrypt) {
		d.Reader = f.owner
	}
	if !f.layout.Writable {
		d.ApplyRules = f.layout.ApplyRules
	}
	return d, nil
}

// gather asks both servers before it gives up on either, so that one attempt shows the mistakes in both.
func gather(ctx context.Context, o Options, approach ldap.Approach) (f facts, err error) {
	own, err := OpenDatabase(o)
	if err != nil {
		return f, err
	}
	defer own.Close()
	db := cmp.Or(o.Owner, own)
	var v *view
	// With an owner to look, the role's CONNECT can wait for the next steps.
	if err = own.Scan(ctx, "SELECT", nil); err == nil || o.Owner != nil && postgres.Denied(err) {
		v, err = describe(ctx, db, o.View)
	}
	if err = databaseFault(err); err == nil {
		f.view, f.owner, f.origins, f.functions = v.Relation, v.owner, v.lineage, v.functions
		f.columns, err = interpret(v.Relation, v.lineage, o)
	}
	var directoryErr error
	if f.layout, directoryErr = explore(ctx, o, approach); err != nil || directoryErr != nil {
		return f, errors.Join(err, directoryErr)
	}
	f.sample, err = takeSample(ctx, db, v, f.columns, loginsOf(f.layout))
	return f, err
}

func summary(o Options, f facts, g guess) [][2]string {
	var watched, mapped []string
	for _, w := range sift.Where(g.watches, func(w watch) bool { return w.off == "" }) {
		if strings.HasPrefix(w.subject, "SELECT ") {
			w.subject = "a lookup"
		}
		watched = append(watched, w.table+" by "+w.subject)
	}
	unmapped := slices.Concat(g.withheld, g.unmapped)
	for _, a := range sift.Where(g.attributes, func(a attribute) bool { return a.off == "" && a.event != "disable" }) {
		mapped = append(mapped, a.name)
	}
	return [][2]string{
		{"Directory", fmt.Sprintf("%s, with the base %s", f.layout.Title, f.layout.Base)},
		{"View", fmt.Sprintf("%s, with the key %s and the login %s", f.view.Name, f.columns[key].Name, f.columns[login].Name)},
		{"Watched", cmp.Or(strings.Join(watched, ", "), "nothing")},
		{"Mapped", strings.Join(mapped, ", ")},
		{"Not mapped", cmp.Or(strings.Join(unmapped, ", "), "nothing")},
		{"Disabled", g.ending},
		{"Time zone", o.Timezone},
	}
}
