package main

import (
	"bufio"
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"slices"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"varco/shared/config"
	"varco/shared/deliver"
	"varco/shared/difference"
	"varco/shared/fields"
	"varco/shared/ledger"
	"varco/shared/lifecycle"
	"varco/shared/notice"
	"varco/shared/site"
	"varco/shared/terminal"
)

func (a *app) planCommand() *cobra.Command {
	var at string
	var summary bool
	cmd := &cobra.Command{
		Use:   "plan [SUBJECT...]",
		Short: "Print what would be written, as LDIF, and write nothing",
		Long: `Print what would be written for some subjects or logins, or for everybody, as LDIF
with no passwords in it. The exit status is 1 if anything would be written or cannot be planned.`,
		Example: `  varco plan > changes.ldif
  varco plan --summary
  varco plan --at 2027-06-01 --json`,
		RunE: a.onSite(func(ctx context.Context, s scope, names []string) error {
			if at == "" {
				return a.plan(ctx, s, names, s.Now(), summary)
			}
			now, err := fields.ParseMoment(at, s.Config.Zone, fields.Date.Start)
			if err != nil {
				return usagef("--at: %w", err)
			}
			return a.plan(ctx, s, names, now, summary)
		}),
	}
	cmd.Flags().StringVar(&at, "at", "", "plan as at the start of this `date`: 2027-05-31, 31/05/2027, or \"2027-05-31 23:59\"")
	cmd.Flags().BoolVar(&summary, "summary", false, "only count, by action, attribute and group")
	return a.withJSON(cmd)
}

// mostErrors is how many a summary quotes.
const mostErrors = 5

// A targetPlan is one target's part of a plan.
type targetPlan struct {
	Target      string            `json:"target"`
	At          time.Time         `json:"at"`
	Counts      site.Counts       `json:"counts"`
	Removals    int               `json:"removals"`    // as the brake counts them
	Unannounced int               `json:"unannounced"` // the same, in its other count
	Unplanned   int               `json:"unplanned"`
	Subjects    []planned         `json:"subjects"` // but for those that are right
	LDIF        string            `json:"ldif"`
	Text        string            `json:"text,omitempty"` // the same, of a target that is no directory
	Summary     []difference.Line `json:"summary"`
	Warnings    warningCounts     `json:"warnings,omitempty"`
	// KeptPasswords counts the entries that are met for the first time, and keep their own.
	KeptPasswords int `json:"kept_passwords,omitempty"`
	Notices       int `json:"notices,omitempty"` // that would be sent

	FirstLoad bool     `json:"-"` // so whoever is new is expected
	Errors    []string `json:"-"` // the first few, for a summary
	Last      string   `json:"-"` // the latest subject
	summary   difference.Summary
}

type planned struct {
	Subject  string          `json:"subject"`
	Login    string          `json:"login,omitempty"`
	State    lifecycle.State `json:"state,omitempty"`
	Action   deliver.Action  `json:"action,omitempty"`
	Removal  ledger.Removal  `json:"removal,omitempty"`
	Error    string          `json:"error,omitempty"`
	Warnings []string        `json:"warnings,omitempty"`
	Notices  []notice.Letter `json:"notices,omitempty"`
}

func (p *targetPlan) add(j *deliver.Job, letters []notice.Letter) {
	p.Last = j.Subject
	one := planned{Subject: j.Subject, Login: j.Life().Login, State: j.State, Action: j.Plan.Action, Removal: j.Plan.Removal, Warnings: j.Plan.Warnings}
	if err := j.Wrong(); err != nil {
		one.Error = err.Error()
		if p.Unplanned++; p.Unplanned <= mostErrors {
			p.Errors = append(p.Errors, "subject "+j.Subject+": "+one.Error)
		}
	}
	for _, warning := range j.Plan.Warnings {
		p.Warnings.add(j.Subject, warning)
	}
	one.Notices = letters
	for _, l := range letters {
		if l.Reason == "" {
			p.Notices++
		}
	}
	if j.KeepsPassword() {
		p.KeptPasswords++
	}
	if one.Removal != "" {
		p.Removals++
	}
	if differences := j.Differences(); one.Action != deliver.None || len(differences) > 0 {
		expected := p.FirstLoad && j.Known.State == ""
		unannounced := j.Unannounced() != "" && !expected
		if p.summary.Add(cmp.Or(one.Login, j.Subject), unannounced, differences); unannounced {
			p.Unannounced++
		}
	}
	if one.Action != deliver.None || one.Error == "" {
		p.Counts[cmp.Or(one.Action, site.Unchanged)]++
	}
	if one.Action != deliver.None || one.Error != "" || len(letters) > 0 {
		p.Subjects = append(p.Subjects, one)
	}
}

