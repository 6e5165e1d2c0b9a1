package webservice

import (
	"fmt"
	"net/http"
	"regexp"
	"strconv"
	"strings"
	"time"

	"varco/shared/deliver"
)

// inProgress is how long a service may take over a request, and answer 409 to those that follow it.
const inProgress = 15 * time.Minute

// withDigits finds the request ids and times that set apart answers which are otherwise alike.
var withDigits = regexp.MustCompile(`[\w-]*\d[\w-]*`)

// judge returns the fault that an answer stands for, or nil. Few statuses say by
// themselves whether the record or the service is at fault: a firewall gives 403 for either.
func (c *connector) judge(a answer, r request) error {
	wrong := c.fault(deliver.Wrong, a, "correct the record in the source and it will be sent again")
	busy := c.fault(deliver.Busy, a, "it will be sent again")
	doubt := &deliver.Doubt{Sign: strconv.Itoa(a.status), Suspicion: deliver.Likely, Record: wrong, Target: c.targetFault(a)}
	switch status := a.status; {
	case status/100 == 2:
		return nil
	case status == http.StatusTooManyRequests, a.unavailable() && a.retryAfter > 0:
		return doubt.Target
	case a.unavailable():
		doubt.Record = busy
	case a.refusesLogin(), a.redirects():
	case status == http.StatusRequestTimeout, status/100 != 4:
		return busy
	case status == http.StatusConflict && (r.follows || a.retryAfter > 0) && time.Since(time.UnixMilli(r.sequence)) < inProgress:
		return busy
	case a.notHere():
		doubt.Suspicion = deliver.Possible
	default:
		doubt.Sign, doubt.Suspicion = doubt.Sign+" "+sum(withDigits.ReplaceAllString(a.excerpt, "")), deliver.Unlikely
	}
	return doubt
}

func (a answer) unavailable() bool {
	return a.status == http.StatusBadGateway || a.status == http.StatusServiceUnavailable
}

func (a answer) notHere() bool {
	return a.status == http.StatusNotFound || a.status == http.StatusGone || a.status == http.StatusMethodNotAllowed
}

// targetFault returns what an answer means if everybody gets it.
func (c *connector) targetFault(a answer) *deliver.Fault {
	remedy := "it does so for everybody: check the attributes against what the service takes"
	switch {
	case a.refusesLogin():
		remedy = "check WS_HEADERS and WS_SECRET"
	case a.redirects():
		remedy = "Varco follows no redirect, so put the final address in WS_URL"
	case a.notHere():
		remedy = "it does so for everybody: check WS_URL"
	case a.unavailable(), a.status == http.StatusTooManyRequests:
		remedy = "Varco waits, then tries one message"
	}
	return c.fault(deliver.Down, a, remedy)
}

func (c *connector) fault(kind deliver.Kind, a answer, remedy string) *deliver.Fault {
	said := strings.TrimSpace(fmt.Sprintf("%d %s", a.status, http.StatusText(a.status)))
	if a.excerpt != "" && !a.redirects() {
		said += " (" + a.excerpt + ")"
	}
	fault := kind.Errorf("%s answered %s; %s", c.url.Host, said, remedy)
	fault.After = a.retryAfter
	return fault
}
