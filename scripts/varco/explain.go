package main

import (
	"cmp"
	"context"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"varco/shared/deliver"
	"varco/shared/site"
	"varco/shared/terminal"
)

func (a *app) explainCommand() *cobra.Command {
	return a.withJSON(&cobra.Command{
		Use:   "explain PERSON",
		Short: "Tell where one person stands, step by step",
		Long: `Tell whether one person can log in, why not, and what to do. Then, for each target: row,
state and dates, entry, difference and recent history. PERSON is a subject, a login, the value
of a search column such as the tax code, or a name. If it may be several people, or only begins
a name or login, they are listed instead. Nothing is written, and no password is tried.`,
		Args: cobra.ExactArgs(1),
		RunE: a.onSite(a.explain),
	})
}

// explainPatience is how long one target or one view may hold up the answer for the others.
const explainPatience = 30 * time.Second

// An explanation is a person on one target, with the verdict on all of them.
type explanation struct {
	site.Explanation
	Overall site.Verdict `json:"overall"`
}

func (a *app) explain(ctx context.Context, s scope, args []string) error {
	name := strings.TrimSpace(args[0])
	explanations := []explanation{}
	troubled := false
	found, err := s.FindPeople(ctx, s.selected, name, mostCandidates)
	if err != nil {
		return err
	}
	for _, c := range meant(found) {
		person, err := site.ExplainPerson(ctx, s.selected, c.Subject, site.Inquiry{Patience: explainPatience})
		if err != nil {
			return err
		}
		for i, e := range person.Targets {
			// The verdict's own target is shown also if the search could not ask it.
			if !slices.Contains(meantOn(s.selected[i], found), c.Subject) && (e.Target != person.Verdict.Target || !e.Known()) {
				continue
			}
			e.History = orEmpty(e.History)
			explanations = append(explanations, explanation{e, person.Verdict})
			troubled = troubled || e.Action != deliver.None || e.Failure != nil || e.Error != "" || e.Unreachable != "" || e.Verdict.Troubled
		}
	}
	if err := a.printExplanations(s, explanations); err != nil {
		return err
	}
	if err := a.reportSearch(name, found); err != nil {
		return err
	}
	return troubleIf(troubled)
}

func (a *app) printExplanations(s scope, explanations []explanation) error {
	if a.json {
		return a.printJSON(explanations)
	}
	for i, e := range explanations {
		if i > 0 {
			a.printf("\n")
		}
		if i == 0 || e.Subject != explanations[i-1].Subject {
			for _, line := range verdictLines(e.Overall) {
				a.printf("%s\n", line)
			}
			a.printf("\n")
		}
		if err := a.printExplanation(s, e); err != nil {
			return err
		}
	}
	return nil
}

func verdictLines(v site.Verdict) (lines []string) {
	for _, answer := range append([]site.Answer{v.Answer}, v.Also...) {
		lines = append(lines, answer.Sentence)
		if answer.Reason != "" {
			lines = append(lines, "  Reason: "+answer.Reason)
		}
		lines = append(lines, "  Next: "+answer.Advice)
	}
	return lines
}

func (a *app) printExplanation(s scope, e explanation) error {
	a.printf("%s: subject %s", e.Target, e.Subject)
	if e.Login != "" {
		a.printf(", login %s", e.Login)
	}
	a.printf("\n")
	if e.Target != e.Overall.Target {
		for _, line := range verdictLines(e.Verdict) {
			a.printf("  %s\n", line)
		}
	}
	for _, part := range []struct {
		title string
		fill  func(table, scope, site.Explanation)
	}{{"Row", explainRow}, {"State", explainState}, {"Target", explainTarget}, {"Difference", explainDifference}, {"Notices", explainNotices}, {"History", explainHistory}} {
		if part.title == "Notices" && s.Config.Mail == nil && len(e.Notices) == 0 {
			continue
		}
		var text strings.Builder
		t := newTable(&text)
		part.fill(t, s, e.Explanation)
		if err := t.Flush(); err != nil {
			return err
		}
		a.printf("\n%s\n", part.title)
		for line := range strings.Lines(cmp.Or(text.String(), "none")) {
			a.printf("%s\n", strings.TrimRight("  "+line, " \n"))
		}
	}
	return nil
}

// fact adds a row unless its value is empty.
func (t table) fact(name, value string) {
	if value != "" {
		t.row(name, value)
	}
}

func explainRow(t table, _ scope, e site.Explanation) {
	if e.ViewBroken {
		t.row("the view is broken")
	} else if !e.InView {
		t.row("not in the view")
	}
	for _, field := range e.Row {
		t.row(field.Name, field.Value)
	}
	for _, group := range terminal.Excerpt(e.Groups, terminal.MaxListed) {
		t.row("group", group)
	}
}

func explainState(t table, s scope, e site.Explanation) {
	t.fact("wanted", string(e.State))
	t.fact("recorded", string(e.RecordedState))
	explainExceptions(t, s, e)
	explainGrants(t, s, e)
	if !e.GoneAt.IsZero() {
		t.row("left the view", s.moment(e.GoneAt))
	}
	t.row("ends", s.moment(e.EndsAt))
	t.row("grace ends", s.moment(e.GraceEnds))
	if !e.DueAt.IsZero() {
		t.row("next look", s.moment(e.DueAt))
	}
}

func explainTarget(t table, s scope, e site.Explanation) {
	if e.Health.Paused {
		t.row("paused", "nothing is written until varco resume")
	}
	t.fact("unreachable", e.Unreachable)
	t.fact("match", e.Match)
	t.fact("note", e.Note)
	t.fact("error", e.Error)
	for _, warning := range terminal.Excerpt(e.Warnings, terminal.MaxListed) {
		t.row("warning", warning)
	}
	if f := e.Failure; f != nil {
		t.row("failed", "since "+s.moment(f.OpenedAt)+": "+f.Reason)
	}
	if b := e.Brake; b != nil {
		t.row("brake", fmt.Sprintf("%s %s on %s: %s", cmp.Or(string(b.Kind), "change"), b.Decision, s.moment(b.DecidedAt), b.Reason))
	}
}

func explainDifference(t table, _ scope, e site.Explanation) {
	switch {
	case e.Unreachable != "", e.Error != "" && e.Action == deliver.None:
		t.row("not known")
	case e.Action != deliver.None:
		for line := range strings.Lines(e.LDIF) {
			t.row(strings.TrimSuffix(line, "\n"))
		}
	}
}

func explainHistory(t table, s scope, e site.Explanation) {
	for _, event := range e.History {
		what := strings.TrimSpace(event.Operation + " " + strings.Join(event.Columns, ","))
		t.row(s.moment(event.RecordedAt), event.Type, what, event.State, cmp.Or(event.Error, event.Warning, event.Outcome))
	}
}