// A planPlace is how far a plan has come.
type planPlace struct {
	At      time.Time
	Next    int         // among the targets
	Partial *targetPlan // of that one
	Plans   []*targetPlan
	Known   map[string]bool // the names that stood for somebody
}

func (a *app) plan(ctx context.Context, s scope, names []string, now time.Time, summary bool) error {
	place := planPlace{At: now, Known: map[string]bool{}}
	if err := a.recall(&place); err != nil {
		return err
	}
	out := bufio.NewWriter(a.stdout)
	var errs []error
	for first := place.Next; place.Next < len(s.selected); place.Next, place.Partial = place.Next+1, nil {
		t, err := s.selected[place.Next], errDue
		if place.Next == first || !a.due() {
			err = a.planTarget(ctx, out, t, names, &place, summary)
		}
		switch {
		case errors.Is(err, errDue):
			return errors.Join(append(errs, out.Flush(), a.adjourn(place))...)
		case err != nil: // a dead target or a broken view holds up no other
			if !a.json {
				terminal.Fprintf(out, "# %s: the plan is incomplete\n", t.Name)
			}
			errs = append(errs, fmt.Errorf("%s: %w", t.Name, err))
		case place.Partial != nil:
			if place.Plans = append(place.Plans, place.Partial); !a.json {
				printPlanSummary(out, s, t, place.Partial, summary)
			}
		}
	}
	differs := false
	for _, p := range place.Plans {
		differs = differs || len(p.Subjects) > 0
		p.Subjects, p.Summary = orEmpty(p.Subjects), orEmpty(p.Summary)
	}
	if a.json {
		errs = append(errs, a.printJSON(orEmpty(place.Plans)))
	}
	errs = append(errs, out.Flush())
	for _, name := range names {
		if !place.Known[name] {
			errs = append(errs, fmt.Errorf("%q is nobody's subject or login", name))
		}
	}
	if err := errors.Join(errs...); err != nil {
		return err
	}
	return troubleIf(differs)
}

// plannedSubjects returns whom names stand for on t, or everybody, and notes the names that it knew.
func plannedSubjects(ctx context.Context, t *site.Target, names []string, known map[string]bool) ([]string, error) {
	if len(names) == 0 {
		return t.Everybody(ctx)
	}
	found, err := t.Find(ctx, names)
	var subjects []string
	for name, readings := range found {
		known[name], subjects = true, append(subjects, readings...)
	}
	slices.Sort(subjects)
	return slices.Compact(subjects), err
}

// planTarget begins place.Partial, unless names stand for nobody on t, or goes on with it.
func (a *app) planTarget(ctx context.Context, out io.Writer, t *site.Target, names []string, place *planPlace, summary bool) error {
	subjects, err := plannedSubjects(ctx, t, names, place.Known)
	if err != nil || len(names) > 0 && len(subjects) == 0 {
		return err
	}
	if p := place.Partial; p != nil {
		return a.sweep(ctx, out, t, slices.DeleteFunc(subjects, func(subject string) bool { return subject <= p.Last }), p, summary)
	}
	firstLoad, err := t.Ledger.AwaitsFirstLoad(ctx, t.Name, t.Target.BrakeChanges)
	if err != nil {
		return err
	}
	place.Partial = &targetPlan{Target: t.Name, At: place.At, Counts: site.Counts{}, FirstLoad: firstLoad}
	return a.sweep(ctx, out, t, subjects, place.Partial, summary)
}

