// Package webservice keeps a web service in step: it posts a subject's whole
// record whenever that differs from the last one that the service accepted.
package webservice

import (
	"net/http"
	"regexp"
	"strings"

	"varco/shared/config"
	"varco/shared/connector/internal/web"
	"varco/shared/connector/record"
	"varco/shared/deliver"
	"varco/shared/secrets"
)

const maxConcurrency = 32

type settings struct {
	target      *config.Target
	service     web.Service
	secret      secrets.Ref
	headers     []header
	concurrency int
	body        body
	mapping     record.Mapping
}

// A header has a value that was read at once, or a secret that is fetched when it is needed.
type header struct {
	name, value string
	secret      secrets.Ref
}

// Configure reads a web service target's settings, and reports their problems there.
func Configure(t *config.Target) deliver.Factory {
	section := t.Settings
	s := &settings{
		target:      t,
		service:     web.Read(section, "WS", "https://library.example/patrons", "WS_HEADERS as Authorization"),
		secret:      section.Secret("WS_SECRET"),
		headers:     readHeaders(section.Section("WS_HEADERS")),
		concurrency: web.Within(section, "WS_CONCURRENCY", 4, maxConcurrency),
		body:        readBody(t),
	}
	s.mapping = record.Configure(t, format)
	return func(vault deliver.Vault, _ deliver.Registry) deliver.Connector {
		return &connector{settings: s, vault: vault, client: &web.Client{Service: s.service, Secrets: vault.Secrets, AtOnce: s.concurrency}}
	}
}

var (
	headerName   = regexp.MustCompile(`^[A-Za-z0-9._-]+$`)
	ownHeader    = regexp.MustCompile(`(?i)^(content-(type|length)|host|transfer-encoding|idempotency-key|webhook-.*)$`)
	secretHeader = regexp.MustCompile(`(?i)auth|token|key|secret|pass|cookie|session|credential`)
)

func readHeaders(s *config.Section) []header {
	s.Dismiss()
	var headers []header
	for _, name := range s.Keys() {
		h := header{name: http.CanonicalHeaderKey(name)}
		switch {
		case !headerName.MatchString(name): // and may be a name with its secret glued on
			s.Report(s.At(name).Errorf("WS_HEADERS has something that is no header's name; write Name: value, with a space after the colon"))
		case ownHeader.MatchString(name):
			s.Errorf(name, "is a header that Varco sets; remove it (for Content-Type there is WS_CONTENT_TYPE)")
		case secretHeader.MatchString(name), strings.HasPrefix(strings.ToLower(s.String(name)), string(secrets.Manager)+":"):
			s.Require(name, "write its value, env:NAME, file:PATH or secretsmanager:ID")
			h.secret = s.Secret(name)
		default:
			h.value = s.Expanded(name)
		}
		headers = append(headers, h)
	}
	return headers
}
