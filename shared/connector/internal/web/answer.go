package web

import (
	"crypto/sha256"
	"fmt"
	"net/http"
	"regexp"
	"strings"
	"time"

	"varco/shared/connector/record"
	"varco/shared/deliver"
)

const (
	// maxExcerpt is how many characters of a refusal an operator is shown.
	maxExcerpt = 300
	// maxRetryAfter keeps one wrong header from stopping a target for days.
	maxRetryAfter = time.Hour
)

// An Answer is a service's.
type Answer struct {
	Status     int
	RetryAfter time.Duration
	Body       []byte
	Cut        bool // the body is not whole

	Excerpt string // what may be shown of it; see [Answer.Quote]
}

// OK reports whether the request has succeeded.
func (a Answer) OK() bool { return a.Status/100 == 2 }

// Redirects reports whether the service is said to be elsewhere.
func (a Answer) Redirects() bool { return a.Status/100 == 3 }

// RefusesLogin may be about the login, or about one record: a firewall gives 403 for either.
func (a Answer) RefusesLogin() bool {
	return a.Status == http.StatusUnauthorized || a.Status == http.StatusForbidden || a.Status == http.StatusProxyAuthRequired
}

// Unavailable reports whether the service, or something in front of it, says that it is not working.
func (a Answer) Unavailable() bool {
	return a.Status == http.StatusBadGateway || a.Status == http.StatusServiceUnavailable
}

// NotHere may be about the address, or about one record.
func (a Answer) NotHere() bool {
	return a.Status == http.StatusNotFound || a.Status == http.StatusGone || a.Status == http.StatusMethodNotAllowed
}

// Quote makes text the excerpt, unless it has a secret in it: the words round a hole may tell what was there.
func (a *Answer) Quote(text string, hide ...string) {
	for _, secret := range hide {
		if secret != "" && strings.Contains(text, secret) {
			return
		}
	}
	runes := []rune(strings.Join(strings.Fields(record.OneLine(text)), " "))
	if len(runes) > maxExcerpt {
		runes = append(runes[:maxExcerpt], '…')
	}
	a.Excerpt = string(runes)
}

// withDigits finds the request ids and times that set apart answers which are otherwise alike.
var withDigits = regexp.MustCompile(`[\w-]*\d[\w-]*`)

// Sign is the same for refusals with the same status and much the same words; see [deliver.Doubt].
func (a Answer) Sign() string {
	sum := sha256.Sum256([]byte(withDigits.ReplaceAllString(a.Excerpt, "")))
	return fmt.Sprintf("%d %x", a.Status, sum[:16])
}

// Fault tells an operator what the service has answered, and what to do.
func (s Service) Fault(kind deliver.Kind, a Answer, remedy string) *deliver.Fault {
	said := strings.TrimSpace(fmt.Sprintf("%d %s", a.Status, http.StatusText(a.Status)))
	if a.Excerpt != "" && !a.Redirects() {
		said += " (" + a.Excerpt + ")"
	}
	fault := kind.Errorf("%s answered %s; %s", s.URL.Host, said, remedy)
	fault.After = a.RetryAfter
	return fault
}

// retryAfter reads seconds or a date.
func retryAfter(text string) time.Duration {
	wait, _ := time.ParseDuration(text + "s")
	if date, err := http.ParseTime(text); err == nil {
		wait = time.Until(date)
	}
	return min(max(wait, 0), maxRetryAfter)
}
