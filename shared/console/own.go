package console

import (
	"context"
	"net/http"
	"slices"
	"time"

	"varco/shared/catalogue"
	"varco/shared/deliver"
	"varco/shared/ledger"
	"varco/shared/lifecycle"
	"varco/shared/site"
)

// An ownAccount is all that a person is shown of their account on one target. It is made of
// fixed words and dates, so that no operator's reason and no server's error can get into it.
type ownAccount struct {
	Target string    `json:"target"`
	Login  string    `json:"login,omitempty"`
	Tone   tone      `json:"tone"`
	Answer string    `json:"answer"`
	Until  time.Time `json:"until,omitzero"` // when access ends, if that is known
}

// A shelf is somebody's tiles, with the search that chose them.
type shelf struct {
	catalogue.Shelf
	Text, Category string `json:"-"`
}

func (s *Server) shelf(r *http.Request, subject string) (found shelf, err error) {
	found.Text, found.Category = r.FormValue("q"), r.FormValue("category")
	found.Shelf, err = s.site.Catalogue.Shelf(r.Context(), catalogue.Browser{
		Subject: subject, Text: found.Text, Category: found.Category, Languages: r.Header.Get("Accept-Language"),
	})
	return found, err
}

func (s *Server) publicShelf(r *http.Request) (view, error) {
	found, err := s.shelf(r, "")
	return view{template: "catalogue", Title: "Public applications", Data: found}, err
}

type ownPage struct {
	Accounts []ownAccount `json:"accounts"`
	Shelf    shelf        `json:"catalogue"`
}

// own is the page of whoever has signed in, and the only one about people that needs no role.
func (s *Server) own(r *http.Request) (view, error) {
	page, err := s.ownPage(r)
	return view{template: "own", Title: "My applications", Data: page}, err
}

// ownPage takes the person from the session alone.
func (s *Server) ownPage(r *http.Request) (ownPage, error) {
	ctx, page := r.Context(), ownPage{Accounts: []ownAccount{}}
	subject, err := s.ownSubject(ctx, visitorOf(ctx).own)
	if err != nil {
		return page, err
	} else if page.Shelf, err = s.shelf(r, subject); err != nil || subject == "" {
		return page, err
	}
	explained, err := site.ExplainPerson(ctx, s.site.Targets, subject, s.inquiry)
	for _, e := range explained.Targets {
		if e.Known() {
			page.Accounts = append(page.Accounts, ownAccountOf(e))
		}
	}
	return page, err
}

// ownSubject returns the one subject that has exactly this key or login, or nothing.
// A search is more generous, and so would show one person another's page.
func (s *Server) ownSubject(ctx context.Context, value string) (string, error) {
	if value == "" || s.site.Config.Console.OwnPage.IsKey {
		return value, nil
	}
	var holders, remembered []string
	var broken error
	for _, t := range s.site.Targets {
		found, err := loginHolders(ctx, t, value)
		if deliver.IsSettings(err) { // which must not hide the other targets, nor that somebody else has the login there
			var known []ledger.Match
			broken = err
			known, err = t.Ledger.FindAccounts(ctx, t.Name, []string{value})
			for _, m := range known {
				remembered = append(remembered, m.Subject)
			}
		}
		if err != nil {
			return "", err
		}
		holders = append(holders, found...)
	}
	if len(holders) == 0 || slices.ContainsFunc(slices.Concat(holders, remembered), func(subject string) bool { return subject != holders[0] }) {
		return "", broken
	}
	return holders[0], nil
}

func loginHolders(ctx context.Context, t *site.Target, login string) (subjects []string, err error) {
	found, err := t.FindIn(ctx, t.Target.LoginColumn, []string{login})
	if err != nil || len(found[login]) == 0 {
		return nil, err
	}
	jobs, err := t.Look(ctx, found[login], t.Now())
	if err != nil {
		return nil, err
	}
	for _, j := range jobs {
		// The login of a deleted account may have gone to somebody whom Varco does not know.
		if life := j.Life(); life.Login == login && life.State != lifecycle.Deleted {
			subjects = append(subjects, j.Subject)
		}
	}
	return subjects, nil
}

func ownAccountOf(s site.Explanation) ownAccount {
	a := ownAccount{Target: s.Target, Login: s.Login}
	switch {
	case s.State.Removed() && s.RecordedState.Removed():
		a.Tone, a.Answer = bad, "is closed"
	case s.State.Removed():
		a.Tone, a.Answer = bad, "is closed, or soon will be"
	case s.LetsIn():
		a.Tone, a.Answer, a.Until = good, "is in order", s.GraceEnds
	default:
		a.Tone, a.Answer, a.Until = warn, "may not work just now", s.GraceEnds
	}
	return a
}
