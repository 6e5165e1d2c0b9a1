package notice

import (
	"context"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"
	"net"
	"strconv"
	"strings"
	"time"

	"github.com/wneessen/go-mail"

	"varco/shared/config"
	"varco/shared/secrets"
)

type smtp struct {
	*config.Mail
	secrets secrets.Resolver
}

// An smtpPost keeps the connection itself, since the library neither closes one whose login fails nor heeds a context once it has dialled.
type smtpPost struct {
	client *mail.Client
	conn   net.Conn
	forget func() bool
}

// Open implements [Transport].
func (s smtp) Open(ctx context.Context) (Post, error) {
	p := &smtpPost{}
	options, err := s.options(ctx, p)
	if err != nil {
		return nil, err
	}
	if p.client, err = mail.NewClient(s.Host, options...); err == nil {
		err = p.client.DialWithContext(ctx)
	}
	if err != nil {
		p.hangUp()
		s.secrets.Forget(s.Login)
		return nil, fmt.Errorf("%s: %w%s", net.JoinHostPort(s.Host, strconv.Itoa(s.Port)), err, s.remedy(err))
	}
	return p, nil
}

func (s smtp) options(ctx context.Context, p *smtpPost) ([]mail.Option, error) {
	roots, err := s.secrets.Certificates(ctx, s.CA)
	if err != nil {
		return nil, fmt.Errorf("ca: %w", err)
	}
	secure := &tls.Config{ServerName: s.Host, RootCAs: roots, MinVersion: tls.VersionTLS12}
	dial := func(brief context.Context, network, address string) (_ net.Conn, err error) {
		if p.conn, err = new(net.Dialer).DialContext(brief, network, address); err != nil {
			return nil, err
		}
		p.forget = context.AfterFunc(ctx, func() { _ = p.conn.Close() })
		if s.Scheme == config.SMTPS {
			return tls.Client(p.conn, secure), nil
		}
		return p.conn, nil
	}
	options := []mail.Option{mail.WithPort(s.Port), mail.WithTimeout(answerTime), mail.WithTLSConfig(secure), mail.WithDialContextFunc(dial), mail.WithoutNoop()}
	if s.Scheme == config.SMTPS || s.Plaintext {
		options = append(options, mail.WithTLSPolicy(mail.NoTLS))
	}
	if !s.Login.IsSet() {
		return options, nil
	}
	name, password, err := s.login(ctx)
	// Left to itself, the library prefers ways that many servers offer and cannot check.
	return append(options, mail.WithUsername(name), mail.WithPassword(password), mail.WithOpportunisticSMTPAuth(mail.SMTPAuthPlain, mail.SMTPAuthLogin)), err
}

func (s smtp) login(ctx context.Context) (name, password string, _ error) {
	secret, err := s.secrets.Resolve(ctx, s.Login)
	if err != nil {
		return "", "", fmt.Errorf("login: %w", err)
	}
	name, password, _ = strings.Cut(secret.Reveal(), ":")
	if members, isJSON := secrets.Members(secret); isJSON {
		name, password = members["username"], members["password"]
	}
	if name == "" || password == "" {
		return "", "", fmt.Errorf("login: %s must be NAME:PASSWORD, or JSON with username and password", s.Login)
	}
	return name, password, nil
}

func (s smtp) remedy(err error) string {
	switch text := err.Error(); {
	case errors.As(err, new(x509.UnknownAuthorityError)):
		return "; name the authority of its certificate in ca"
	case errors.As(err, new(tls.RecordHeaderError)):
		return "; it does not begin with TLS, so write smtp://"
	case strings.Contains(text, "does not support STARTTLS"):
		return "; use a port that does, or set insecure_plaintext for a relay that only this machine can reach"
	case strings.Contains(text, "unencrypted connection"):
		return "; a login needs TLS, so remove insecure_plaintext"
	case strings.Contains(text, "AUTH"):
		return "; correct login"
	case s.Scheme == config.SMTP && s.Port == 465:
		return "; that port usually needs smtps://"
	}
	return ""
}

// Send implements [Post].
func (p *smtpPost) Send(_ context.Context, m *mail.Msg) error {
	err := p.client.Send(m)
	failure, _ := errors.AsType[*mail.SendError](err)
	if m.IsDelivered() {
		return nil
	} else if failure == nil {
		return err
	}
	words, _, _ := strings.Cut(failure.Error(), ", affected ")
	const closing, needsLogin = 421, 530
	code := failure.ErrorCode()
	if code == 0 || code == closing || code == needsLogin || failure.Reason == mail.ErrSMTPMailFrom || failure.Reason == mail.ErrConnCheck {
		return errors.New(words)
	}
	return &refusalError{errors.New(words), code >= 500}
}

// Close implements [Post].
func (p *smtpPost) Close() {
	_ = p.conn.SetDeadline(time.Now().Add(time.Second)) // a server that hangs gets no second wait
	_ = p.client.Close()
	p.hangUp()
}

func (p *smtpPost) hangUp() {
	if p.conn != nil {
		p.forget()
		_ = p.conn.Close()
	}
}
