// Package web is what the connectors that speak HTTP have in common: the settings
// that name a service, one exchange with it, and telling a dead service from a bad record.
package web

import (
	"net/url"
	"time"

	"varco/shared/config"
	"varco/shared/secrets"
)

const (
	defaultTimeout = 10
	// maxTimeout leaves a batch time to record what it has done.
	maxTimeout = 60
)

// A Service is where one is, and how long it may take.
type Service struct {
	URL     *url.URL
	Timeout time.Duration

	prefix string // of its settings' names, such as WS
	ca     secrets.Ref
}

// Read takes a service from the settings URL, INSECURE_PLAINTEXT, TLS_CA and TIMEOUT, each after prefix.
// loginHint says where a login belongs. No problem repeats the address, whose path or query may hold a token.
func Read(s *config.Section, prefix, example, loginHint string) Service {
	setting, plaintext := prefix+"_URL", prefix+"_INSECURE_PLAINTEXT"
	s.Require(setting, "write an address such as "+example)
	text, mayBePlain := s.Expanded(setting), s.Bool(plaintext, false)
	address, err := url.Parse(text)
	switch {
	case text == "":
	case err != nil || address.Hostname() == "" || address.Scheme != "https" && address.Scheme != "http":
		s.Errorf(setting, "is not a web address; write one such as %s", example)
	case address.User != nil:
		s.Errorf(setting, "holds a login; put it in %s", loginHint)
	case address.Scheme == "http" && !mayBePlain:
		s.Errorf(setting, "would send people's data unencrypted; use https://, or set %s", plaintext)
	case address.Scheme == "http":
		s.Warnf(plaintext, "lets anybody on the network read what is sent; use https://")
	}
	return Service{
		URL: address, prefix: prefix, ca: s.PEM(prefix + "_TLS_CA"),
		Timeout: time.Duration(Within(s, prefix+"_TIMEOUT", defaultTimeout, maxTimeout)) * time.Second,
	}
}

// Within reads a number from 1 to most.
func Within(s *config.Section, name string, fallback, most int) int {
	n := s.Int(name, fallback)
	if n < 1 || n > most {
		s.Errorf(name, "is %d; write a number from 1 to %d", n, most)
	}
	return n
}
