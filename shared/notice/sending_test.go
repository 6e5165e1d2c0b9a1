package notice_test

import (
	"context"
	"encoding/json"
	"net"
	"net/http"
	"net/mail"
	"strings"
	"sync"
	"testing"

	"github.com/aws/aws-sdk-go-v2/aws"
	"github.com/aws/aws-sdk-go-v2/service/sesv2"

	"varco/shared/notice"
	"varco/shared/sandbox"
	"varco/shared/sandbox/sandboxtest"
	"varco/shared/site"
)

func (s *school) expectOutage(words string) {
	s.T.Helper()
	if found := s.Work().Findings; len(found) != 1 || found[0].Kind != site.FoundMail || !strings.Contains(found[0].Cause, words) {
		s.T.Fatalf("the findings are %v, want one with %q", found, words)
	}
}

func TestPeoplesTextStaysText(t *testing.T) {
	s := newSchool(t, 0, nil)
	name := "Farà\r\nBcc: thief@evil.example\r\n\r\n, \"x\" <thief@evil.example> @EMAIL@"
	s.Exec(`INSERT INTO person (pers_id, user_id, cognome) VALUES (1, 'u1', $1)`, name)
	s.Settle()
	m := s.expectMail("created u1")[0]
	oneLine := strings.Join(strings.Fields(name), " ")
	to, err := mail.ParseAddress(m.Header.Get("To"))
	if err != nil || to.Name != oneLine || m.Subject != "Welcome, "+oneLine || m.Header.Get("X-RcptTo") != "u1@home.example" || m.Header.Get("Bcc") != "" {
		t.Errorf("the headers are %v; %v", m.Header, err)
	}
	if m.Header.Get("Auto-Submitted") != "auto-generated" || !strings.HasSuffix(m.Header.Get("Message-ID"), "@unidemo.example>") {
		t.Errorf("the headers are %v", m.Header)
	}
}

func TestAnAddressThatIsRefusedFailsAloneAndIsRetriedWhenCorrected(t *testing.T) {
	s := newSchool(t, 0, nil)
	s.Exec(`INSERT INTO person (pers_id, user_id, address) VALUES (1, 'u1', 'refused@home.example'), (2, 'u2', NULL), (3, 'u3', 'later@home.example'),
		(4, 'u4', 'a@home.example, b@home.example'), (5, 'u5', E'a@home.example\r\nRCPT TO:<b@home.example>'), (6, 'u6', ''), (7, 'u7', NULL)`)
	status := s.Work()
	if want := (notice.Status{Waiting: 1, Retrying: 1, Failed: 3}); *status.Mail != want || len(status.Findings) > 0 || !status.Troubled() {
		t.Fatalf("the status is %+v, with %v", status.Mail, status.Findings)
	}
	s.expectMail("created u2", "created u7")
	s.Expect(`SELECT reason LIKE '%550%no such mailbox%' FROM varco.notice WHERE subject = '1'`, "true")

	s.Exec(`UPDATE person SET address = NULL WHERE pers_id IN (1, 4, 6)`)
	if queued, err := s.Mail.Retry(t.Context(), "test", s.notices(notice.Failed, notice.Dropped)); err != nil || queued != 3 {
		t.Fatalf("%d were queued, %v", queued, err)
	}
	s.Work()
	s.expectMail("created u1", "created u3", "created u4", "created u6")
}

func TestAServerThatCannotBeUsedDelaysNoAccountAndLosesNoNotice(t *testing.T) {
	s := newSchool(t, 0, nil)
	settings := schoolOf(nil).YAML() + notices
	s.server.Stop()
	s.Enrol(1, 2)
	s.expectOutage("connection refused")
	s.ExpectLogin("(uid=u2)", true)
	s.Must(s.server.Start(t.Context()))

	s.Setenv("MAIL_LOGIN", `{"username": "varco", "password": "Sbagliata"}`)
	s.expectOutage("correct login")
	if problems := s.Check(t.Context(), s.Targets).Err(); problems == nil || !strings.Contains(problems.Error(), "correct login") {
		t.Errorf("check says %v", problems)
	}
	s.Setenv("MAIL_LOGIN", s.server.Login)
	s.Configure(settings + strings.Replace(mailOf(s.server), s.server.CAFile, "ca.pem", 1))
	s.expectOutage("certificate")

	plain, err := sandbox.StartMailbox()
	s.Must(err)
	defer plain.Close()
	s.Configure(settings + strings.Replace(mailOf(s.server), s.server.URL, plain.URL, 1))
	s.expectOutage("does not support STARTTLS")
	s.Configure(schoolOf(nil).YAML())
	s.expectOutage("no mail: section")

	s.Configure(settings + mailOf(s.server))
	s.Settle()
	s.expectMail("created u1", "created u2")
	if len(plain.Mails()) > 0 || strings.Contains(s.Stored()+s.Logged(), "Sbagliata") {
		t.Error("a mail went in clear, or the password is on record")
	}
}

func TestAServerThatHangsDelaysNoAccountAndNoStop(t *testing.T) {
	s := newSchool(t, 0, nil)
	silent, err := net.Listen("tcp", "127.0.0.1:0")
	s.Must(err)
	defer silent.Close()
	s.Configure(schoolOf(nil).YAML() + notices + strings.Replace(mailOf(s.server), s.server.URL, "smtp://"+silent.Addr().String(), 1))
	s.Serve()
	s.Enrol(1, 1)
	waiting, err := silent.Accept()
	s.Must(err)
	t.Cleanup(func() { _ = waiting.Close() })
	s.Enrol(2, 2)
	s.Await(`SELECT count(*) = 2 FROM varco.notice`)
	s.ExpectLogin("(uid=u2)", true)
}

