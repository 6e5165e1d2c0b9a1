// Package scim keeps the users and groups of a SCIM 2.0 service in step.
//
// find.go reads what the service has, plan.go and patch.go say what differs with no I/O, and apply.go writes it.
package scim

import (
	"regexp"
	"slices"
	"strings"

	"varco/shared/config"
	"varco/shared/connector/internal/web"
	"varco/shared/connector/record"
	"varco/shared/deliver"
	"varco/shared/fields"
	"varco/shared/secrets"
)

const (
	// atOnce is how many requests a batch makes at a time.
	atOnce = 4
	// awsRate stays under the 25 writes a second that IAM Identity Center takes.
	awsRate = 20
)

var awsHost = regexp.MustCompile(`^scim\.[a-z0-9-]+\.(amazonaws\.com|api\.aws)$`)

type settings struct {
	target  *config.Target
	service web.Service
	token   secrets.Ref
	aws     bool // the dialect of AWS IAM Identity Center
	rate    int  // requests a second, of all workers together; 0 is no limit
	adopt   bool

	mapping record.Mapping
	closing record.Mapping  // the part of it that changes with the state
	paths   map[string]path // by the attribute's name; those of a site's own extension have yet to be resolved
	groups  managedGroups
}

// Configure reads a SCIM target's settings, and reports their problems there.
func Configure(t *config.Target) deliver.Factory {
	section := t.Settings
	section.Require("SCIM_TOKEN", "write the service's bearer token as env:NAME, file:PATH or secretsmanager:ID")
	s := &settings{
		target:  t,
		service: web.Read(section, "SCIM", "https://cloud.example/scim/v2", "SCIM_TOKEN"),
		token:   section.Secret("SCIM_TOKEN"),
		aws:     section.Choice("SCIM_DIALECT", "standard", "aws") == "aws",
		adopt:   section.Bool("SCIM_USER_ADOPT", true),
		groups:  readGroups(t),
	}
	if s.aws {
		s.rate = awsRate
	}
	s.rate = section.Int("SCIM_RATE", s.rate)
	if u := s.service.URL; u != nil && (u.RawQuery != "" || strings.HasSuffix(strings.TrimRight(u.Path, "/"), "/"+users)) {
		section.Errorf("SCIM_URL", "must be the service's base, with no /Users and no query")
	}
	if u := s.service.URL; u != nil && !s.aws && awsHost.MatchString(u.Hostname()) {
		section.Warnf("SCIM_URL", "is that of AWS IAM Identity Center; set SCIM_DIALECT to aws")
	}
	s.mapping = record.Configure(t, fields.Text)
	s.closing = s.mapping.ShowsState()
	s.readPaths()
	return func(vault deliver.Vault, registry deliver.Registry) deliver.Connector {
		pacer, _ := registry.(deliver.Pacer)
		return &connector{
			settings: s, vault: vault, registry: registry,
			client: &web.Client{Service: s.service, Secrets: vault.Secrets, AtOnce: atOnce},
			pace:   newPace(t.Name, s.rate, pacer),
		}
	}
}

func (s *settings) readPaths() {
	s.paths = map[string]path{}
	var earlier []path
	for _, a := range s.mapping.Attributes {
		p, err := parsePath(a.Name)
		if err == nil && !p.isCustom() {
			p, err = p.resolve(standardSchemas[p.schema])
		}
		if err != nil {
			s.target.Settings.Report(a.Errorf("attribute %s %v", a.Name, err))
		} else if objection := s.objection(p, a, earlier); objection != "" {
			s.target.Settings.Report(a.Errorf("attribute %s %s", a.Name, objection))
		}
		s.paths[a.Name], earlier = p, append(earlier, p)
	}
	required := []string{userName}
	if s.aws {
		required = append(required, "displayName", "name.givenName", "name.familyName")
	}
	for _, name := range required {
		if !slices.ContainsFunc(earlier, func(p path) bool { return p.String() == name }) {
			s.target.Settings.Report(s.target.Errorf(s.target.Position, "the service needs %s of every user; add it to the attributes", name))
		}
	}
}

// objection says why a path that exists may not be mapped, beside the earlier ones; or nothing.
func (s *settings) objection(p path, a record.Attribute, earlier []path) string {
	for _, other := range earlier {
		switch sameList := other.list() == p.list(); {
		case strings.EqualFold(other.String(), p.String()):
			return "is mapped already, in another spelling"
		case sameList && (other.selector == selector{}) != (p.selector == selector{}):
			return "is in a list that is mapped both whole and by type; choose one way"
		case sameList && s.aws && !strings.EqualFold(other.element(), p.element()):
			return "would be a second of " + p.attribute + ", and AWS takes one"
		}
	}
	switch name := p.list(); {
	case name == externalID:
		return "always holds the subject; remove it"
	case name == active:
		return "follows the life cycle; remove it"
	case s.aws && slices.Contains([]string{password, "entitlements", "photos", "ims", "roles", "x509Certificates"}, name):
		return "is one that AWS does not take; remove it"
	case s.aws && p.many && p.selector == selector{}:
		return `needs a type on AWS; write ` + p.attribute + `[type eq "work"].value`
	case name == password && (a.Password == nil || a.Overridden()):
		return "takes only a password; write password: CLEARTEXT, and no event: disable"
	case name == password && a.Password.Scheme != nil && !strings.HasPrefix(a.Password.Scheme.String(), "CLEARTEXT"):
		return "is taken by a service for the password itself, so a hash would lock everybody out; write password: CLEARTEXT"
	case name != password && a.Password != nil:
		return "would show a password to whoever reads the user; only the attribute password may hold one"
	}
	return ""
}
