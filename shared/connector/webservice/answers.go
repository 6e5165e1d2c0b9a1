package webservice

import (
	"net/http"
	"strconv"
	"time"

	"varco/shared/connector/internal/web"
	"varco/shared/deliver"
)

// inProgress is how long a service may take over a request, and answer 409 to those that follow it.
const inProgress = 15 * time.Minute

// judge returns the fault that an answer stands for, or nil. Few statuses say by
// themselves whether the record or the service is at fault: a firewall gives 403 for either.
func (c *connector) judge(a web.Answer, r request) error {
	wrong := c.service.Fault(deliver.Wrong, a, "correct the record in the source and it will be sent again")
	busy := c.service.Fault(deliver.Busy, a, "it will be sent again")
	doubt := &deliver.Doubt{Sign: strconv.Itoa(a.Status), Suspicion: deliver.Likely, Record: wrong, Target: c.targetFault(a)}
	switch status := a.Status; {
	case a.OK():
		return nil
	case status == http.StatusTooManyRequests, a.Unavailable() && a.RetryAfter > 0:
		return doubt.Target
	case a.Unavailable():
		doubt.Record = busy
	case a.RefusesLogin(), a.Redirects():
	case status == http.StatusRequestTimeout, status/100 != 4:
		return busy
	case status == http.StatusConflict && (r.follows || a.RetryAfter > 0) && time.Since(time.UnixMilli(r.sequence)) < inProgress:
		return busy
	case a.NotHere():
		doubt.Suspicion = deliver.Possible
	default:
		doubt.Sign, doubt.Suspicion = a.Sign(), deliver.Unlikely
	}
	return doubt
}

// targetFault returns what an answer means if everybody gets it.
func (c *connector) targetFault(a web.Answer) *deliver.Fault {
	remedy := "it does so for everybody: check the attributes against what the service takes"
	switch {
	case a.RefusesLogin():
		remedy = "check WS_HEADERS and WS_SECRET"
	case a.Redirects():
		remedy = "Varco follows no redirect, so put the final address in WS_URL"
	case a.NotHere():
		remedy = "it does so for everybody: check WS_URL"
	case a.Unavailable(), a.Status == http.StatusTooManyRequests:
		remedy = "Varco waits, then tries one message"
	}
	return c.service.Fault(deliver.Down, a, remedy)
}
