package console

import (
	"context"
	"net/http"
	"slices"
	"strconv"
	"strings"

	"varco/shared/ledger"
	"varco/shared/site"
	"varco/shared/terminal"
)

// act does what a button asks, as the command would, and goes back to its page.
func (s *Server) act(r *http.Request) (view, error) {
	// A browser that leaves must not come between an action and its record.
	ctx, cancel := context.WithTimeout(context.WithoutCancel(r.Context()), pageTime)
	defer cancel()
	form := r.PostForm
	if slices.Contains([]string{"block", "unblock", "extend", "unextend"}, form.Get("action")) {
		return s.except(ctx, r)
	} else if _, is := catalogueActions[form.Get("action")]; is {
		return s.keepCatalogue(ctx, r)
	} else if form.Get("target") == "" {
		return view{}, refuse(http.StatusBadRequest, "The action names no target.")
	}
	targets, err := s.site.Select(form.Get("target"))
	if err != nil {
		return view{}, err
	}
	t, v := targets[0], view{redirect: pageWithButtons(form.Get("back"))}
	subjects := slices.DeleteFunc(form["subject"], func(subject string) bool { return subject == "" })

	switch action := form.Get("action"); action {
	case "pause":
		v.notice, err = t.Name+" is paused. Its changes queue until you resume it.", s.operator(ctx).SetPaused(ctx, t, true)
	case "resume":
		v.notice, err = t.Name+" is resumed.", s.operator(ctx).SetPaused(ctx, t, false)
	case "retry-all":
		v.notice, err = s.retryAll(ctx, t)
	case "approve-all", "reject-all":
		seen, _ := strconv.Atoi(form.Get("seen"))
		v.notice, err = s.decideAll(ctx, t, strings.TrimSuffix(action, "-all"), seen)
	case "retry", "resync", "resync-password", "approve", "reject":
		v.notice, err = s.actOn(ctx, t, action, subjects)
	default:
		err = refuse(http.StatusBadRequest, "There is no action called %q.", action)
	}
	return v, err
}

func (s *Server) actOn(ctx context.Context, t *site.Target, action string, subjects []string) (notice string, err error) {
	if len(subjects) == 0 { // which Approve and Reject would take for everybody
		return "Nobody was selected, so nothing was done.", nil
	}
	queued := count(len(subjects), "person is", "people are") + " queued for " + t.Name
	switch action {
	case "retry":
		return queued + ".", s.operator(ctx).Replay(ctx, t, subjects)
	case "resync":
		return queued + ".", s.operator(ctx).Resync(ctx, t, subjects, false)
	case "resync-password":
		return queued + ", with the password.", s.operator(ctx).Resync(ctx, t, subjects, true)
	}
	status, err := s.site.Ledger.Status(ctx, t.Name)
	if err != nil {
		return "", err
	}
	decide, done := s.operator(ctx).Reject, ledger.Reject
	if action == "approve" {
		decide, done = s.operator(ctx).Approve, ledger.Approve
	}
	decided, err := decide(ctx, t, subjects)
	return terminal.Count(len(decided), status.HeldNoun()) + " " + string(done) + " on " + t.Name + ".", err
}

func (s *Server) retryAll(ctx context.Context, t *site.Target) (notice string, err error) {
	failures, err := s.site.Ledger.Failures(ctx, t.Name, nil, ledger.Page{})
	if err != nil {
		return "", err
	}
	subjects := make([]string, len(failures))
	for i, f := range failures {
		subjects[i] = f.Subject
	}
	return s.actOn(ctx, t, "retry", subjects)
}

// decideAll refuses to decide on more people than the page showed: "approve
// all 3" must not let through the 3,000 that a broken view has added since.
func (s *Server) decideAll(ctx context.Context, t *site.Target, action string, seen int) (notice string, err error) {
	held, err := s.site.Ledger.HeldRemovals(ctx, t.Name, nil, ledger.Page{})
	if err != nil {
		return "", err
	}
	if len(held) > seen {
		return "", refuse(http.StatusConflict, "%s held now, and the page showed %s. Nothing was done: look at the list again.",
			count(len(held), "person is", "people are"), number(seen))
	}
	subjects := make([]string, len(held))
	for i, h := range held {
		subjects[i] = h.Subject
	}
	return s.actOn(ctx, t, action, subjects)
}

// pageWithButtons returns address if it is one of the pages with buttons, and otherwise the overview.
func pageWithButtons(address string) string {
	if path, _, _ := strings.Cut(address, "?"); slices.Contains([]string{"/", "/person", "/failures", "/held"}, path) {
		return address
	}
	return "/"
}
