package main

import (
	"cmp"
	"context"
	"io"
	"log/slog"
	"slices"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"varco/shared/deliver"
	"varco/shared/ledger"
	"varco/shared/site"
	"varco/shared/terminal"
)

// reasonsShown keeps the closing summary on one screen; varco dlq list has the rest.
const reasonsShown = 20

func (a *app) runCommand() *cobra.Command {
	var untilIdle, verbose bool
	var address string
	cmd := &cobra.Command{
		Use:   "run",
		Short: "Keep the targets in step, in one process and without AWS",
		Long: `Run the dispatcher, the notifier, the scheduled reconciles and the workers in one process,
until Ctrl-C or SIGTERM. The log goes to standard error. SIGHUP loads the settings again,
and keeps the old ones if the new are wrong.

With --until-idle, do what can be done now and print a summary. The exit status is 1
while there is a finding, or anything, from any run, is failed, held, awaiting a retry or left waiting.`,
		Example: `  varco run --listen 127.0.0.1:9464
  varco run --until-idle`,
		Args: cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			level := slog.LevelInfo
			switch {
			case verbose:
				level = slog.LevelDebug
			case untilIdle:
				level = slog.LevelWarn
			}
			bar := terminal.NewBar(a.stderr, "delivering")
			a.log, a.summarises = a.logger(bar, level), untilIdle
			if !untilIdle {
				return a.serve(cmd.Context(), address)
			}
			return a.onSite(func(ctx context.Context, s scope, _ []string) error { return a.runUntilIdle(ctx, s, bar) })(cmd, nil)
		},
	}
	cmd.Flags().BoolVar(&untilIdle, "until-idle", false, "stop when nothing more can be done now")
	cmd.Flags().StringVar(&address, "listen", "", "serve /healthz and /metrics on this `address`, such as 127.0.0.1:9464")
	cmd.Flags().BoolVarP(&verbose, "verbose", "v", false, "log every delivery and every deferral")
	cmd.Flags().BoolVar(&a.json, "json", false, "write the log and the summary as JSON")
	cmd.MarkFlagsMutuallyExclusive("until-idle", "listen")
	return declare(declare(cmd, reloads, "yes"), ends, "yes", "until-idle")
}

// logger gives times in the site's zone, as all other output does.
func (a *app) logger(w io.Writer, level slog.Leveler) *slog.Logger {
	options := &slog.HandlerOptions{Level: level, ReplaceAttr: func(_ []string, attr slog.Attr) slog.Attr {
		if zone := a.zone.Load(); zone != nil && attr.Value.Kind() == slog.KindTime {
			attr.Value = slog.TimeValue(attr.Value.Time().In(zone))
		}
		return attr
	}}
	if a.json {
		return slog.New(slog.NewJSONHandler(w, options))
	}
	return slog.New(slog.NewTextHandler(w, options))
}

// A runSummary is what run --until-idle did, and what it left.
type runSummary struct {
	Done site.Counts `json:"done"`
	site.Status
	Failures []ledger.Failure `json:"failures"` // the first of each target
}

// tellsOf reports whether each line of err is among the findings, as that of a reconcile is.
func (r *runSummary) tellsOf(err error) bool {
	for line := range strings.Lines(err.Error()) {
		if !slices.ContainsFunc(r.Findings, func(f site.Finding) bool { return strings.Contains(f.Cause, strings.TrimSpace(line)) }) {
			return false
		}
	}
	return true
}

// localise puts the summary's times in a zone.
func (r *runSummary) localise(zone *time.Location) {
	times := []*time.Time{&r.Intake.Oldest, &r.Intake.LastRun}
	for i := range r.Targets {
		times = append(times, &r.Targets[i].DownSince, &r.Targets[i].Oldest, &r.Targets[i].AllowanceUntil)
	}
	for i := range r.Failures {
		times = append(times, &r.Failures[i].OpenedAt, &r.Failures[i].UpdatedAt)
	}
	for _, t := range times {
		*t = t.In(zone)
	}
}

func (a *app) runUntilIdle(ctx context.Context, s scope, bar *terminal.Bar) (err error) {
	var summary runSummary
	started := time.Now()
	done, stopped := s.Drain(ctx, s.selected, bar.Show)
	bar.Clear()
	if deliver.IsSettings(stopped) {
		return stopped
	}
	summary.Done = done
	if summary.Status, err = s.Status(ctx, s.selected); err != nil {
		return cmp.Or(stopped, err)
	}
	if stopped != nil && !summary.tellsOf(stopped) {
		a.warnError(stopped)
	}
	summary.Failures = []ledger.Failure{}
	for _, t := range s.selected {
		failures, err := s.Ledger.Failures(ctx, t.Name, nil, ledger.Page{Limit: reasonsShown})
		if err != nil {
			return err
		}
		summary.Failures = append(summary.Failures, failures...)
	}

	left := stopped != nil || summary.Troubled()
	for _, t := range summary.Targets {
		left = left || t.Waiting > 0 && t.Paused
	}
	if a.json {
		summary.localise(s.Config.Zone)
		if err := a.printJSON(summary); err != nil {
			return err
		}
		return troubleIf(left)
	}
	for _, f := range summary.Failures {
		a.printf("%s: subject %s: %s\n", f.Target, f.Subject, f.Reason)
	}
	a.printNotes(summary.Status)
	sent, _ := s.Mail.SentWithin(ctx, site.Names(s.selected), time.Since(started)) // only a remark
	if sent > 0 {
		a.printf("mail: %s sent\n", terminal.Count(sent, "notice"))
	}
	if done := summary.Done.String(); done != "" {
		a.printf("Done in %.1f s: %s.\n", time.Since(started).Seconds(), done)
	} else if !left && sent == 0 {
		a.printf("Nothing to do.\n")
	}
	return troubleIf(left)
}
