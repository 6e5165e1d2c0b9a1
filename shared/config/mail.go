package config

import (
	"cmp"
	"net/mail"
	"net/url"
	"regexp"
	"slices"
	"strconv"
	"strings"

	"varco/shared/fields"
	"varco/shared/secrets"
)

// The ways of sending mail, as the schemes of its url.
const (
	SMTP  = "smtp"  // with STARTTLS
	SMTPS = "smtps" // with TLS from the start
	SES   = "ses"
)

// Mail is the section mail.
type Mail struct {
	Section *Section
	Scheme  string
	Host    string // for SES the region, or nothing
	Port    int

	From      mail.Address
	Login     secrets.Ref // JSON with username and password, or NAME:PASSWORD
	CA        secrets.Ref
	Plaintext bool
}

func readMail(root *Section) *Mail {
	if root.node("mail") == nil {
		return nil
	}
	s := root.Section("mail")
	s.Require("url", "write smtp://HOST, smtps://HOST or ses:")
	s.Require("from", "write the sender's address, such as accounts@example.edu")
	m := &Mail{Section: s, Login: s.Secret("login"), CA: s.PEM("ca"), Plaintext: s.Bool("insecure_plaintext", false)}
	if text := s.Expanded("url"); text != "" {
		m.readURL(text)
	}
	if text := s.Expanded("from"); text != "" {
		if from, err := mail.ParseAddress(text); err != nil {
			s.Errorf("from", `is %q; write one address, such as accounts@example.edu or "Help desk <accounts@example.edu>"`, text)
		} else {
			m.From = *from
		}
	}
	return m
}

var region = regexp.MustCompile(`^([a-z]+(-[a-z0-9]+)+)?$`)

// readURL quotes nothing of the text, which may hold a password.
func (m *Mail) readURL(text string) {
	s := m.Section
	u, err := url.Parse(text)
	switch {
	case err != nil || !slices.Contains([]string{SMTP, SMTPS, SES}, u.Scheme):
		s.Errorf("url", "is not a mail server's; write smtp://HOST, smtps://HOST or ses:")
	case u.User != nil:
		s.Errorf("url", "holds a login; put that in login:, as a secret")
	case u.Scheme == SES:
		if m.Scheme, m.Host = SES, cmp.Or(u.Opaque, u.Host); !region.MatchString(m.Host) {
			s.Errorf("url", "names no region; write ses: for the stack's own, or one such as ses:eu-west-1")
		}
		if m.Login.IsSet() || m.CA.IsSet() || m.Plaintext {
			s.Errorf("url", "is ses:, which takes its rights from IAM; remove login, ca and insecure_plaintext")
		}
	case u.Hostname() == "" || strings.Trim(u.Path, "/") != "" || u.RawQuery != "":
		s.Errorf("url", "may have only a host and a port, as in smtp://mail.example.edu:587")
	default:
		m.Scheme, m.Host = u.Scheme, u.Hostname()
		port, err := strconv.ParseUint(cmp.Or(u.Port(), map[string]string{SMTP: "587", SMTPS: "465"}[u.Scheme]), 10, 16)
		if m.Port = int(port); err != nil || port == 0 {
			s.Errorf("url", "has a port that is not between 1 and 65535")
		}
		if m.Plaintext && u.Scheme == SMTPS {
			s.Errorf("insecure_plaintext", "cannot go with smtps://, which is always encrypted; remove it, or write smtp://")
		}
	}
}

// An Occasion is a moment in an account's life that its owner can be told of.
type Occasion string

// The occasions.
const (
	Created  Occasion = "created"
	Ending   Occasion = "ending"
	Disabled Occasion = "disabled"
	Enabled  Occasion = "enabled"
)

// LastDay is the field that Varco adds for a notice: the last day on which the account works.
const LastDay = "VARCO_LAST_DAY"

// A Notice is a mail that a target's people get on an occasion.
type Notice struct {
	When       Occasion
	DaysBefore int // of an ending
	// Name and Address are the two parts of "to". They are parted before they are filled, so a name can add no address.
	Name, Address fields.Template
	Subject, Body fields.Template
}

// Fields returns the columns of the view that the notice uses, in order.
func (n Notice) Fields() []string {
	names := slices.Concat(n.Name.Fields(), n.Address.Fields(), n.Subject.Fields(), n.Body.Fields())
	slices.Sort(names)
	return slices.DeleteFunc(slices.Compact(names), func(name string) bool { return name == LastDay || name == fields.State })
}

var namedAddress = regexp.MustCompile(`^"?(.*?)"?\s*<([^<>]*)>$`)

func (t *Target) readNotice(s *Section) {
	s.Require("when", "write created, ending, disabled or enabled")
	s.Require("to", `write a template such as "@EMAIL@"`)
	s.Require("subject", "write the mail's subject")
	s.Require("body", "write the mail's text")
	n := Notice{
		When:       Occasion(s.Choice("when", string(Created), string(Ending), string(Disabled), string(Enabled))),
		DaysBefore: s.Int("days_before", 0),
		Address:    fields.Parse(s.String("to")), Subject: fields.Parse(s.String("subject")), Body: fields.Parse(s.String("body")),
	}
	if parts := namedAddress.FindStringSubmatch(n.Address.String()); parts != nil {
		n.Name, n.Address = fields.Parse(parts[1]), fields.Parse(strings.TrimSpace(parts[2]))
	}
	if s.Has("to") && !n.mayGiveAddress() {
		s.Errorf("to", `is not one address; write "@EMAIL@" or "@NOME@ <@EMAIL@>", and another notice for each further address`)
	}
	switch {
	case n.When == Ending && (n.DaysBefore == 0 || n.DaysBefore > maxDelay):
		s.Errorf("days_before", "must say how many days before the account's end this is sent, from 1 to %d", maxDelay)
	case n.When != Ending && n.When != "" && s.Has("days_before"):
		s.Errorf("days_before", "goes only with when: ending")
	case n.When != Created && n.When != "" && t.Policy.Final == "":
		s.Warnf("when", "is %s, and no account ends here; set %s", n.When, t.LifeSetting("DISABLE_MODE"))
	}
	for _, name := range n.Fields() {
		// A mapped one is reported with the other settings that would show it.
		if (NamesPassword(name) || slices.Contains(t.PasswordColumns, name)) && !slices.Contains(t.PasswordFields(), name) {
			s.Report(s.Position.Errorf("a notice uses @%s@, which seems to hold a password, and Varco mails none; if it holds something else, give it another name in the view", name))
		}
	}
	t.Notices, t.Uses = append(t.Notices, n), append(t.Uses, Use{Position: s.Position, By: "a notice", Fields: n.Fields()})
}

// mayGiveAddress tries a whole address, and then a part of one, in place of each field.
func (n Notice) mayGiveAddress() bool {
	return slices.ContainsFunc([]string{"a@b", "a"}, func(value string) bool {
		return IsAddress(n.Address.Expand(func(string) string { return value }))
	})
}

// IsAddress reports whether text is one mail address, and nothing more.
func IsAddress(text string) bool {
	parsed, err := mail.ParseAddress(text)
	return err == nil && parsed.Address == text && len(text) <= 254 // the most that SMTP carries
}
