package console

import (
	"context"
	"errors"
	"net/http"
	"net/url"
	"strconv"
	"strings"
	"time"

	"varco/shared/catalogue"
	"varco/shared/ledger"
	"varco/shared/site"
	"varco/shared/terminal"
)

// visible selects what a member of staff may know of: a draft is only for those who keep the catalogue.
func visible(ctx context.Context) catalogue.Filter {
	return catalogue.Filter{HideDrafts: visitorOf(ctx).Role < operator}
}

// hideDrafts leaves, for somebody who sees no drafts, only who did something to the catalogue.
func hideDrafts(ctx context.Context, audit []ledger.AuditEntry) {
	for i, entry := range audit {
		if entry.Target == catalogue.InAudit && visible(ctx).HideDrafts {
			audit[i].Detail = ""
		}
	}
}

// publicCatalogue is the value of the parameter target that no target's name can be.
const publicCatalogue = "-"

// survey returns the applications that the request's parameters select.
func (s *Server) survey(r *http.Request) (catalogue.Survey, error) {
	f := visible(r.Context())
	f.Text, f.Category, f.Family, f.State = r.FormValue("q"), r.FormValue("category"), r.FormValue("family"), catalogue.State(r.FormValue("state"))
	if f.Target = r.FormValue("target"); f.Target == publicCatalogue {
		f.Target, f.Public = "", true
	} else if _, err := s.site.Select(f.Target); err != nil {
		return catalogue.Survey{}, err
	}
	applications, err := s.site.Catalogue.List(r.Context(), f)
	if err != nil {
		return catalogue.Survey{}, err
	}
	return s.site.Catalogue.Survey(r.Context(), applications)
}

func (s *Server) applications(r *http.Request) (view, error) {
	survey, err := s.survey(r)
	if err != nil {
		return view{}, err
	}
	all, err := s.site.Catalogue.List(r.Context(), visible(r.Context()))
	return view{template: "applications", Title: "Applications", Data: struct {
		catalogue.Survey
		Form                url.Values
		Categories, Targets []string
	}{survey, r.Form, catalogue.Categories(all), site.Names(s.site.Targets)}}, err
}

// An applicationPage is one application, with a page of those who have it.
type applicationPage struct {
	catalogue.Listed
	People    list[catalogue.Holder]
	Versions  []catalogue.Application // the others of its family
	Form      url.Values              // a grant that was refused
	Mistake   string
	Today     string
	MaxReason int
}

func (s *Server) application(r *http.Request) (view, error) {
	return s.showApplication(r.Context(), r, r.FormValue("name"), "", http.StatusOK)
}

func (s *Server) showApplication(ctx context.Context, r *http.Request, name, mistake string, status int) (view, error) {
	a, err := s.site.Catalogue.Find(ctx, name, visible(ctx))
	if err != nil {
		return view{}, err
	}
	p := applicationPage{Mistake: mistake, Today: s.site.Now().In(s.site.Config.Zone).Format(time.DateOnly), MaxReason: site.MaxReason}
	if status == http.StatusUnprocessableEntity {
		p.Form = r.PostForm
	}
	if p.Listed, err = s.site.Catalogue.Show(ctx, a); err != nil {
		return view{}, err
	}
	if a.Family != "" {
		family := visible(ctx)
		family.Family = a.Family
		if p.Versions, err = s.site.Catalogue.List(ctx, family); err != nil {
			return view{}, err
		}
	}
	if r.Method != http.MethodGet { // so that the pager leads to the page, and not to the form's address
		r = &http.Request{URL: &url.URL{Path: "/application", RawQuery: url.Values{"name": {a.Name}}.Encode()}, Form: url.Values{}}
	}
	p.People, err = readList(r, "", func(page ledger.Page) ([]catalogue.Holder, int, error) { return pageOfHolders(p.Listed, page), 0, nil })
	return view{template: "application", Title: a.Name, Data: p, status: status}, err
}

func pageOfHolders(l catalogue.Listed, page ledger.Page) []catalogue.Holder {
	holders := l.Holders()
	return holders[min(page.Offset, len(holders)):min(page.Offset+page.Limit, len(holders))]
}

// An applicationForm is an application as it was typed.
type applicationForm struct {
	catalogue.Application
	Former  string // its name until now; empty if it is new
	Targets []string
	Mistake string
}

func (s *Server) editApplication(r *http.Request) (_ view, err error) {
	var f applicationForm
	if name := r.FormValue("name"); name != "" {
		f.Application, err = s.site.Catalogue.Find(r.Context(), name, catalogue.Filter{})
		f.Former = f.Name
	}
	return s.showApplicationForm(f, http.StatusOK), err
}

func (s *Server) showApplicationForm(f applicationForm, status int) view {
	if f.Targets = site.Names(s.site.Targets); f.Target != "" && s.site.Catalogue.Targets[f.Target] == nil {
		f.Targets = append(f.Targets, f.Target) // or saving would make it public
	}
	return view{template: "application-form", Title: "Application", Data: f, status: status}
}

