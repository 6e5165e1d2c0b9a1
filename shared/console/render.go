package console

import (
	"bytes"
	"cmp"
	"context"
	"embed"
	"errors"
	"fmt"
	"html/template"
	"io/fs"
	"net/http"
	"path"
	"regexp"
	"strings"
	"time"

	"varco/shared/catalogue"
	"varco/shared/site"
)

//go:embed templates static
var files embed.FS

// pageTime bounds a page whose database or target hangs.
const pageTime = 45 * time.Second

// A view is a handler's answer: a page, or a redirect.
type view struct {
	template string
	status   int
	redirect string
	notice   string // for the page that the redirect leads to

	Title   string
	Data    any
	Query   string // in the search box
	Refresh bool   // load again shortly
}

// A frame is a view with what every page shows.
type frame struct {
	view
	Name      string // of the template
	Here      string // the page's own address
	Notice    string
	Visitor   visitor
	ReadOnly  bool
	HasSignIn bool
	Zone      string
	Now       time.Time
}

// Can reports whether the visitor may take an action, and so should see its button.
func (f frame) Can(action string) (bool, error) {
	least, known := actionRoles[action]
	if !known {
		return false, fmt.Errorf("no role is given for the action %q", action)
	}
	return !f.ReadOnly && f.Visitor.Role >= least, nil
}

// CanAct reports whether the visitor may take any action.
func (f frame) CanAct() bool { return !f.ReadOnly && f.Visitor.Role >= helpdesk }

// Is reports whether the visitor has at least the role of that name.
func (f frame) Is(name string) bool { return f.Visitor.Role >= roleNamed(name) }

// IsStaff reports whether the visitor may see more than their own page.
func (f frame) IsStaff() bool { return f.Visitor.Role >= viewer }

// parsePages returns each page of templates/, joined to the layout.
func parsePages(zone *time.Location) (map[string]*template.Template, error) {
	paths, err := fs.Glob(files, "templates/*.html")
	if err != nil {
		return nil, err
	}
	pages := map[string]*template.Template{}
	for _, p := range paths {
		page, err := template.New("layout.html").Funcs(formats(zone)).ParseFS(files, "templates/parts/*.html", p)
		if err != nil {
			return nil, err
		}
		pages[strings.TrimSuffix(path.Base(p), ".html")] = page
	}
	return pages, nil
}

func (s *Server) page(handle func(*http.Request) (view, error)) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		ctx, cancel := context.WithTimeout(r.Context(), pageTime)
		defer cancel()
		var v view
		err := s.site.Ready(ctx)
		if err == nil {
			v, err = handle(r.WithContext(ctx))
		}
		switch {
		case err != nil:
			s.fail(w, r, err)
		case v.redirect != "":
			s.setCookie(w, "notice", v.notice)
			http.Redirect(w, r, s.prefix+v.redirect, http.StatusSeeOther)
		default:
			s.render(w, r, v)
		}
	})
}

func (s *Server) render(w http.ResponseWriter, r *http.Request, v view) {
	_, hasSignIn := s.door.(*signInDoor)
	f := frame{
		view: v, Name: v.template, Here: r.URL.RequestURI(), Notice: s.cookie(r, "notice"),
		Visitor: visitorOf(r.Context()), ReadOnly: s.readOnly, HasSignIn: hasSignIn, Zone: s.site.Config.Zone.String(), Now: time.Now(),
	}
	var page bytes.Buffer
	if err := s.pages[v.template].Execute(&page, f); err != nil {
		http.Error(w, err.Error(), http.StatusInternalServerError)
		return
	}
	if f.Notice != "" {
		s.setCookie(w, "notice", "")
	}
	w.Header().Set("Content-Type", "text/html; charset=utf-8")
	w.WriteHeader(cmp.Or(v.status, http.StatusOK))
	_, _ = w.Write(s.withPrefix(inert(page.Bytes()))) // the browser may have left
}

// ownAddress finds the links to the console's own pages. Text cannot look like one, since its quotes are escaped.
var ownAddress = regexp.MustCompile(`\s(?:href|src|action|formaction)="/`)

// withPrefix lets handlers and templates write every address as if the console were at the root of its host.
func (s *Server) withPrefix(page []byte) []byte {
	if s.prefix == "" {
		return page
	}
	return ownAddress.ReplaceAll(page, []byte("${0}"+s.prefix[1:]+"/"))
}

// A refusalError is an error that is the request's own fault.
type refusalError struct {
	status int
	reason string
}

func (e *refusalError) Error() string { return e.reason }

func refuse(status int, format string, args ...any) error {
	return &refusalError{status, fmt.Sprintf(format, args...)}
}

func (s *Server) fail(w http.ResponseWriter, r *http.Request, err error) {
	v := view{template: "error", Title: "That did not work", Data: err.Error()}
	if refusal, ok := errors.AsType[*refusalError](err); ok {
		v.status = refusal.status
	} else if refusal, ok := errors.AsType[*catalogue.RefusalError](err); ok {
		v.status = statusOf(refusal)
	} else if _, ok := errors.AsType[*site.UnknownTargetError](err); ok {
		v.status = http.StatusNotFound
	} else {
		v.status, v.Title = http.StatusServiceUnavailable, "The database did not answer as expected"
		if r.Context().Err() == nil {
			s.site.Log.ErrorContext(r.Context(), "console page failed", "page", r.URL.Path, "error", err)
		}
		if visitorOf(r.Context()).Role < viewer {
			v.Title, v.Data = "Varco cannot answer just now", "Try again in a few minutes."
		}
	}
	if isAPI(r) {
		writeJSON(w, v.status, map[string]any{"error": v.Data})
		return
	}
	s.render(w, r, v)
}
