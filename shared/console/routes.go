package console

import (
	"net/http"
	"slices"

	"varco/shared/terminal"
)

// A route is a page or a form's address, with the least role that may use it.
type route struct {
	pattern string
	least   role
	handler http.Handler
}

func (s *Server) routes() []route {
	return slices.Concat(s.door.routes(), s.apiRoutes(), []route{
		{"GET /static/console.css", stranger, http.HandlerFunc(static)},
		{"GET /static/icon.svg", stranger, http.HandlerFunc(static)},
		{"GET /{$}", viewer, s.page(s.overview)},
		{"GET /changes", viewer, s.page(s.changes)},
		{"GET /changes.csv", viewer, http.HandlerFunc(s.export)},
		{"GET /find", viewer, s.page(s.find)},
		{"GET /person", viewer, s.page(s.person)},
		{"GET /failures", viewer, s.page(s.failures)},
		{"GET /held", viewer, s.page(s.held)},
		{"GET /exceptions", viewer, s.page(s.exceptions)},
		{"GET /exception", helpdesk, s.page(s.newException)},
		{"GET /endings", viewer, s.page(s.endings)},
		{"GET /orphans", viewer, s.page(s.orphans)},
		{"GET /audit", viewer, s.page(s.audit)},
		{"GET /catalogue", s.catalogueRole(), s.page(s.publicShelf)},
		{"GET /applications", viewer, s.page(s.applications)},
		{"GET /application", viewer, s.page(s.application)},
		{"GET /applications/edit", operator, s.page(s.editApplication)},
		{"GET /applications/log", operator, s.page(s.catalogueLog)},
		{"POST /act", helpdesk, s.page(s.act)},
		{"GET /", nobody, http.HandlerFunc(s.notFound)},
	})
}

// catalogueRole is the least that sees the public catalogue.
func (s *Server) catalogueRole() role {
	if c := s.site.Config.Console; c != nil && c.OpenCatalogue {
		return stranger
	}
	return nobody
}

// actionRoles has the least role for each action, which a form names in its field action.
var actionRoles = map[string]role{
	"retry":           helpdesk,
	"retry-all":       helpdesk,
	"resync":          helpdesk,
	"resync-password": helpdesk,
	"block":           helpdesk,
	"unblock":         helpdesk,
	"extend":          helpdesk,
	"unextend":        helpdesk,
	"approve":         operator,
	"approve-all":     operator,
	"reject":          operator,
	"reject-all":      operator,
	"pause":           operator,
	"resume":          operator,
	"add":             operator,
	"edit":            operator,
	"publish":         operator,
	"maintain":        operator,
	"unpublish":       operator,
	"remove":          operator,
	"grant":           operator,
	"revoke":          operator,
}

func (s *Server) mux() http.Handler {
	mux := http.NewServeMux()
	for _, route := range s.routes() {
		if route.least > stranger {
			route.handler = s.restrict(route.least, route.handler)
		}
		mux.Handle(route.pattern, route.handler)
	}
	return mux
}

// restrict is the one place where roles are enforced.
func (s *Server) restrict(least role, next http.Handler) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		r, err := s.identify(r)
		switch who := visitorOf(r.Context()); {
		case err != nil:
			s.fail(w, r, err)
		case who.Role == stranger && isAPI(r):
			s.fail(w, r, refuse(http.StatusUnauthorized, "Sign in first; see docs/catalogue.md#the-api."))
		case who.Role == stranger:
			s.door.turnAway(w, r)
		case who.Role == nobody && r.URL.Path == "/":
			http.Redirect(w, r, s.prefix+"/me", http.StatusSeeOther)
		default:
			if err := s.permit(r, least); err != nil {
				s.logRefusal(r, terminal.Clip(err.Error(), terminal.MaxQuoted),
					"name", who.Name, "role", who.Role.String(), "action", terminal.Clip(r.PostForm.Get("action"), terminal.MaxQuoted))
				if op := operationOf(r); op.Action != "" {
					s.site.Catalogue.Refused(r.Context(), op, err.Error())
				}
				s.fail(w, r, err)
				return
			}
			next.ServeHTTP(w, r)
		}
	})
}

// permit takes whatever is posted for an action, which may need more than its route does.
func (s *Server) permit(r *http.Request, least role) error {
	who := visitorOf(r.Context())
	if !onlyLooks(r) && who.Role >= least {
		action := r.PostForm.Get("action")
		if isAPI(r) {
			action = apiAction(r)
		}
		needs, known := actionRoles[action]
		switch {
		case s.readOnly:
			return refuse(http.StatusForbidden, "This console was started with --read-only, and takes no action.")
		case !known:
			return refuse(http.StatusBadRequest, "There is no action called %q.", action)
		}
		least = needs
	}
	if who.Role < least {
		return refuse(http.StatusForbidden, "That needs the role %s, which you do not have.", least)
	}
	return nil
}

func static(w http.ResponseWriter, r *http.Request) { http.ServeFileFS(w, r, files, r.URL.Path) }

func (s *Server) notFound(w http.ResponseWriter, r *http.Request) {
	s.fail(w, r, refuse(http.StatusNotFound, "There is no such page."))
}
