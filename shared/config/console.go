package config

import (
	"errors"
	"fmt"
	"net"
	"net/url"
	"regexp"
	"strings"
	"time"

	"go.yaml.in/yaml/v3"
	"golang.org/x/text/language"

	"varco/shared/secrets"
)

// Console is the section console, which makes people sign in by SAML. Only a process that serves
// the console follows its references, so the workers need none of its variables and secrets.
type Console struct {
	Section  *Section
	URL      secrets.Ref // see [ParseConsoleURL]
	EntityID string      // empty is the address of the published metadata
	// Keys are the service's own. The first signs; any decrypts, so that it can be rolled over.
	Keys     []KeyPair
	Provider Provider

	NameAttribute string                // names the person in the audit
	Roles         map[string][]RoleRule // by [Viewer], [Helpdesk] and [Operator]; any one value gives the role
	OwnPage       OwnPage
	OpenCatalogue bool // the public catalogue is shown without signing in
	Session       time.Duration

	// What the published metadata says of the service and of who runs it.
	DisplayName, Description, InformationURL, PrivacyURL Translated
	Organisation, OrganisationURL                        Translated
	Logo                                                 Logo
	Contacts                                             []Contact
}

// The console's roles, from the least to the greatest.
const (
	Viewer   = "viewer"
	Helpdesk = "helpdesk"
	Operator = "operator"
)

// A KeyPair is a private key and its certificate, in PEM.
type KeyPair struct{ Key, Certificate secrets.Ref }

// A Provider says where the identity provider's metadata is.
type Provider struct {
	Section     *Section
	Metadata    secrets.Ref // a file, or else the value is an address or the XML itself
	EntityID    string      // which provider of an aggregate
	Certificate secrets.Ref // with which the metadata must be signed
	CA          secrets.Ref // of the server that has the metadata
	InsecureCBC bool        // decrypt CBC also in a response that is not signed
}

// A RoleRule names the values of a SAML attribute that give a role.
type RoleRule struct {
	Attribute string
	Values    []string
}

// OwnPage says how somebody who has signed in is found among the subjects.
type OwnPage struct {
	Attribute string // empty gives nobody a page
	IsKey     bool   // otherwise it is the login
	Scope     string // if set, the value must end in @ and this, which is then left off
}

// Translated is a text in one or more languages, in the file's order.
type Translated []Translation

// A Translation is a text with the tag of its language.
type Translation struct{ Language, Text string }

// A Logo is a picture that the identity provider shows on its login page.
type Logo struct {
	URL           string
	Width, Height int
}

// A Contact is somebody whom a federation can write to.
type Contact struct{ Type, Name, Email string }

// longestSession bounds how long somebody keeps a role that the identity provider has taken away.
const longestSession = 12 * time.Hour

func readConsole(root *Section) *Console {
	if root.node("console") == nil {
		return nil
	}
	s := root.Section("console")
	s.console = true
	s.Require("url", "write the address at which browsers reach the console, such as https://varco.example.edu")
	s.Require("key", "make one with varco console keygen, and write key: file:console.key")
	s.Require("certificate", "make one with varco console keygen, and write certificate: console.crt")
	s.Require("provider", "add one, with the identity provider's metadata")
	c := &Console{
		Section: s, URL: s.reference("url", s.String("url"), false), EntityID: s.String("entity_id"),
		Keys:          []KeyPair{{s.Secret("key"), s.PEM("certificate")}},
		Provider:      readProvider(s),
		NameAttribute: s.String("name_attribute"), Roles: readRoles(s), OwnPage: readOwnPage(s), Session: readSession(s),
		OpenCatalogue: s.Bool("open_catalogue", false),
		DisplayName:   s.translated("display_name"), Description: s.translated("description"),
		InformationURL: s.translated("information_url"), PrivacyURL: s.translated("privacy_url"),
		Organisation: s.translated("organisation"), OrganisationURL: s.translated("organisation_url"),
		Logo: readLogo(s), Contacts: readContacts(s),
	}
	if c.URL.Kind == secrets.Literal {
		if _, err := ParseConsoleURL(s.String("url")); err != nil {
			s.Errorf("url", "%v", err)
		}
	}
	if c.NameAttribute == "" {
		c.NameAttribute = "eduPersonPrincipalName"
	}
	s.together("second_key", "second_certificate")
	if second := (KeyPair{s.Secret("second_key"), s.PEM("second_certificate")}); second.Key.IsSet() {
		c.Keys = append(c.Keys, second)
	}
	s.together("organisation", "organisation_url")
	return c
}

var plainPath = regexp.MustCompile(`^(/[A-Za-z0-9_~-][A-Za-z0-9._~-]*)*$`)