func TestAMailWhoseAnswerIsLostIsRepeatedWithTheSameMessageID(t *testing.T) {
	s := newSchool(t, 0, nil)
	s.Exec(`INSERT INTO person (pers_id, user_id, address) VALUES (1, 'u1', 'cut@home.example')`)
	s.Work()
	s.Settle()
	if mails := s.expectMail("created u1", "created u1"); mails[0].Header.Get("Message-ID") != mails[1].Header.Get("Message-ID") {
		t.Errorf("the two are %v and %v", mails[0].Header, mails[1].Header)
	}
}

func TestProcessesSideBySideSendEachNoticeOnceAndNoneForAPausedTarget(t *testing.T) {
	s := newSchool(t, 0, nil)
	s.server.Stop()
	s.Enrol(1, 60)
	s.Work()
	s.Must(s.server.Start(t.Context()))
	s.Must(s.Operator().SetPaused(t.Context(), s.Target, true))
	s.Work()
	s.expectMail()
	s.Must(s.Operator().SetPaused(t.Context(), s.Target, false))
	var senders sync.WaitGroup
	for range 3 {
		other := s.Another()
		senders.Go(func() {
			if _, err := other.Mail.Send(t.Context(), []string{"students"}); err != nil {
				t.Error(err)
			}
		})
	}
	senders.Wait()
	if mails, err := s.server.Mails(); err != nil || len(mails) != 60 {
		t.Errorf("%d mails, %v", len(mails), err)
	}
}

func TestNoticesThatNothingSendsAreAFinding(t *testing.T) {
	s := newSchool(t, 0, nil)
	s.Enrol(1, 1)
	s.Dispatch()
	_, err := s.Target.Deliver(t.Context(), []string{"1"})
	s.Must(err)
	s.Exec(`UPDATE varco.notice SET due_at = now() - interval '11 minutes'`)
	if status, err := s.Status(t.Context(), s.Targets); err != nil || len(status.Findings) != 1 || status.Findings[0].Kind != site.FoundOverdue {
		t.Errorf("the findings are %v, %v", status.Findings, err)
	}
}

func TestTLSFromTheStart(t *testing.T) {
	s := newSchool(t, 0, nil)
	s.server = sandboxtest.MailServer(t, true)
	s.Setenv("MAIL_LOGIN", s.server.Login)
	s.Configure(schoolOf(nil).YAML() + notices + mailOf(s.server))
	s.Enrol(1, 1)
	s.Settle()
	s.expectMail("created u1")
}

func TestSESWaitsForItsSenderToBeVerified(t *testing.T) {
	s := newSchool(t, 0, nil)
	endpoint := sandboxtest.AWS(t).Endpoint
	s.Configure(schoolOf(nil).YAML() + notices + `mail: {url: "ses:", from: Utenze <accounts@unidemo.example>}`)
	s.Mail.Transport.(*notice.SES).Load = func(context.Context) (aws.Config, error) { return sandbox.AWSConfig(endpoint), nil }
	s.Enrol(1, 1)
	s.expectOutage("verify the sender")

	_, err := sesv2.NewFromConfig(sandbox.AWSConfig(endpoint)).CreateEmailIdentity(t.Context(), &sesv2.CreateEmailIdentityInput{EmailIdentity: new("accounts@unidemo.example")})
	s.Must(err)
	s.Settle()
	response, err := http.Get(endpoint + "/_ministack/ses/messages")
	s.Must(err)
	defer response.Body.Close()
	var sent json.RawMessage
	s.Must(json.NewDecoder(response.Body).Decode(&sent))
	if !strings.Contains(string(sent), "u1@home.example") || !strings.Contains(string(sent), "created u1") {
		t.Errorf("SES has %s", sent)
	}
}

func TestAMailThatEndsTheConnectionHoldsUpNoOtherAndIsNotRepeatedForEver(t *testing.T) {
	s := newSchool(t, 0, nil)
	s.Exec(`INSERT INTO person (pers_id, user_id, address) VALUES (1, 'u1', 'poison@home.example'), (2, 'u2', 'closing@home.example'), (3, 'u3', NULL)`)
	for range 3 { // each run makes all of them due
		s.Work()
	}
	s.Expect(`SELECT state FROM varco.notice WHERE subject = '3'`, "sent")
	for range 4 {
		s.Work()
	}
	s.expectMail("created u1", "created u1", "created u1", "created u3")
	s.Expect(`SELECT state FROM varco.notice ORDER BY subject`, "failed pending sent")
	if strings.Contains(s.Logged(), "@home.example") {
		t.Error("an address is in the log")
	}
}

func TestAServerThatWillNotRelayFailsNoNotice(t *testing.T) {
	s := newSchool(t, 0, nil)
	s.Exec(`INSERT INTO person (pers_id, user_id, address) VALUES (1, 'u1', 'relay@home.example')`)
	s.expectOutage("Relay access denied")
	s.Settle()
	s.expectMail("created u1")
}

func TestHeadersAreFitForAnyReader(t *testing.T) {
	s := newSchool(t, 0, nil)
	s.Exec(`INSERT INTO person (pers_id, user_id, cognome, address) VALUES (1, 'u1', '=?utf-8?q?a=0D=0A?= ' || repeat('ab ', 99), 'a@università.example')`)
	s.Settle()
	if m := s.expectMail("created u1")[0]; m.To != "a@xn--universit-y1a.example" || !strings.HasPrefix(m.Subject, "Welcome, = ?utf") || len([]rune(m.Subject)) != 200 {
		t.Errorf("the mail is %+v", m)
	}
}
