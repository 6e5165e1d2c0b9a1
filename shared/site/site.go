// Package site puts Varco together from a settings file. The Lambda functions,
// the command and the console all start here, and so run the same code.
package site

import (
	"cmp"
	"context"
	"fmt"
	"log/slog"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"varco/shared/catalogue"
	"varco/shared/config"
	"varco/shared/deliver"
	"varco/shared/dispatch"
	"varco/shared/ledger"
	"varco/shared/metrics"
	"varco/shared/notice"
	"varco/shared/postgres"
	"varco/shared/reconcile"
	"varco/shared/rights"
	"varco/shared/secrets"
	"varco/shared/source"
)

// Options are what a site takes from its surroundings.
type Options struct {
	Secrets secrets.Resolver
	Now     func() time.Time // the clock of life cycles and the brake; nil is the real one
	Log     *slog.Logger     // nil logs nothing
	// OnlyLooks lets the site use a database that cannot be written to, such as a standby.
	OnlyLooks bool
	// StartsPaused has a target that has never been at work wait for an operator's resume.
	StartsPaused bool
	// Summarised leaves failures out of the log, for a caller that ends by listing them.
	Summarised bool
	// Metrics, if set, counts the work of [Site.Run].
	Metrics metrics.Recorder
	// OneRequest keeps to the few connections that one request of the console needs.
	OneRequest bool
}

// connections is the size of the pool. A batch has one connection for its locks and one at a time for
// the rest, a reconcile has four, and the mail two. Without a few more for everything else, the pool could deadlock.
func (o Options) connections(targets int) int {
	if o.OneRequest { // at most a batch on each target
		return targets + 2
	}
	return min(targets*deliver.Lanes, deliver.MostBatches)*2 + 4 + 2 + 3
}

// A Site is one installation: a database and its targets.
type Site struct {
	Options
	Config  *config.Config
	DB      *postgres.DB
	Ledger  *ledger.Ledger
	Targets []*Target

	Catalogue *catalogue.Catalogue
	Mail      *notice.Office

	digest      string // of the settings
	trouble     trouble
	pools       postgres.Pools
	ready       atomic.Bool
	functions   sync.Map   // the presence of each, by name
	reconciling sync.Mutex // `varco run` reconciles one target at a time
}

// A Target is one system that the site keeps in step.
type Target struct {
	Name string
	*deliver.Worker
	Reconciler *reconcile.Reconciler

	site       *Site
	scheduling sync.Mutex
	scheduled  time.Time // the latest time for which a reconcile has been seen to
}

// Open builds the site. It contacts no server: connections are made when they are needed.
func Open(settings *Settings, options Options) (*Site, error) {
	if options.Now == nil {
		options.Now = time.Now
	}
	options.Log = cmp.Or(options.Log, slog.New(slog.DiscardHandler))
	if options.Metrics == nil {
		options.Metrics = (*metrics.Writer)(nil)
	}
	c := settings.Config
	db, err := postgres.Open(postgres.Options{
		URL: c.Database, Login: c.DatabaseLogin, CA: c.DatabaseCA, Secrets: options.Secrets,
		MaxConns: options.connections(len(c.Targets)), AnyServer: options.OnlyLooks,
	})
	if err != nil {
		return nil, err
	}
	db.Advise(rights.Adviser(db, c))
	s := &Site{Options: options, Config: c, DB: db, Ledger: ledger.New(db), digest: c.Digest()}

	planners := map[string]*deliver.Planner{}
	s.Catalogue = &catalogue.Catalogue{Config: c, DB: db, Targets: planners, Now: s.Now}
	s.Mail = &notice.Office{Config: c, DB: db, Ledger: s.Ledger, Targets: planners, Log: s.Log, Now: s.Now, Transport: notice.NewTransport(c.Mail, s.Secrets)}

	views := map[string]*source.View{}
	var purger *deliver.Purger
	if slices.ContainsFunc(c.Targets, func(t *config.Target) bool { return !t.PurgeSQL.IsZero() }) {
		purger = &deliver.Purger{Config: c, Secrets: s.Secrets, Ledger: s.Ledger, Views: views}
	}
	for _, t := range c.Targets {
		views[t.Name] = source.New(db, t)
		views[t.Name].Ledger = s.Ledger
		vault := deliver.Vault{Config: c, Target: t, Secrets: s.Secrets, Pools: &s.pools}
		connector := settings.factories[t.Name](vault, s.Ledger)
		worker := &deliver.Worker{
			Planner: deliver.Planner{Target: t, Ledger: s.Ledger, View: views[t.Name], Connector: connector, Vault: vault, Now: s.Now, Grantor: s.Catalogue},
			Purger:  purger, Log: s.Log, Summarised: s.Summarised,
		}
		if planners[t.Name] = &worker.Planner; len(t.Notices) > 0 {
			worker.Correspondent = notice.Scribe{Target: t, Mail: c.Mail}
		}
		reconciler := &reconcile.Reconciler{Planner: &worker.Planner, Targets: c.TargetNames()}
		s.Targets = append(s.Targets, &Target{Name: t.Name, Worker: worker, Reconciler: reconciler, site: s})
	}
	return s, nil
}

