package scim

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"fmt"
	"net/http"
	"net/url"
	"slices"
	"strconv"
	"strings"
	"time"

	"varco/shared/connector/internal/web"
	"varco/shared/deliver"
	"varco/shared/terminal"
)

const (
	mediaType = "application/scim+json"
	// maxAnswer is how much is read of an answer, and maxGroup of one with all of a group's members.
	maxAnswer, maxGroup = 8 << 20, 64 << 20
	// A batch waits out a pause of shortPause, and a sweep, which holds no lock, one of longPause. After a longer one the target is down.
	shortPause, longPause = 10 * time.Second, 2 * time.Minute
	// mostWaiting is how many requests may be waiting for their turn at once, in all workers.
	mostWaiting = 64
)

type request struct {
	method, endpoint string
	id               string // of one resource there
	query            url.Values
	body             any
	confidential     bool // it holds a password, which the answer may repeat
}

func (r request) writes() bool { return r.method != http.MethodGet }

// A refusalError is an answer that is no success. The caller may know better than its fault what it means.
type refusalError struct {
	web.Answer
	fault error
}

func (e *refusalError) Error() string { return e.fault.Error() }
func (e *refusalError) Unwrap() error { return e.fault }

// answered reports whether err is an answer with one of these statuses.
func answered(err error, statuses ...int) bool {
	refusal, ok := errors.AsType[*refusalError](err)
	return ok && slices.Contains(statuses, refusal.Status)
}

// get reads a whole answer, or fails.
func (c *connector) get(ctx context.Context, r request, into any) error {
	r.method = http.MethodGet
	a, err := c.send(ctx, r)
	if err == nil && (a.Cut || decode(a.Body, into) != nil) {
		return c.malformed(a.Cut)
	}
	return err
}

// create returns a new resource, which has an id. what names it in an error.
func (c *connector) create(ctx context.Context, what string, r request) (made resource, _ error) {
	r.method = http.MethodPost
	a, err := c.send(ctx, r)
	if err != nil {
		return nil, err
	} else if a.Cut || decode(a.Body, &made) != nil || !isID(made.text("id")) {
		return nil, deliver.Lost.Errorf("%s took %s, and did not say its id; see the service's log", c.service.URL.Host, what)
	}
	return made, nil
}

// malformed may be about one user, so it is the target's fault only if a batch meets nothing else.
func (c *connector) malformed(cut bool) error {
	why := errMalformed
	if cut {
		why = errCut
	}
	return deliver.Busy.Errorf("%s %w that can be used, but %w", c.service.URL.Host, web.ErrSilent, why)
}

var (
	errMalformed = errors.New("something that is not SCIM; check SCIM_URL")
	errCut       = errors.New("something that broke off or had no end; see the service's log")
)

// send makes a request in its turn, and again after a pause or with a fresh token, if the service wants that.
func (c *connector) send(ctx context.Context, r request) (web.Answer, error) {
	patience := longPause
	if _, limited := ctx.Deadline(); limited {
		patience = shortPause + mostWaiting*c.pace.interval
	}
	for pause, fresh := time.Second/2, false; ; {
		if wait, err := c.pace.await(ctx, patience); err != nil {
			return web.Answer{}, err
		} else if wait > 0 {
			fault := deliver.Down.Errorf("%s has asked for fewer requests, so Varco waits %s; if that recurs, lower SCIM_RATE", c.service.URL.Host, wait.Round(time.Second))
			fault.After = wait
			c.window.close()
			return web.Answer{}, fault
		}
		switch a, err := c.exchange(ctx, r); {
		case err == nil && a.OK() && !isJSONOrNothing(a.Body): // a firewall's page, which may stand for a write that was never made
			return a, c.malformed(a.Cut)
		case err != nil, a.OK():
			return a, err
		case a.Status == http.StatusTooManyRequests:
			c.pace.pause(ctx, max(a.RetryAfter, pause))
			pause *= 2
		case a.Status == http.StatusUnauthorized && !fresh:
			c.vault.Secrets.Forget(c.token)
			fresh = true
		default:
			return a, &refusalError{a, c.judge(a, r)}
		}
	}
}