func (s *Server) catalogueLog(r *http.Request) (view, error) {
	refused := r.FormValue("refused") != ""
	l, err := readList(r, "", func(page ledger.Page) ([]catalogue.Operation, int, error) {
		rows, err := s.site.Catalogue.Log(r.Context(), r.FormValue("name"), refused, page)
		return rows, 0, err
	})
	return view{template: "catalogue-log", Title: "The catalogue's log", Data: struct {
		list[catalogue.Operation]
		Name    string
		Refused bool
	}{l, r.FormValue("name"), refused}}, err
}

// catalogueActions have the state that each gives, if that is all that it does.
var catalogueActions = map[string]catalogue.State{
	"publish": catalogue.Published, "maintain": catalogue.Maintenance, "unpublish": catalogue.Draft,
	"add": "", "edit": "", "remove": "", "grant": "", "revoke": "",
}

func applicationAddress(name string) string { return "/application?name=" + url.QueryEscape(name) }

// keepCatalogue does one of the [catalogueActions].
func (s *Server) keepCatalogue(ctx context.Context, r *http.Request) (view, error) {
	action, name := r.PostForm.Get("action"), r.PostForm.Get("application")
	switch action {
	case "add", "edit":
		return s.saveApplication(ctx, r.PostForm)
	case "remove":
		return s.removeApplication(ctx, name, r.PostForm.Get("seen"))
	case "grant", "revoke":
		return s.grantOrRevoke(ctx, r)
	}
	a, err := s.site.Catalogue.SetState(ctx, visitorOf(ctx).Name, name, catalogueActions[action])
	return view{redirect: applicationAddress(a.Name), notice: a.Name + " is saved."}, err
}

func (s *Server) saveApplication(ctx context.Context, form url.Values) (view, error) {
	f := applicationForm{Former: form.Get("application"), Application: catalogue.Application{
		Name: form.Get("name"), Description: form.Get("description"), URL: form.Get("url"), Categories: form["categories"],
		Family: form.Get("family"), Language: form.Get("language"), Target: form.Get("target"), Group: form.Get("group"),
	}}
	var saved catalogue.Application
	var err error
	if form.Get("action") == "add" {
		saved, err = s.site.Catalogue.Add(ctx, visitorOf(ctx).Name, f.Application)
	} else {
		saved, err = s.site.Catalogue.Edit(ctx, visitorOf(ctx).Name, f.Former, func(a *catalogue.Application) error {
			f.State = a.State
			*a = f.Application
			return nil
		})
	}
	if refusal, ok := errors.AsType[*catalogue.RefusalError](err); ok {
		f.Mistake = refusal.Reason
		return s.showApplicationForm(f, statusOf(refusal)), nil
	}
	return view{redirect: applicationAddress(saved.Name), notice: saved.Name + " is saved."}, err
}

// removeApplication asks first if that would revoke more grants than the operator has seen.
func (s *Server) removeApplication(ctx context.Context, name, seen string) (view, error) {
	agreed, _ := strconv.Atoi(seen)
	if a, err := s.site.Catalogue.Find(ctx, name, catalogue.Filter{}); err == nil {
		if grants, err := s.site.Catalogue.CountGrants(ctx, a); err != nil || grants > agreed {
			return view{template: "application-remove", Title: "Remove " + a.Name, status: http.StatusConflict, Data: struct {
				Name   string
				Grants int
			}{a.Name, grants}}, err
		}
	}
	revoked, err := s.site.Catalogue.Remove(ctx, visitorOf(ctx).Name, name, agreed)
	notice := terminal.Clip(name, catalogue.MaxName) + " is removed."
	if revoked > 0 {
		notice += " The end of its " + count(revoked, "grant", "grants") + " is queued."
	}
	return view{redirect: "/applications", notice: notice}, err
}

func (s *Server) grantOrRevoke(ctx context.Context, r *http.Request) (_ view, err error) {
	var effect site.Effect
	form := r.PostForm
	name := form.Get("application")
	if form.Get("action") == "grant" {
		effect, err = s.operator(ctx).Grant(ctx, name, form.Get("person"), form.Get("until"), form.Get("reason"))
	} else {
		effect, err = s.operator(ctx).RevokeSubject(ctx, name, form.Get("subject"))
	}
	switch refusal, refused := errors.AsType[*catalogue.RefusalError](err); {
	case refused:
		return s.showApplication(ctx, r, name, refusal.Reason, http.StatusUnprocessableEntity)
	case err == nil && !effect.Done:
		return s.showApplication(ctx, r, name, "On "+strings.TrimSuffix(effect.String(), ".")+". It stays recorded, and Varco finishes it as soon as it can", http.StatusConflict)
	}
	return view{redirect: applicationAddress(name), notice: terminal.Clip(effect.String()+".", mostNotice)}, err
}

func statusOf(refusal *catalogue.RefusalError) int {
	return map[catalogue.Objection]int{
		catalogue.Invalid: http.StatusUnprocessableEntity, catalogue.Unknown: http.StatusNotFound, catalogue.Conflict: http.StatusConflict,
	}[refusal.Objection]
}
