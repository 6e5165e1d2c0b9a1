package notice

import (
	"context"
	netmail "net/mail"
	"time"

	"github.com/wneessen/go-mail"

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
	// Send returns a [refusalError] for what concerns this message alone. After any other error, the post is of no more use.
	Send(ctx context.Context, m *mail.Msg) error
	Close()
}

// A refusalError is the server's answer to one message.
type refusalError struct {
	error
	lasting bool
}

// answerTime is how long a server may take over one message.
const answerTime = 20 * time.Second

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

// message gives the same headers each time, so that one which is sent again after a crash is known for the same.
func (o *Office) message(l Letter, id string, at time.Time) *mail.Msg {
	m := mail.NewMsg(mail.WithNoDefaultUserAgent())
	m.FromMailAddress(&o.Config.Mail.From)
	m.ToMailAddress(&netmail.Address{Name: l.Name, Address: l.To})
	m.Subject(l.Title)
	m.SetMessageIDWithValue(id)
	m.SetDateWithValue(at.In(o.Config.Zone))
	m.SetGenHeader("Auto-Submitted", "auto-generated") // so that nobody's holiday reply comes back
	m.SetBodyString(mail.TypeTextPlain, l.Body)
	return m
}