// Close closes every connection.
func (s *Site) Close() {
	for _, t := range s.Targets {
		t.Connector.Close()
	}
	s.pools.Close()
	s.DB.Close()
}

// An UnknownTargetError is a name that the settings do not have.
type UnknownTargetError struct {
	Name  string
	Known []string
}

func (e *UnknownTargetError) Error() string {
	return fmt.Sprintf("the settings have no target %q; they have: %s", e.Name, strings.Join(e.Known, ", "))
}

// Select returns the target called name, or every target if name is empty.
func (s *Site) Select(name string) ([]*Target, error) {
	if name == "" {
		return s.Targets, nil
	}
	if i := slices.IndexFunc(s.Targets, func(t *Target) bool { return strings.EqualFold(t.Name, name) }); i >= 0 {
		return s.Targets[i : i+1 : i+1], nil
	}
	return nil, &UnknownTargetError{name, s.Config.TargetNames()}
}

// Ready makes sure that the ledger can be used, and must precede its use. Once
// it has succeeded it costs nothing.
func (s *Site) Ready(ctx context.Context) error {
	if s.ready.Load() {
		return nil
	}
	if err := s.Ledger.Prepare(ctx, s.Config.TargetNames()); err != nil {
		return err
	}
	if err := s.PauseNew(ctx); err != nil {
		return err
	}
	for _, t := range s.Config.Targets {
		if err := s.Ledger.NoteRules(ctx, t.Name, dispatch.Rules(t)); err != nil {
			return err
		}
	}
	s.ready.Store(true)
	return nil
}

// PauseNew pauses the targets that nobody has yet started, if the site starts paused.
func (s *Site) PauseNew(ctx context.Context) error {
	if !s.StartsPaused {
		return nil
	}
	return s.Ledger.PauseNew(ctx, s.Config.TargetNames())
}

// Dispatcher returns a dispatcher that sends to queue, and rests for poll when idle.
func (s *Site) Dispatcher(queue dispatch.Queue, poll time.Duration) *dispatch.Dispatcher {
	return &dispatch.Dispatcher{Config: s.Config, Ledger: s.Ledger, Log: s.Log, Queue: queue, Poll: poll}
}

// Notifier returns the site's notifier.
func (s *Site) Notifier() *dispatch.Notifier {
	return &dispatch.Notifier{Config: s.Config, Ledger: s.Ledger, Now: s.Now, Others: []dispatch.Clock{s.Catalogue, s.Mail}}
}

// Names returns those of the targets.
func Names(targets []*Target) []string {
	names := make([]string, len(targets))
	for i, t := range targets {
		names[i] = t.Name
	}
	return names
}