// ParseConsoleURL reads the console's public address. Its path has no final slash.
// An error continues the name of the setting.
func ParseConsoleURL(text string) (*url.URL, error) {
	u, err := url.Parse(strings.TrimRight(strings.TrimSpace(text), "/"))
	switch {
	case err != nil || u.Hostname() == "" || u.Scheme != "https" && u.Scheme != "http":
		return nil, errors.New("is not an address; write one such as https://varco.example.edu")
	case u.User != nil || u.RawQuery != "" || u.ForceQuery || u.Fragment != "" || !plainPath.MatchString(u.EscapedPath()):
		return nil, errors.New("may have only a host, a port and a path of letters, digits and - . _ ~")
	case u.Scheme == "http" && !IsLoopback(u.Hostname()):
		return nil, fmt.Errorf("is %s, where whoever is on the way could take a session; write https://", u)
	}
	// As a browser writes an origin.
	u.Host = strings.TrimSuffix(strings.ToLower(u.Host), map[string]string{"http": ":80", "https": ":443"}[u.Scheme])
	return u, nil
}

// IsLoopback reports whether a host's name or address can only be this machine.
func IsLoopback(host string) bool {
	return strings.EqualFold(host, "localhost") || net.ParseIP(host).IsLoopback()
}

func readProvider(console *Section) Provider {
	s := console.Section("provider")
	if console.Has("provider") {
		s.Require("metadata", "name the file, or the https address, of the identity provider's SAML metadata")
	}
	text := s.String("metadata")
	if ref, err := secrets.ParseRef(text, ""); err == nil && text != "" && ref.Kind == secrets.Literal && !strings.Contains(text, "://") {
		text = "file:" + text
	}
	return Provider{
		Section: s, Metadata: s.reference("metadata", text, false), EntityID: s.String("entity_id"),
		Certificate: s.PEM("certificate"), CA: s.PEM("ca"), InsecureCBC: s.Bool("insecure_cbc", false),
	}
}

func readRoles(console *Section) map[string][]RoleRule {
	s, roles := console.Section("roles"), map[string][]RoleRule{}
	for _, role := range []string{Viewer, Helpdesk, Operator} {
		rules := s.Section(role)
		for _, name := range rules.Keys() {
			values := rules.whole(name)
			if len(values) == 0 {
				rules.Errorf(name, "has no value; write the one that makes somebody %s, or a list", role)
			}
			roles[role] = append(roles[role], RoleRule{name, values})
		}
	}
	if len(roles) == 0 {
		console.Warnf("roles", "gives nobody a role; add one such as helpdesk: {eduPersonEntitlement: \"urn:example:helpdesk\"}")
	}
	return roles
}

func readOwnPage(console *Section) OwnPage {
	s := console.Section("own_page")
	if console.Has("own_page") {
		s.Require("attribute", "name the attribute that holds a person's login or key")
		s.Require("matches", "write login or key")
	}
	return OwnPage{Attribute: s.String("attribute"), IsKey: s.Choice("matches", "login", "key") == "key", Scope: strings.TrimPrefix(s.String("scope"), "@")}
}

func readSession(s *Section) time.Duration {
	text := s.String("session")
	if text == "" {
		return time.Hour
	}
	length, err := time.ParseDuration(strings.ToLower(strings.ReplaceAll(text, " ", "")))
	if err != nil || length < time.Minute || length > longestSession {
		s.Errorf("session", "is %q; write a time from 1m to 12h, with its unit", text)
	}
	return length
}

func readLogo(console *Section) Logo {
	s := console.Section("logo")
	if console.Has("logo") {
		s.Require("url", "write the https address of a picture")
		s.Require("width", "write it in pixels")
		s.Require("height", "write it in pixels")
	}
	return Logo{s.String("url"), s.Int("width", 0), s.Int("height", 0)}
}

func readContacts(console *Section) (contacts []Contact) {
	for _, s := range console.sections("contacts") {
		s.Require("type", "write technical, support or administrative")
		s.Require("email", "write the contact's address")
		c := Contact{s.Choice("type", "technical", "support", "administrative", "billing", "other"), s.String("name"), strings.TrimPrefix(s.String("email"), "mailto:")}
		if c.Email != "" && !IsAddress(c.Email) {
			s.Errorf("email", "is %q; write an address alone, such as idm@example.edu", c.Email)
		}
		contacts = append(contacts, c)
	}
	return contacts
}

// together reports one of two settings that is given without the other.
func (s *Section) together(a, b string) {
	if s.Has(a) {
		s.Require(b, a+" needs it")
	} else if s.Has(b) {
		s.Require(a, b+" needs it")
	}
}

// whole is [Section.List] for values that may hold commas and spaces, as a group's DN does.
func (s *Section) whole(name string) []string {
	if node := s.node(name); node != nil && node.Kind == yaml.SequenceNode {
		return s.List(name)
	}
	if text := s.String(name); text != "" {
		return []string{text}
	}
	return nil
}

// translated reads a text in English, or a text for each language.
func (s *Section) translated(name string) (texts Translated) {
	if node := s.node(name); node == nil || node.Kind != yaml.MappingNode {
		if text := s.String(name); text != "" {
			return Translated{{"en", text}}
		}
		return nil
	}
	byLanguage := s.Section(name)
	for _, tag := range byLanguage.Keys() {
		if _, err := language.Parse(tag); err != nil {
			byLanguage.Errorf(tag, "is not a language; write a tag such as en or it")
		}
		byLanguage.Require(tag, "write the text in that language")
		texts = append(texts, Translation{tag, byLanguage.String(tag)})
	}
	return texts
}
