//go:build compat

package compat

import (
	"encoding/json"
	"net/http"
	"net/http/httptest"
	"sync"
	"sync/atomic"
	"testing"
)

// A library is the web service target.
type library struct {
	url  string
	down atomic.Bool

	mu       sync.Mutex
	surnames map[string]string // by login
	written  []string          // the login in each message
}

func newLibrary(t *testing.T) *library {
	l := &library{surnames: map[string]string{}}
	server := httptest.NewServer(l)
	t.Cleanup(server.Close)
	l.url = server.URL
	return l
}

func (l *library) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	var message struct {
		Attributes struct{ Login, Surname string }
	}
	switch {
	case l.down.Load():
		w.WriteHeader(http.StatusServiceUnavailable)
	case r.Method == http.MethodHead: // varco check
	case json.NewDecoder(r.Body).Decode(&message) != nil:
		w.WriteHeader(http.StatusBadRequest)
	default:
		l.mu.Lock()
		defer l.mu.Unlock()
		l.surnames[message.Attributes.Login] = message.Attributes.Surname
		l.written = append(l.written, message.Attributes.Login)
	}
}

func (l *library) surname(login string) string {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.surnames[login]
}

// takeWritten returns whose records were sent since the last call.
func (l *library) takeWritten() (logins []string) {
	l.mu.Lock()
	defer l.mu.Unlock()
	logins, l.written = l.written, nil
	return logins
}