func isJSONOrNothing(body []byte) bool {
	body = bytes.TrimSpace(body)
	return len(body) == 0 || body[0] == '{'
}

func (c *connector) exchange(ctx context.Context, r request) (web.Answer, error) {
	secret, err := c.vault.Secrets.Resolve(ctx, c.token)
	if err != nil {
		return web.Answer{}, deliver.Down.Errorf("SCIM_TOKEN: %w", err)
	}
	token := strings.TrimPrefix(strings.TrimSpace(secret.Reveal()), "Bearer ")
	if terminal.Inert(token) != token || strings.ContainsAny(token, "\r\n") {
		return web.Answer{}, deliver.Down.Errorf("SCIM_TOKEN: %s is not one line of text; it must hold the token alone", c.token)
	}
	out := web.Request{
		Method: r.method, URL: strings.TrimRight(c.service.URL.String(), "/") + "/" + r.endpoint, MaxAnswer: maxAnswer,
		Header: http.Header{"Authorization": {"Bearer " + token}, "Accept": {mediaType + ", application/json"}},
	}
	if r.id != "" {
		out.URL += "/" + url.PathEscape(r.id)
	}
	if r.id != "" && r.endpoint == groups && !r.writes() {
		out.MaxAnswer = maxGroup
	}
	if len(r.query) > 0 { // not every service reads + as a space
		out.URL += "?" + strings.ReplaceAll(r.query.Encode(), "+", "%20")
	}
	if r.body != nil {
		out.Body = []byte(asJSON(r.body))
		out.Header.Set("Content-Type", mediaType)
	}
	a, err := c.client.Exchange(ctx, out)
	if !a.OK() && !r.confidential && !a.RefusesLogin() {
		var said struct{ Detail string }
		_ = decode(a.Body, &said) // or else all of it
		a.Quote(cmp.Or(said.Detail, string(a.Body)), token)
	}
	return a, err
}

// judge returns the fault that a refusal stands for.
func (c *connector) judge(a web.Answer, r request) error {
	fault := func(kind deliver.Kind, remedy string) *deliver.Fault { return c.service.Fault(kind, a, remedy) }
	wrong := fault(deliver.Wrong, "correct the record in the source and it will be sent again")
	if r.endpoint == groups {
		wrong = fault(deliver.Wrong, "check SCIM_DIALECT, and that group in the service; then replay")
	}
	switch status := a.Status; {
	case status == http.StatusUnauthorized:
		return fault(deliver.Down, "the token may have expired; make a new one in the service and put it in SCIM_TOKEN, or check SCIM_URL")
	case a.RefusesLogin():
		down := fault(deliver.Down, "check that SCIM_TOKEN has not expired, and that it may "+map[bool]string{true: "write ", false: "read "}[r.writes()]+r.endpoint+" from this address")
		if !r.writes() {
			return down
		}
		wrong = fault(deliver.Wrong, "it lets Varco write others, so see what protects this one there")
		return &deliver.Doubt{Sign: strconv.Itoa(status), Suspicion: deliver.Likely, Record: wrong, Target: down}
	case a.Redirects():
		return fault(deliver.Down, "Varco follows no redirect, so put the final address in SCIM_URL")
	case a.Unavailable():
		return fault(deliver.Down, "Varco waits, then tries again")
	case status == http.StatusNotFound && r.id != "":
		return fault(deliver.Stale, "it has gone since it was read")
	case a.NotHere(), status == http.StatusNotImplemented:
		return fault(deliver.Down, fmt.Sprintf("Varco needs %s on %s; check SCIM_URL and SCIM_DIALECT", r.method, r.endpoint))
	case status == http.StatusConflict:
		return deliver.Wrong.Errorf("collision: %w", fault(deliver.Wrong, "another has the same name or address there; change one of the two, then replay"))
	case status/100 != 4, status == http.StatusRequestTimeout:
		return fault(deliver.Busy, "it will be tried again")
	}
	down := fault(deliver.Down, "it does so for everybody: check the attributes and SCIM_DIALECT")
	return &deliver.Doubt{Sign: a.Sign(), Suspicion: deliver.Unlikely, Record: wrong, Target: down}
}
