package console

import (
	"bytes"
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"math"
	"mime"
	"net/http"
	"strconv"
	"strings"
	"unicode/utf8"

	"varco/shared/catalogue"
	"varco/shared/ledger"
	"varco/shared/site"
)

// The API is the catalogue's pages as JSON, behind the same door and with the same roles.

func (s *Server) apiRoutes() []route {
	return []route{
		{"GET /api/catalogue", s.catalogueRole(), s.api(func(r *http.Request) (int, any, error) { return ok(s.shelf(r, "")) })},
		{"GET /api/me", nobody, s.api(func(r *http.Request) (int, any, error) { return ok(s.ownPage(r)) })},
		{"GET /api/applications", viewer, s.api(func(r *http.Request) (int, any, error) { return ok(s.survey(r)) })},
		{"GET /api/applications/{name}", viewer, s.api(s.apiShow)},
		{"GET /api/log", operator, s.api(s.apiLog)},
		{"POST /api/applications", operator, s.api(s.apiAdd)},
		{"PATCH /api/applications/{name}", operator, s.api(s.apiEdit)},
		{"DELETE /api/applications/{name}", operator, s.api(s.apiRemove)},
		{"PUT /api/applications/{name}/grants/{person}", operator, s.api(s.apiGrant)},
		{"DELETE /api/applications/{name}/grants/{person}", operator, s.api(s.apiRevoke)},
	}
}

func isAPI(r *http.Request) bool { return strings.HasPrefix(r.URL.Path, "/api/") }

func onlyLooks(r *http.Request) bool {
	return r.Method == http.MethodGet || r.Method == http.MethodHead
}

// apiAction names a request that changes something, as the pages' forms would.
func apiAction(r *http.Request) string {
	if r.PathValue("person") != "" {
		return map[string]string{http.MethodPut: "grant", http.MethodDelete: "revoke"}[r.Method]
	}
	return map[string]string{http.MethodPost: "add", http.MethodPatch: "edit", http.MethodDelete: "remove"}[r.Method]
}

func (s *Server) api(handle func(*http.Request) (status int, body any, _ error)) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		ctx := r.Context()
		if !onlyLooks(r) { // a client that leaves must not come between an action and its record
			ctx = context.WithoutCancel(ctx)
		}
		ctx, cancel := context.WithTimeout(ctx, pageTime)
		defer cancel()
		if err := s.site.Ready(ctx); err != nil {
			s.fail(w, r, err)
		} else if status, body, err := handle(r.WithContext(ctx)); err != nil {
			s.fail(w, r, err)
		} else {
			writeJSON(w, status, body)
		}
	})
}

func ok(body any, err error) (int, any, error) { return http.StatusOK, body, err }

func writeJSON(w http.ResponseWriter, status int, body any) {
	w.Header().Set("Content-Type", "application/json")
	w.WriteHeader(status)
	_ = json.NewEncoder(w).Encode(body) // the client may have left
}

// readJSON returns what decodes the request's one object. It reads the body now, and so before any lock is taken.
func readJSON(r *http.Request) (decode func(into any) error) {
	kind, _, _ := mime.ParseMediaType(r.Header.Get("Content-Type"))
	body, err := io.ReadAll(r.Body)
	return func(into any) error {
		if kind != "application/json" {
			return catalogue.Invalid.Errorf("send JSON, with the header Content-Type: application/json")
		}
		if err := cmp.Or(err, decodeObject(body, into)); err != nil {
			return catalogue.Invalid.Errorf("the body cannot be used: %s", strings.TrimPrefix(err.Error(), "json: "))
		}
		return nil
	}
}

// decodeObject refuses all that the library would pass over or mend in silence.
func decodeObject(body []byte, into any) error {
	var members map[string]any
	if !utf8.Valid(body) {
		return errors.New("it is not UTF-8 text")
	} else if err := json.Unmarshal(body, &members); err != nil || members == nil {
		return errors.New("it is not one JSON object")
	}
	for name, value := range members {
		if value == nil {
			return fmt.Errorf(`%q is null; to clear it, send ""`, name)
		}
	}
	decoder := json.NewDecoder(bytes.NewReader(body))
	decoder.DisallowUnknownFields()
	err := decoder.Decode(into)
	if wrong, ok := errors.AsType[*json.UnmarshalTypeError](err); ok {
		return fmt.Errorf("%q cannot hold a JSON %s", wrong.Field, wrong.Value)
	}
	return err
}