// planSeam stands between two invocations' parts of the LDIF. What one part does to a group is not known to the next.
const planSeam = "# The plan goes on in another part, which may add a group or a container again; ldapmodify needs -c.\n\n"

// sweep adds subjects to p, and writes their LDIF to out or, for --json, into p. For a summary it makes none.
func (a *app) sweep(ctx context.Context, out io.Writer, t *site.Target, subjects []string, p *targetPlan, summary bool) (err error) {
	var ldif strings.Builder
	progress := a.stderr
	if a.json {
		out = &ldif
	} else if terminal.Is(a.stdout) && !summary { // the LDIF scrolling by is the progress
		progress = io.Discard
	}
	bar := terminal.NewBar(progress, t.Name)
	defer bar.Clear()
	p.summary = difference.SummaryOf(p.Summary)
	done := 0
	visit := func(jobs []*deliver.Job) error {
		if done > 0 && a.due() {
			return errDue
		}
		for _, j := range jobs {
			letters := t.Foresee(j)
			if p.add(j, letters); !summary {
				commentOnLetters(out, letters)
			}
		}
		done += len(jobs)
		bar.Show(done, len(subjects))
		return nil
	}
	if summary {
		err = t.Sweep(ctx, subjects, p.At, visit)
	} else if err = t.Describe(ctx, out, subjects, p.At, visit); errors.Is(err, errDue) {
		fmt.Fprint(out, planSeam)
	}
	p.LDIF, p.Summary = p.LDIF+ldif.String(), p.summary.Lines()
	if t.Target.Kind != config.KindLDAP {
		p.Text = p.LDIF
	}
	return err
}

// printPlanSummary writes LDIF comments, so that the whole output can go to ldapmodify.
func printPlanSummary(w io.Writer, s scope, t *site.Target, p *targetPlan, alone bool) {
	if alone {
		for _, line := range p.Summary {
			terminal.Fprintf(w, "# %s\n", line.String())
		}
		for _, text := range p.Errors {
			terminal.Fprintf(w, "# %s\n", text)
		}
	}
	for _, kind := range p.Warnings {
		terminal.Fprintf(w, "# %s like this: %s\n", terminal.Count(kind.Count, "warning"), kind.Example)
	}
	if p.KeptPasswords > 0 {
		terminal.Fprintf(w, "# Passwords stay as they are in %s that Varco did not make; varco resync --all --passwords writes the source's.\n", terminal.Count(p.KeptPasswords, "account"))
	}
	summary := cmp.Or(p.Counts.String(), "nobody")
	if p.Unplanned > 0 {
		summary += "; " + terminal.Number(p.Unplanned) + " cannot be planned, for the errors in the comments above"
	}
	terminal.Fprintf(w, "# Plan for %s at %s: %s.\n", p.Target, s.moment(p.At), summary)
	if limit := t.Target.BrakeLimit; limit > 0 && p.Removals > limit {
		terminal.Fprintf(w, "# That is %s, and the brake allows %d in 24 hours; see varco held approve --ahead.\n", terminal.Count(p.Removals, "removal"), limit)
	}
	if limit := t.Target.BrakeChanges; limit > 0 && p.Unannounced > limit {
		terminal.Fprintf(w, "# No source change asks for %s of these, and the brake allows %d in 24 hours; if they are right, varco resync writes them.\n", terminal.Number(p.Unannounced), limit)
	}
	if limit := t.Target.BrakeLimit; limit > 0 && p.Notices > limit {
		terminal.Fprintf(w, "# That is %s. Past %d in 24 hours, those from bulk work wait for varco mail approve.\n", terminal.Count(p.Notices, "notice"), limit)
	} else if p.Notices > 0 {
		terminal.Fprintf(w, "# %s would be sent.\n", terminal.Count(p.Notices, "notice"))
	}
	fmt.Fprintln(w)
}
