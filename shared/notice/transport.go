package notice

import (
	"context"
	netmail "net/mail"
	"strings"
	"time"

	"github.com/wneessen/go-mail"
	"golang.org/x/net/idna"

	"varco/shared/config"
	"varco/shared/internal/awsclient"
	"varco/shared/secrets"
)

// A Transport is a way to a mail server.
type Transport interface {
	// Open returns an error if no mail can be sent now.
	Open(ctx context.Context) (Post, error)
}

// A Post takes one message after another.
type Post interface {
	// Send returns a [refusalError] for what may concern this message alone. After any other error, the post is of no more use.
	Send(ctx context.Context, m *mail.Msg) error
	Close()
}

// A refusalError is what became of one message.
type refusalError struct {
	error
	attempts int // that it gets in all
	// suspect says that the server may do the same to every message, or has gone. Only the next one can tell.
	suspect bool
}

// The attempts that a notice gets.
const (
	once      = 1
	fewCopies = 3   // each of which may have arrived
	fourDays  = 100 // or thereabouts
)

const (
	// answerTime is how long a server may take to let us in, and SES to take a message.
	answerTime = 20 * time.Second
	// scanTime is how long an SMTP server may take over a message. Giving up sooner would send it twice.
	scanTime = 5 * time.Minute
)

// NewTransport returns the one that the settings name, or nil if they have no mail. It contacts nobody.
func NewTransport(m *config.Mail, resolver secrets.Resolver) Transport {
	switch {
	case m == nil:
		return nil
	case m.Scheme == config.SES:
		return &SES{Mail: m, Load: awsclient.Load}
	}
	return smtp{m, resolver}
}

// inASCII spells an address's domain as every server takes it.
func inASCII(address string) string {
	at := strings.LastIndex(address, "@") + 1
	if domain, err := idna.Punycode.ToASCII(address[at:]); err == nil {
		return address[:at] + domain
	}
	return address
}

// message gives the same headers each time, so that one which is sent again after a crash is known for the same.
func (o *Office) message(l Letter, id string, at time.Time) *mail.Msg {
	m := mail.NewMsg(mail.WithNoDefaultUserAgent())
	m.FromMailAddress(&o.Config.Mail.From)
	m.ToMailAddress(&netmail.Address{Name: l.Name, Address: inASCII(l.To)})
	m.Subject(l.Title)
	m.SetMessageIDWithValue(id)
	m.SetDateWithValue(at.In(o.Config.Zone))
	m.SetGenHeader("Auto-Submitted", "auto-generated") // so that nobody's holiday reply comes back
	m.SetBodyString(mail.TypeTextPlain, l.Body)
	return m
}
