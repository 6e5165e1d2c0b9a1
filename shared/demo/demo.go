// Package demo plays an example's story on private servers, and proves each
// step by a real search or login.
package demo

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"os"
	"path/filepath"
	"sync/atomic"
	"time"

	"golang.org/x/sync/errgroup"

	"varco/infra/examples"
	"varco/shared/sandbox"
	"varco/shared/secrets"
	"varco/shared/site"
	"varco/shared/terminal"
)

// Options say what to show, and where.
type Options struct {
	Example  examples.Example
	Settings string // the example's settings file
	AD       bool   // which is for Active Directory
	DS389    bool   // or for 389 Directory Server
	People   int
	Seed     int64

	Out      io.Writer
	Progress io.Writer    // gets a bar if it is a terminal
	Log      *slog.Logger // the site's; nil logs nothing
}

// A Demo is a migrated site on servers of its own, with nobody provisioned yet.
type Demo struct {
	Site *site.Site

	options   Options
	folder    string
	postgres  *sandbox.Postgres
	directory *sandbox.Directory
	mailbox   *sandbox.Mailbox
	env       map[string]string // what the settings read
	daysAhead atomic.Int64      // of the real clock
}

// Start starts the servers and sets the site up. If it fails or ctx ends, nothing is left behind.
func Start(ctx context.Context, options Options) (_ *Demo, err error) {
	d := &Demo{options: options}
	defer func() {
		if err != nil {
			err = errors.Join(err, d.Close())
		}
	}()
	d.printf("Varco demo: the example %q. Every person in it is invented.\n\n", options.Example.Name)
	if d.folder, err = os.MkdirTemp("", "varco-demo-"); err != nil {
		return nil, err
	}
	var databaseURL string
	servers, starting := errgroup.WithContext(ctx)
	servers.Go(func() (err error) {
		databaseURL, err = d.startDatabase(starting)
		return err
	})
	servers.Go(func() error { return d.startDirectory(starting) })
	if err := servers.Wait(); err != nil {
		return nil, err
	}
	d.env = d.addresses(databaseURL)
	if d.mailbox, err = sandbox.StartMailbox(); err != nil {
		return nil, err
	}
	d.env["VARCO_SECRET_KEY"], d.env["MAIL_URL"] = rand.Text(), d.mailbox.URL
	if err := d.openSite(ctx); err != nil {
		return nil, err
	}
	d.fact("PostgreSQL", fmt.Sprintf("%s, with %s people", d.postgres.Addr(), terminal.Number(options.People)))
	d.fact(options.server(), fmt.Sprintf("%s, %s, as %s", d.directory.Addr(), d.directory.BaseDN, d.relative(d.directory.ServiceDN)))
	return d, nil
}

// addresses returns the variables that lead to the servers.
func (d *Demo) addresses(databaseURL string) map[string]string {
	return map[string]string{
		"DATABASE_URL": databaseURL, "LDAP_URL": d.directory.URL,
		"LDAP_BASE_DN": d.directory.BaseDN, "LDAP_ADMIN": d.directory.ServiceDN, "LDAP_ADMIN_PWD": d.directory.ServicePassword,
	}
}

func (d *Demo) startDatabase(ctx context.Context) (url string, err error) {
	if d.postgres, err = sandbox.StartPostgres(ctx, sandbox.PostgresOptions{}); err != nil {
		return "", err
	}
	if url, err = d.postgres.CreateDatabase(ctx, "records"); err != nil {
		return "", err
	}
	return url, d.options.Example.Install(ctx, url, d.options.People, d.options.Seed)
}

func (o Options) server() string {
	switch {
	case o.AD:
		return "Samba AD"
	case o.DS389:
		return "389 DS"
	}
	return "OpenLDAP"
}

func (d *Demo) startDirectory(ctx context.Context) (err error) {
	switch {
	case d.options.AD:
		d.directory, err = sandbox.StartSamba(ctx)
	case d.options.DS389:
		d.directory, err = sandbox.Start389DS(ctx, sandbox.DS389Options{})
	default:
		d.directory, err = sandbox.StartOpenLDAP(ctx, sandbox.OpenLDAPOptions{PPolicy: true, Schemas: d.options.Example.Schemas})
	}
	if err != nil {
		return err
	}
	return d.directory.AddContainers(d.options.Example.Containers...)
}

func (d *Demo) openSite(ctx context.Context) error {
	yaml, err := d.options.Example.File(d.options.Settings)
	if err != nil {
		return err
	}
	ca, err := os.ReadFile(d.directory.CAFile)
	if err != nil {
		return err
	}
	if err := errors.Join(os.WriteFile(d.path("varco.yaml"), yaml, 0o600), os.WriteFile(d.path("ca.pem"), ca, 0o600)); err != nil {
		return err
	}
	getenv := func(name string) string { return d.env[name] }
	settings, err := site.Load(d.path("varco.yaml"), getenv)
	if err != nil {
		return err
	}
	if d.Site, err = site.Open(settings, site.Options{Secrets: secrets.Resolver{Getenv: getenv}, Now: d.now, Log: d.options.Log}); err != nil {
		return err
	}
	_, err = d.Site.Migrate(ctx)
	return err
}

// Close ends the servers and deletes all that the demo made.
func (d *Demo) Close() error {
	var errs []error
	if d.Site != nil {
		d.Site.Close()
	}
	if d.mailbox != nil {
		errs = append(errs, d.mailbox.Close())
	}
	if d.directory != nil {
		errs = append(errs, d.directory.Close())
	}
	if d.postgres != nil {
		errs = append(errs, d.postgres.Close())
	}
	return errors.Join(append(errs, os.RemoveAll(d.folder))...)
}

func (d *Demo) now() time.Time { return time.Now().AddDate(0, 0, int(d.daysAhead.Load())) }

func (d *Demo) path(name string) string { return filepath.Join(d.folder, name) }

func (d *Demo) operator() site.Operator { return site.Operator{Site: d.Site, Name: "demo"} }

func (d *Demo) printf(format string, args ...any) { terminal.Fprintf(d.options.Out, format, args...) }

// fact prints a line of the opening or closing table.
func (d *Demo) fact(name, value string) { d.printf("  %-11s %s\n", name, value) }

// note prints a line about what happens in a step.
func (d *Demo) note(who, what string) { d.printf("     %-7s %s\n", who, what) }
