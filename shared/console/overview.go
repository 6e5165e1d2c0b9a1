package console

import (
	"context"
	"fmt"
	"net/http"
	"slices"
	"time"

	"varco/shared/ledger"
	"varco/shared/site"
)

const (
	// soonDays is how far ahead "due to end soon" looks.
	soonDays = 30
	// overdue is a wait that is too long for a dispatcher that starts each minute.
	overdue = 3 * time.Minute
	// glance is how many rows of a list the overview shows.
	glance = 5
)

type overview struct {
	Tone     tone
	Concerns []concern
	Intake   ledger.Intake
	Period   period
	Periods  []period
	Targets  []targetOverview
	Runs     []ledger.PastRun
	Audit    []ledger.AuditEntry
}

// A concern is something that somebody should look at.
type concern struct {
	Tone       tone
	Text, Link string
}

type targetOverview struct {
	ledger.Status
	Kind        string
	Backlog     int
	Total       ledger.Tally   // of the chosen period
	Counts      []ledger.Tally // of each period
	Charts      []chart
	Endings     []ledger.Ending
	EndingTotal int
	Reconcile   ledger.Reconciliation
	Orphans     []ledger.Orphan
}

func (s *Server) overview(r *http.Request) (view, error) {
	ctx := r.Context()
	status, err := s.site.Status(ctx, s.site.Targets)
	if err != nil {
		return view{}, err
	}
	o := overview{Tone: good, Concerns: concerns(status), Intake: status.Intake, Periods: periods()}
	for _, c := range o.Concerns {
		if c.Tone.compare(o.Tone) > 0 {
			o.Tone = c.Tone
		}
	}
	o.Period = o.Periods[max(0, slices.IndexFunc(o.Periods, func(p period) bool { return p.Name == r.FormValue("period") }))]
	for i, t := range s.site.Targets {
		one := targetOverview{Status: status.Targets[i], Kind: t.Target.Kind}
		if err := s.fillIn(ctx, &one, o.Period); err != nil {
			return view{}, err
		}
		o.Targets = append(o.Targets, one)
	}
	if o.Runs, err = s.site.Ledger.RecentRuns(ctx, glance); err != nil {
		return view{}, err
	}
	o.Audit, err = s.site.Ledger.RecentActions(ctx, glance)
	hideDrafts(ctx, o.Audit)
	return view{template: "overview", Title: "Overview", Data: o}, err
}

func (s *Server) fillIn(ctx context.Context, t *targetOverview, chosen period) error {
	l, all, now := s.site.Ledger, periods(), time.Now().In(s.site.Config.Zone)
	t.Backlog = t.Waiting + t.Retrying
	hours, err := l.Tallies(ctx, t.Target, all[len(all)-1].start(now))
	if err != nil {
		return err
	}
	for _, p := range all {
		bars, total := p.split(hours, now)
		if t.Counts = append(t.Counts, total); p == chosen {
			t.Total, t.Charts = total, []chart{p.activityChart(bars), p.delayChart(bars)}
		}
	}
	if t.Endings, t.EndingTotal, err = l.Endings(ctx, t.Target, s.soon(), ledger.Page{Limit: glance - 1}); err != nil {
		return err
	}
	if t.Reconcile, err = l.Reconciliation(ctx, t.Target); err != nil {
		return err
	}
	t.Orphans, err = l.Orphans(ctx, t.Target, true, ledger.Page{Limit: glance - 2})
	return err
}

func (s *Server) soon() time.Time { return s.site.Now().AddDate(0, 0, soonDays) }

// linkOf returns the page with the changes that a finding holds up, if there is one.
func linkOf(f site.Finding) string {
	switch f.Kind {
	case site.FoundDispatcher:
		return "/changes?state=new"
	case site.FoundUnresolved:
		return "/changes?state=unresolved"
	case site.FoundDown, site.FoundStalled, site.FoundBrokenView, site.FoundBusyView:
		return "/changes?state=pending&target=" + f.Target
	}
	return ""
}

func concerns(status site.Status) (all []concern) {
	add := func(applies bool, t tone, link, format string, args ...any) {
		if applies {
			all = append(all, concern{t, fmt.Sprintf(format, args...), link})
		}
	}
	for _, f := range status.Findings {
		add(true, bad, linkOf(f), "%s", f)
	}
	for _, t := range status.Targets {
		waiting := "/changes?state=pending&target=" + t.Target
		add(t.Paused, warn, waiting, "%s is paused, and its changes are queueing", t.Target)
		add(t.Failed > 0, bad, "/failures?target="+t.Target, "%s on %s", count(t.Failed, "record has failed", "records have failed"), t.Target)
		add(t.Held > 0, warn, "/held?target="+t.Target, "%s for a decision on %s", count(t.Held, t.HeldNoun()+" waits", t.HeldNoun()+"s wait"), t.Target)
		if !t.Paused && !t.Down() {
			add(t.Retrying > 0, warn, waiting, "%s being retried on %s", count(t.Retrying, "change is", "changes are"), t.Target)
			add(t.Retrying == 0 && t.Waiting > 0 && time.Since(t.Oldest) > overdue, warn, waiting,
				"%s is %s behind", t.Target, seconds(time.Since(t.Oldest).Seconds()))
		}
	}
	if m := status.Mail; m != nil {
		add(m.Failed > 0, warn, "", "%s; varco mail list says why", count(m.Failed, "notice has failed", "notices have failed"))
		add(m.Held > 0, warn, "", "%s for varco mail approve, past the day's limit", count(m.Held, "notice waits", "notices wait"))
	}
	return all
}
