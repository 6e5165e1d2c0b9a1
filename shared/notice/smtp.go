package notice

import (
	"context"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"
	"net"
	"regexp"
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
	// forget keeps the end of the context from closing it, and admitted the end of answerTime.
	forget, admitted func() bool
}

// Open implements [Transport].
func (s smtp) Open(ctx context.Context) (Post, error) {
	p := &smtpPost{}
	options, err := s.options(ctx, p)
	if err != nil {
		return nil, err
	}
	brief, cancel := context.WithTimeout(ctx, answerTime)
	defer cancel()
	if p.client, err = mail.NewClient(s.Host, options...); err == nil {
		err = p.client.DialWithContext(brief)
	}
	if p.conn != nil && !p.admitted() {
		err = fmt.Errorf("no answer in %s", answerTime)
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
		hangUp := func() { _ = p.conn.Close() }
		p.forget, p.admitted = context.AfterFunc(ctx, hangUp), time.AfterFunc(answerTime, hangUp).Stop
		if s.Scheme == config.SMTPS {
			return tls.Client(p.conn, secure), nil
		}
		return p.conn, nil
	}
	options := []mail.Option{mail.WithPort(s.Port), mail.WithTimeout(scanTime), mail.WithTLSConfig(secure), mail.WithDialContextFunc(dial), mail.WithoutNoop()}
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
	switch code, err := failure.ErrorCode(), errors.New(words); {
	case code == needsLogin, failure.Reason == mail.ErrSMTPMailFrom, failure.Reason == mail.ErrConnCheck:
		return err
	case code == 0 && failure.Reason == mail.ErrSMTPDataClose:
		return &refusalError{fmt.Errorf("%w; it may have arrived", err), fewCopies, true}
	case code == 0, code == closing, ofTheSender.MatchString(words):
		return &refusalError{err, fourDays, true}
	case code >= 500:
		return &refusalError{error: err, attempts: once}
	default:
		return &refusalError{error: err, attempts: fourDays}
	}
}

// ofTheSender finds the refusals that are about us. Postfix gives them only when it is told a recipient.
var ofTheSender = regexp.MustCompile(`(?i)\b(sender address|relay(ing)? |not verified|authentication required|client host)`)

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
