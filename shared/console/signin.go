package console

import (
	"cmp"
	"context"
	"errors"
	"net/http"
	"net/url"

	"varco/shared/config"
	"varco/shared/console/internal/signin"
	"varco/shared/terminal"
)

// A signInDoor lets in whomever the identity provider vouches for, with the role that their attributes give.
type signInDoor struct {
	server  *Server
	service *signin.Service
}

func (s *Server) requireSignIn(ctx context.Context) (*signin.Service, error) {
	service, err := newService(ctx, s.site)
	if err != nil {
		return nil, err
	}
	s.door, s.prefix = &signInDoor{s, service}, service.URL.Path
	return service, nil
}

func (d *signInDoor) link() string { return d.service.URL.String() + "/" }

func (d *signInDoor) cookie(purpose string) *http.Cookie { return d.service.Cookie(purpose) }

func (d *signInDoor) routes() []route {
	return []route{
		{"GET " + signin.MetadataPath, stranger, http.HandlerFunc(d.metadata)},
		{"POST " + signin.ConsumerPath, stranger, http.HandlerFunc(d.finish)},
		{"GET /sign-in", stranger, http.HandlerFunc(d.signIn)},
		{"GET /not-accepted", stranger, http.HandlerFunc(d.notAccepted)},
		{"GET /signed-out", stranger, http.HandlerFunc(d.signedOut)},
		{"POST /sign-out", stranger, http.HandlerFunc(d.signOut)}, // or an expired session could not be left
		{"GET /me", nobody, d.server.page(d.server.own)},
	}
}

// screen wants proof that a form is the console's own, and takes none from Host, which a proxy may
// have changed. The cookie is no proof: a browser also sends it from the university's other hosts.
func (d *signInDoor) screen(w http.ResponseWriter, r *http.Request) bool {
	own := d.service.URL
	if own.Scheme == "https" && own.Path == "" && !config.IsLoopback(own.Hostname()) { // the whole host is the console's
		w.Header().Set("Strict-Transport-Security", "max-age=31536000")
	}
	if onlyLooks(r) || r.URL.Path == signin.ConsumerPath {
		return true
	}
	site, origin := r.Header.Get("Sec-Fetch-Site"), r.Header.Get("Origin")
	if site == "same-origin" || site == "" && origin == own.Scheme+"://"+own.Host {
		return true
	}
	d.server.logRefusal(r, "the form is not from the console's url, or a proxy has dropped its headers",
		"origin", terminal.Clip(origin, terminal.MaxQuoted), "sec_fetch_site", terminal.Clip(site, terminal.MaxQuoted), "url", own.String())
	http.Error(w, "The console takes no action that another site asks for. A proxy must pass on the headers Origin and Sec-Fetch-Site.", http.StatusForbidden)
	return false
}

func (d *signInDoor) identify(r *http.Request) (visitor, error) {
	who, err := d.service.Identify(r)
	if who == nil {
		return visitor{}, err
	}
	return visitor{Name: who.Name, Role: roleNamed(who.Role), SignedIn: true, own: who.Own}, nil
}

// An entrance is a page with one way on, into the console.
type entrance struct{ Text, Button, Link string }

func (d *signInDoor) showEntrance(w http.ResponseWriter, r *http.Request, status int, title, text, page string) {
	link := "/sign-in?" + url.Values{"page": {page}}.Encode()
	d.server.render(w, r, view{template: "entrance", Title: title, status: status, Data: entrance{text, "Sign in", link}})
}

// turnAway sends a newcomer straight to the identity provider. Somebody on one of the console's own pages
// is asked first: the content policy would stop a form from going there, and a page may be reloading itself.
func (d *signInDoor) turnAway(w http.ResponseWriter, r *http.Request) {
	switch {
	case r.Method == http.MethodPost:
		d.showEntrance(w, r, http.StatusUnauthorized, "Your session has ended", "Nothing was done. Sign in, and do it again.", pageOf(r.PostForm))
	case r.Header.Get("Sec-Fetch-Site") == "same-origin":
		d.showEntrance(w, r, http.StatusUnauthorized, "Your session has ended", "Sign in to go on from here.", r.URL.RequestURI())
	default:
		d.begin(w, r, r.URL.RequestURI())
	}
}

