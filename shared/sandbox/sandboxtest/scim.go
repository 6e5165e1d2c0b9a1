package sandboxtest

import (
	"bytes"
	"context"
	"encoding/json"
	"io"
	"net/http"
	"net/http/httptest"
	"net/url"
	"slices"
	"strings"
	"sync"
	"testing"

	"varco/shared/sandbox"
)

// An Object is one of JSON.
type Object = map[string]any

// A SCIMService is a tenant of a real scim2-server, behind a front that records requests and can play faults.
type SCIMService struct {
	URL, Token string

	tb      testing.TB
	backend string
	aws     bool

	mu       sync.Mutex
	requests []SCIMRequest
	fault    SCIMFault
}

// A SCIMRequest is one that the front has had.
type SCIMRequest struct {
	Method, Path string // after the base
	Query        url.Values
	Body         string
}

// A SCIMFault may answer a request itself, and then returns true. pass gives the request to the service.
type SCIMFault func(w http.ResponseWriter, r SCIMRequest, pass func() (int, Object)) bool

// SCIM returns a service of the test's own, which follows the standard.
func SCIM(tb testing.TB, options sandbox.SCIMOptions) *SCIMService {
	tb.Helper()
	return newSCIM(tb, options, false)
}

func newSCIM(tb testing.TB, options sandbox.SCIMOptions, aws bool) *SCIMService {
	tb.Helper()
	kept, _ := binary.scim.LoadOrStore(options, new(shared[*sandbox.SCIMServer]))
	server, err := kept.(*shared[*sandbox.SCIMServer]).get(func(ctx context.Context) (*sandbox.SCIMServer, error) { return sandbox.StartSCIM(ctx, options) })
	must(tb, err)
	s := &SCIMService{Token: server.Token, tb: tb, backend: server.Base(uniqueName()), aws: aws}
	s.Do(http.MethodGet, "/Users", nil) // first requests side by side would each make the tenant
	front := httptest.NewServer(s)
	tb.Cleanup(front.Close)
	s.URL = front.URL + "/scim/v2"
	return s
}

func (s *SCIMService) ServeHTTP(w http.ResponseWriter, in *http.Request) {
	body, _ := io.ReadAll(in.Body)
	path, isOurs := strings.CutPrefix(in.URL.EscapedPath(), "/scim/v2")
	r := SCIMRequest{in.Method, path, in.URL.Query(), string(body)}
	s.mu.Lock()
	s.requests = append(s.requests, r)
	fault := s.fault
	s.mu.Unlock()
	pass := func() (int, Object) {
		switch {
		case !isOurs:
			return scimError(http.StatusNotFound, "no such page")
		case in.Header.Get("Authorization") != "Bearer "+s.Token:
			return scimError(http.StatusUnauthorized, "no such token")
		case s.aws:
			return s.asAWS(r)
		}
		return s.forward(r)
	}
	if fault == nil || !fault(w, r, pass) {
		status, answer := pass()
		Answer(w, status, answer)
	}
}

// Answer writes a SCIM answer.
func Answer(w http.ResponseWriter, status int, body Object) {
	w.Header().Set("Content-Type", "application/scim+json")
	if w.WriteHeader(status); body != nil {
		_ = json.NewEncoder(w).Encode(body) // the client may have left
	}
}

func scimError(status int, detail string) (int, Object) {
	return status, Object{"schemas": []string{"urn:ietf:params:scim:api:messages:2.0:Error"}, "detail": detail}
}

func (s *SCIMService) forward(r SCIMRequest) (status int, answer Object) {
	out, err := http.NewRequestWithContext(context.WithoutCancel(s.tb.Context()), r.Method, s.backend+r.Path+"?"+r.Query.Encode(), bytes.NewBufferString(r.Body))
	if err != nil {
		return scimError(http.StatusBadRequest, err.Error())
	}
	out.Header = http.Header{"Authorization": {"Bearer " + s.Token}, "Content-Type": {"application/scim+json"}}
	in, err := http.DefaultClient.Do(out)
	if err != nil {
		return scimError(http.StatusBadGateway, err.Error())
	}
	defer in.Body.Close()
	_ = json.NewDecoder(in.Body).Decode(&answer) // some have none
	return in.StatusCode, answer
}

// Play sets the fault, or with nil ends it.
func (s *SCIMService) Play(fault SCIMFault) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.fault = fault
}

// Take returns the requests since the last call.
func (s *SCIMService) Take() (requests []SCIMRequest) {
	s.mu.Lock()
	defer s.mu.Unlock()
	requests, s.requests = s.requests, nil
	return requests
}

// TakeWrites is [SCIMService.Take] without the reads.
func (s *SCIMService) TakeWrites() []SCIMRequest {
	return slices.DeleteFunc(s.Take(), func(r SCIMRequest) bool { return r.Method == http.MethodGet })
}

// Do makes a request behind the front, as an administrator would by hand. It must succeed.
func (s *SCIMService) Do(method, path string, body Object) Object {
	s.tb.Helper()
	path, query, _ := strings.Cut(path, "?")
	r := SCIMRequest{Method: method, Path: path}
	if r.Query, _ = url.ParseQuery(query); body != nil {
		text, _ := json.Marshal(body)
		r.Body = string(text)
	}
	status, answer := s.forward(r)
	if status >= 300 {
		s.tb.Fatalf("%s %s: %d %v", method, path, status, answer)
	}
	return answer
}

// All returns the Users or the Groups.
func (s *SCIMService) All(endpoint string) []Object {
	s.tb.Helper()
	return objects(s.Do(http.MethodGet, "/"+endpoint+"?count=1000", nil)["Resources"])
}

func objects(list any) (all []Object) {
	items, _ := list.([]any)
	for _, item := range items {
		all = append(all, item.(Object))
	}
	return all
}

// User returns the one with this userName, or nil.
func (s *SCIMService) User(name string) Object {
	s.tb.Helper()
	quoted, _ := json.Marshal(name)
	found := objects(s.Do(http.MethodGet, "/Users?filter="+url.QueryEscape("userName eq "+string(quoted)), nil)["Resources"])
	return append(found, nil)[0]
}

// AddUser makes one by hand.
func (s *SCIMService) AddUser(user Object) Object {
	s.tb.Helper()
	user["schemas"] = []string{"urn:ietf:params:scim:schemas:core:2.0:User"}
	return s.Do(http.MethodPost, "/Users", user)
}

// Patch makes one operation on a user or a group, by hand.
func (s *SCIMService) Patch(resource Object, op, path string, value any) {
	s.tb.Helper()
	operation := Object{"op": op, "path": path}
	if value != nil {
		operation["value"] = value
	}
	endpoint := "/" + resource["meta"].(Object)["resourceType"].(string) + "s/"
	s.Do(http.MethodPatch, endpoint+resource["id"].(string), Object{"schemas": []string{"urn:ietf:params:scim:api:messages:2.0:PatchOp"}, "Operations": []any{operation}})
}

// GroupsOf returns the names of those that have the user, in order.
func (s *SCIMService) GroupsOf(user Object) (names []string) {
	s.tb.Helper()
	for _, g := range s.All("Groups") {
		if slices.ContainsFunc(objects(g["members"]), func(m Object) bool { return m["value"] == user["id"] }) {
			names = append(names, g["displayName"].(string))
		}
	}
	slices.Sort(names)
	return names
}