// decodeOrLog is for a body that is refused before the catalogue has seen it.
func (s *Server) decodeOrLog(r *http.Request, into any) (err error) {
	defer s.site.Catalogue.NoteRefusal(r.Context(), new(operationOf(r)), &err)
	return readJSON(r)(into)
}

// operationOf returns what a request would do to the catalogue. Its action is empty if that is nothing.
func operationOf(r *http.Request) catalogue.Operation {
	op := catalogue.Operation{Actor: visitorOf(r.Context()).Name}
	if _, is := catalogueActions[r.PostForm.Get("action")]; isAPI(r) {
		op.Action, op.Application = apiAction(r), r.PathValue("name")
	} else if is {
		op.Action, op.Application = r.PostForm.Get("action"), cmp.Or(r.PostForm.Get("application"), r.PostForm.Get("name"))
	}
	return op
}

// A paged is one page of a list. Next is the query of the following one.
type paged[T any] struct {
	Items []T    `json:"items"`
	Next  string `json:"next,omitempty"`
}

func readPaged[T any](r *http.Request, read func(ledger.Page) ([]T, error)) (paged[T], error) {
	l, err := readList(r, "", func(page ledger.Page) ([]T, int, error) {
		rows, err := read(page)
		return rows, 0, err
	})
	if _, query, more := strings.Cut(l.Next, "?"); more {
		l.Next = "?" + query
	}
	return paged[T]{append([]T{}, l.Rows...), l.Next}, err
}

func (s *Server) apiShow(r *http.Request) (int, any, error) {
	a, err := s.site.Catalogue.Find(r.Context(), r.PathValue("name"), visible(r.Context()))
	if err != nil {
		return 0, nil, err
	}
	l, err := s.site.Catalogue.Show(r.Context(), a)
	if err != nil {
		return 0, nil, err
	}
	holders, err := readPaged(r, func(page ledger.Page) ([]catalogue.Holder, error) { return pageOfHolders(l, page), nil })
	return ok(struct {
		catalogue.Listed
		Holders paged[catalogue.Holder] `json:"holders"`
	}{l, holders}, err)
}

func (s *Server) apiLog(r *http.Request) (int, any, error) {
	refused, err := strconv.ParseBool(cmp.Or(r.FormValue("refused"), "false"))
	if err != nil {
		return 0, nil, catalogue.Invalid.Errorf("refused must be true or false")
	}
	return ok(readPaged(r, func(page ledger.Page) ([]catalogue.Operation, error) {
		return s.site.Catalogue.Log(r.Context(), r.FormValue("name"), refused, page)
	}))
}

func (s *Server) apiAdd(r *http.Request) (int, any, error) {
	var a catalogue.Application
	if err := s.decodeOrLog(r, &a); err != nil {
		return 0, nil, err
	}
	a, err := s.site.Catalogue.Add(r.Context(), visitorOf(r.Context()).Name, a)
	return http.StatusCreated, a, err
}

func (s *Server) apiEdit(r *http.Request) (int, any, error) {
	decode := readJSON(r)
	return ok(s.site.Catalogue.Edit(r.Context(), visitorOf(r.Context()).Name, r.PathValue("name"), func(a *catalogue.Application) error { return decode(a) }))
}

func (s *Server) apiRemove(r *http.Request) (int, any, error) {
	var agreed int
	if r.URL.Query().Get("confirm") == "true" {
		agreed = math.MaxInt
	}
	revoked, err := s.site.Catalogue.Remove(r.Context(), visitorOf(r.Context()).Name, r.PathValue("name"), agreed)
	if refusal, refused := errors.AsType[*catalogue.RefusalError](err); refused && revoked > agreed {
		refusal.Reason += ", with ?confirm=true"
	}
	return ok(map[string]int{"revoked": revoked}, err)
}

func (s *Server) apiGrant(r *http.Request) (int, any, error) {
	var given struct{ Until, Reason string }
	if err := s.decodeOrLog(r, &given); err != nil {
		return 0, nil, err
	}
	return effected(s.operator(r.Context()).Grant(r.Context(), r.PathValue("name"), r.PathValue("person"), given.Until, given.Reason))
}

func (s *Server) apiRevoke(r *http.Request) (int, any, error) {
	return effected(s.operator(r.Context()).Revoke(r.Context(), r.PathValue("name"), r.PathValue("person")))
}

// effected answers 202 for what is recorded and not yet so.
func effected(e site.Effect, err error) (int, any, error) {
	if e.Done {
		return ok(e, err)
	}
	return http.StatusAccepted, e, err
}
