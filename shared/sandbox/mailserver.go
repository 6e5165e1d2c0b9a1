package sandbox

import (
	"bytes"
	"context"
	"crypto/rand"
	"crypto/tls"
	_ "embed"
	"errors"
	"io"
	"mime"
	"mime/quotedprintable"
	"net"
	"net/mail"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"sync"

	"github.com/emersion/go-smtp"
)

// A Mail is a message as its reader sees it.
type Mail struct {
	Header        mail.Header
	To            string // the address alone
	Subject, Body string
}

// ParseMail reads a plain-text message.
func ParseMail(raw []byte) (Mail, error) {
	message, err := mail.ReadMessage(bytes.NewReader(raw))
	if err != nil {
		return Mail{}, err
	}
	to, err := mail.ParseAddress(message.Header.Get("To"))
	if err != nil {
		return Mail{}, err
	}
	if strings.EqualFold(message.Header.Get("Content-Transfer-Encoding"), "quoted-printable") {
		message.Body = quotedprintable.NewReader(message.Body)
	}
	subject, subjectErr := new(mime.WordDecoder).DecodeHeader(message.Header.Get("Subject"))
	body, err := io.ReadAll(message.Body)
	text := strings.TrimSpace(strings.ReplaceAll(string(body), "\r\n", "\n"))
	return Mail{message.Header, to.Address, subject, text}, errors.Join(subjectErr, err)
}

//go:embed aiosmtpd.py
var aiosmtpd string

// A MailServer is a private aiosmtpd, which wants TLS and a login. See aiosmtpd.py for the faults that it can play.
type MailServer struct {
	*server
	URL, CAFile string
	Login       string // NAME:PASSWORD
}

// StartMailServer starts one that takes STARTTLS or, if implicitTLS is set, TLS from the start.
func StartMailServer(ctx context.Context, implicitTLS bool) (_ *MailServer, err error) {
	python, ok := findProgram("smtp-python", ToolFolder())
	if !ok {
		return nil, &NotInstalledError{Program: "aiosmtpd", Package: "aiosmtpd with pip", Part: "test"}
	}
	s, err := newServer("aiosmtpd")
	if err != nil {
		return nil, err
	}
	password, mode, scheme := rand.Text(), "starttls", "smtp://"
	if implicitTLS {
		mode, scheme = "tls", "smtps://"
	}
	m := &MailServer{server: s, CAFile: s.path(caFile), Login: "varco:" + password}
	defer closeOnError(&err, m.Close)
	_, roots, err := s.writeCertificate()
	if err := errors.Join(err, s.write("server.py", aiosmtpd)); err != nil {
		return nil, err
	}
	s.command = func() *exec.Cmd { return exec.Command(python, "server.py", portOf(s.address), mode, password) }
	s.probe = func(context.Context) error {
		dial := smtp.DialStartTLS
		if implicitTLS {
			dial = smtp.DialTLS
		}
		client, err := dial(s.address, &tls.Config{RootCAs: roots})
		if err != nil {
			return err
		}
		defer client.Close()
		return client.Noop()
	}
	if err := s.startOnFreePort(ctx); err != nil {
		return nil, err
	}
	m.URL = scheme + s.address
	return m, nil
}

// Mails returns all that it has taken, in no order.
func (m *MailServer) Mails() (mails []Mail, _ error) {
	paths, _ := filepath.Glob(m.path("mail/new/*"))
	for _, path := range paths {
		raw, err := os.ReadFile(path)
		if err != nil {
			return nil, err
		}
		one, err := ParseMail(raw)
		if err != nil {
			return nil, err
		}
		mails = append(mails, one)
	}
	return mails, nil
}

// A Mailbox is a mail server inside this process, with no TLS and no login, for the demo. It passes nothing on.
type Mailbox struct {
	URL string

	server *smtp.Server
	mu     sync.Mutex
	mails  []Mail
}

// StartMailbox returns one that listens on loopback.
func StartMailbox() (*Mailbox, error) {
	listener, err := net.Listen("tcp", net.JoinHostPort(loopback, "0"))
	if err != nil {
		return nil, err
	}
	m := &Mailbox{URL: "smtp://" + listener.Addr().String()}
	m.server = smtp.NewServer(smtp.BackendFunc(func(*smtp.Conn) (smtp.Session, error) { return mailboxSession{m}, nil }))
	go func() { _ = m.server.Serve(listener) }() // until Close
	return m, nil
}

// Mails returns all that it has taken, oldest first.
func (m *Mailbox) Mails() []Mail {
	m.mu.Lock()
	defer m.mu.Unlock()
	return m.mails[:len(m.mails):len(m.mails)]
}

// Close stops it.
func (m *Mailbox) Close() error { return m.server.Close() }

type mailboxSession struct{ *Mailbox }

func (mailboxSession) Reset()                               {}
func (mailboxSession) Logout() error                        { return nil }
func (mailboxSession) Mail(string, *smtp.MailOptions) error { return nil }
func (mailboxSession) Rcpt(string, *smtp.RcptOptions) error { return nil }

func (s mailboxSession) Data(r io.Reader) error {
	raw, err := io.ReadAll(r)
	if err != nil {
		return err
	}
	one, err := ParseMail(raw)
	s.mu.Lock()
	defer s.mu.Unlock()
	if err == nil {
		s.mails = append(s.mails, one)
	}
	return err
}
