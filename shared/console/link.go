package console

import (
	"crypto/rand"
	"crypto/subtle"
	"fmt"
	"net"
	"net/http"
	"net/url"

	"varco/shared/config"
	"varco/shared/terminal"
)

// A linkDoor lets in, as an operator, a browser on this machine that has opened the printed link.
type linkDoor struct {
	server  *Server
	owner   string // whom the audit names
	token   string // in the link
	session string // in the cookie that the link is exchanged for
	origins *http.CrossOriginProtection
}

func newLinkDoor(s *Server, owner string) *linkDoor {
	return &linkDoor{server: s, owner: owner, token: rand.Text(), session: rand.Text(), origins: http.NewCrossOriginProtection()}
}

func (d *linkDoor) link() string { return "http://" + d.server.Addr().String() + "/?token=" + d.token }

func (d *linkDoor) screen(w http.ResponseWriter, r *http.Request) bool {
	switch {
	// Another site's name may resolve to loopback. Any port will do: a tunnel may have its own.
	case !config.IsLoopback((&url.URL{Host: r.Host}).Hostname()):
		http.Error(w, "The console answers to 127.0.0.1 and localhost only.", http.StatusForbidden)
	case d.origins.Check(r) != nil:
		d.server.logRefusal(r, "the form is from another site", "origin", terminal.Clip(r.Header.Get("Origin"), terminal.MaxQuoted))
		http.Error(w, "The console takes no action that another site asks for.", http.StatusForbidden)
	case r.Method == http.MethodGet && same(r.URL.Query().Get("token"), d.token):
		// The redirect takes the token out of the address bar.
		d.server.setCookie(w, "session", d.session)
		http.Redirect(w, r, "/", http.StatusSeeOther)
	default:
		return true
	}
	return false
}

func (d *linkDoor) identify(r *http.Request) (visitor, error) {
	// A script can give the API the link's token itself.
	if !same(d.server.cookie(r, "session"), d.session) && (!isAPI(r) || !same(r.Header.Get("Authorization"), "Bearer "+d.token)) {
		return visitor{}, nil
	}
	return visitor{Name: d.owner, Role: operator}, nil
}

func (d *linkDoor) turnAway(w http.ResponseWriter, r *http.Request) {
	d.server.render(w, r, view{template: "locked", Title: "Open the link", status: http.StatusUnauthorized})
}

func (d *linkDoor) routes() []route { return nil }

// cookie is named with the port, since two consoles on one machine share their cookies.
// It is Lax and not Strict, since it must come with a link that is followed from webmail or a chat.
func (d *linkDoor) cookie(purpose string) *http.Cookie {
	name := fmt.Sprintf("varco_%s_%d", purpose, d.server.Addr().(*net.TCPAddr).Port)
	return &http.Cookie{Name: name, Path: "/", HttpOnly: true, SameSite: http.SameSiteLaxMode}
}

func same(given, secret string) bool {
	return subtle.ConstantTimeCompare([]byte(given), []byte(secret)) == 1
}