// pageOf returns the page that a form was on. The forms for exceptions do not say, since each has only one place.
func pageOf(form url.Values) string {
	action, subject := form.Get("action"), form.Get("subject")
	switch back := form.Get("back"); {
	case form.Get("application") != "":
		return applicationAddress(form.Get("application"))
	case back != "" || subject == "":
		return cmp.Or(back, "/")
	case action == "block" || action == "extend":
		return "/exception?" + url.Values{"action": {action}, "subject": {subject}, "target": {form.Get("target")}}.Encode()
	}
	return "/person?subject=" + url.QueryEscape(subject)
}

func (d *signInDoor) signIn(w http.ResponseWriter, r *http.Request) {
	d.begin(w, r, r.Form.Get("page"))
}

func (d *signInDoor) begin(w http.ResponseWriter, r *http.Request, page string) {
	address, err := d.service.Begin(w, r, page)
	if err != nil {
		d.refuse(w, r, err, page)
		return
	}
	http.Redirect(w, r, address, http.StatusSeeOther)
}

func (d *signInDoor) finish(w http.ResponseWriter, r *http.Request) {
	ctx, cancel := context.WithTimeout(r.Context(), pageTime)
	defer cancel()
	page, who, err := d.service.Finish(w, r.WithContext(ctx))
	if err != nil {
		d.refuse(w, r, err, "/")
		return
	}
	if who.Role == "" {
		page = "/me"
	}
	http.Redirect(w, r, d.service.URL.String()+page, http.StatusSeeOther)
}

const seeTheLog = " If this goes on, tell whoever runs Varco: its log has the reason."

// refuse tells the log why, and the browser only what to do.
func (d *signInDoor) refuse(w http.ResponseWriter, r *http.Request, err error, page string) {
	log := d.server.site.Log
	if refusal, ok := errors.AsType[*signin.RefusalError](err); ok {
		log.WarnContext(r.Context(), "sign-in refused", "reason", refusal.Reason, "detail", refusal.Detail, "from", r.RemoteAddr)
		if r.Header.Get("Sec-Fetch-Site") == "cross-site" { // a session's cookie comes with no such form, but does after a redirect
			http.Redirect(w, r, d.server.prefix+"/not-accepted", http.StatusSeeOther)
		} else {
			d.notAccepted(w, r)
		}
		return
	}
	log.ErrorContext(r.Context(), "sign-in failed", "error", err)
	d.showEntrance(w, r, http.StatusServiceUnavailable, "Nobody can sign in just now", "Try again in a minute."+seeTheLog, page)
}

// notAccepted follows a refused response, which leaves a session that the browser already had as it was.
func (d *signInDoor) notAccepted(w http.ResponseWriter, r *http.Request) {
	const text = "The answer from your identity provider was not accepted. It may be too old, or have been used before."
	switch r, err := d.server.identify(r); {
	case err != nil:
		d.server.fail(w, r, err)
	case visitorOf(r.Context()).SignedIn:
		d.server.render(w, r, view{
			template: "entrance", Title: "You are still signed in", status: http.StatusForbidden,
			Data: entrance{text + " The session that you already had goes on.", "Go on", "/"},
		})
	default:
		d.showEntrance(w, r, http.StatusForbidden, "You are not signed in", text+seeTheLog, "/")
	}
}

func (d *signInDoor) signOut(w http.ResponseWriter, r *http.Request) {
	ctx, cancel := context.WithTimeout(context.WithoutCancel(r.Context()), pageTime)
	defer cancel()
	if err := d.service.SignOut(w, r.WithContext(ctx)); err != nil {
		d.server.site.Log.ErrorContext(ctx, "sign-out failed", "error", err)
		d.server.fail(w, r, refuse(http.StatusServiceUnavailable, "You are still signed in, because the database did not answer. Try again, or close the browser."))
		return
	}
	http.Redirect(w, r, d.server.prefix+"/signed-out", http.StatusSeeOther)
}

func (d *signInDoor) signedOut(w http.ResponseWriter, r *http.Request) {
	if who, _ := d.service.Identify(r); who != nil { // the page must not say what is not so
		http.Redirect(w, r, d.server.prefix+"/", http.StatusSeeOther)
		return
	}
	d.showEntrance(w, r, http.StatusOK, "You have signed out of Varco", "You may still be signed in at your university. On a shared computer, close the browser.", "/")
}

func (d *signInDoor) metadata(w http.ResponseWriter, r *http.Request) {
	text, err := d.service.Metadata()
	if err != nil {
		d.server.fail(w, r, err)
		return
	}
	w.Header().Set("Content-Type", "application/samlmetadata+xml")
	_, _ = w.Write(text) // the browser may have left
}
