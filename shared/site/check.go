package site

import (
	"context"
	"errors"
	"slices"
	"strings"

	"varco/shared/config"
	"varco/shared/deliver"
	"varco/shared/ledger"
	"varco/shared/rights"
)

// CheckViews compares the settings with the targets' views. What does not fit
// comes back as [config.Problems].
func (s *Site) CheckViews(ctx context.Context, targets []*Target) error {
	var problems config.Problems
	for _, t := range targets {
		err := t.View.Check(ctx)
		found, ok := errors.AsType[config.Problems](err)
		if err != nil && !ok {
			return err
		}
		problems = append(problems, found...)
	}
	return problems.Err()
}

// shortKey is the length under which a secret_key is likely to be a word.
const shortKey = 16

// Check tests the settings against the live database and targets. It writes
// nothing, and returns every problem and warning that it can find.
func (s *Site) Check(ctx context.Context, targets []*Target) config.Problems {
	root := s.Config.Root
	problems := s.Config.Problems()
	note := func(setting string, err error) bool {
		if found, ok := errors.AsType[config.Problems](err); ok {
			problems = append(problems, found...)
		} else if err != nil {
			problems = append(problems, root.Problem(setting, "cannot be used: %v", err))
		}
		return err == nil
	}
	if key, err := s.Secrets.Resolve(ctx, s.Config.SecretKey); note("secret_key", err) && len(key.Reveal()) < shortKey {
		problems = append(problems, root.Problem("secret_key", "is short enough to guess; make one with openssl rand -base64 32").AsWarning())
	}
	problems = slices.Concat(problems, s.checkUnwatched(targets), s.Mail.Check(ctx))

	if host, _ := s.DB.Unverified(ctx); host != "" { // an address that cannot be read is reported next
		problems = append(problems, root.Problem("database", "connects to %s without verified TLS, so whoever is on the way can read the login and the records; "+
			"name the server's authority in database_ca, or put sslmode=verify-full in the URL", host).AsWarning())
	}

	err := s.Ledger.Prepare(ctx, nil)
	reachable := note("database", err) || errors.Is(err, ledger.ErrNotMigrated)
	var watched []string
	if reachable {
		note("database", s.Ledger.CheckTriggers(ctx, s.Config))
		if s.Config.Schedule.Every == 0 { // which says that the next reconcile is soon enough for the other tables
			watched, _ = s.Ledger.WatchedTables(ctx, s.Config.Watch) // a name that is wrong has just been reported
		}
	}
	if err == nil {
		others, err := s.Ledger.OtherTargets(ctx, s.Config.TargetNames())
		note("database", err)
		for _, t := range others {
			problems = append(problems, root.Problem("targets", "lacks one that the database has: %s", otherTarget(t)).AsWarning())
		}
	}
	for _, t := range targets {
		var subjects []string
		if reachable && note("database", t.View.Check(ctx)) {
			subjects, _ = t.View.Subjects(ctx) // the survey says what is wrong
			found, err := t.View.Survey(ctx)
			problems = append(problems, found...)
			note("database", err)
			problems = append(problems, t.BareHashes(ctx, subjects)...)
			found, err = t.View.Unwatched(ctx, watched)
			problems = append(problems, found...)
			note("database", err)
		}
		if _, err := (deliver.Vault{Config: s.Config, Target: t.Target, Secrets: s.Secrets}).Keys(ctx); err != nil {
			problems = append(problems, t.Target.Errorf(t.Target.Position, "its passwords need %v", err))
		}
		found := t.Connector.Check(ctx)
		// After a refused bind, another would count against the account too.
		if sized, ok := t.Connector.(deliver.SizeChecker); ok && found.Err() == nil {
			found = append(found, sized.CheckSize(ctx, len(subjects))...)
		}
		if found.Err() == nil {
			found = append(found, s.Catalogue.Check(ctx, &t.Planner)...)
		}
		problems = append(problems, found...)
	}
	return append(problems, s.lackingRights(ctx, targets, problems)...).Sorted()
}

// lackingRights returns the rights that the role lacks, but for those that a refusal has named already.
// Only trying would otherwise show them, and a check writes nothing.
func (s *Site) lackingRights(ctx context.Context, targets []*Target, known config.Problems) (problems config.Problems) {
	report, _ := s.Rights(ctx, rights.Roles{}) // a database that cannot be asked has been reported
	for _, r := range report.ToRun.Lacking() {
		p := r.Problem()
		isNamed := func(other config.Problem) bool {
			return strings.Contains(other.Message, r.Statement) && (p.Warning || !other.Warning)
		}
		isChosen := p.Target == "" || slices.ContainsFunc(targets, func(t *Target) bool { return t.Name == p.Target })
		if isChosen && !slices.ContainsFunc(known, isNamed) {
			problems = append(problems, p)
		}
	}
	return problems
}
