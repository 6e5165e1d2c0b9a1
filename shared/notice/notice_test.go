package notice_test

import (
	"fmt"
	"slices"
	"strings"
	"testing"

	"varco/shared/deliver"
	"varco/shared/ledger"
	"varco/shared/notice"
	"varco/shared/reconcile"
	"varco/shared/sandbox"
	"varco/shared/sandbox/sandboxtest"
	"varco/shared/site/sitetest"
)

func TestMain(m *testing.M) { sandboxtest.Main(m) }

const notices = `    notices:
      - {when: created, to: "@COGNOME@ <@EMAIL@>", subject: "Welcome, @COGNOME@", body: "created @USER_ID@"}
      - {when: ending, days_before: 30, to: "@EMAIL@", subject: Soon, body: "30 days @USER_ID@ @VARCO_LAST_DAY@"}
      - {when: ending, days_before: 7, to: "@EMAIL@", subject: Very soon, body: "7 days @USER_ID@ @VARCO_LAST_DAY@"}
      - {when: disabled, to: "@EMAIL@", subject: Closed, body: "disabled @USER_ID@"}
      - {when: enabled, to: "@EMAIL@", subject: Open, body: "enabled @USER_ID@"}
`

// A school sends all four kinds of notice, from 1 March 2040. Person 7 has the address u7@home.example, unless they have one of their own.
type school struct {
	*sitetest.Site
	server *sandbox.MailServer
	seen   map[string]int
}

func schoolOf(settings map[string]string) sitetest.School {
	return sitetest.School{Settings: settings, Passwords: true, SQL: `ALTER TABLE person ADD address text;
		CREATE OR REPLACE VIEW v_person AS SELECT *, coalesce(address, user_id || '@home.example') AS email FROM person`}
}

func mailOf(server *sandbox.MailServer) string {
	return fmt.Sprintf("mail: {url: %q, ca: %q, login: env:MAIL_LOGIN, from: Utenze d'ateneo <accounts@unidemo.example>}\n", server.URL, server.CAFile)
}

// newSchool has so many people from before it sent any notice.
func newSchool(t *testing.T, people int, settings map[string]string) *school {
	t.Helper()
	t.Parallel()
	c := schoolOf(settings)
	s := &school{Site: c.Open(t, people), server: sandboxtest.MailServer(t, false), seen: map[string]int{}}
	s.At("2040-03-01 12:00")
	s.Setenv("MAIL_LOGIN", s.server.Login)
	s.Configure(c.YAML() + notices + mailOf(s.server))
	return s
}

// expectMail returns the mails that have come since the last call, and fails the test unless they have these bodies, in any order.
func (s *school) expectMail(want ...string) (fresh []sandbox.Mail) {
	s.T.Helper()
	mails, err := s.server.Mails()
	s.Must(err)
	var got []string
	counts := map[string]int{}
	for _, m := range mails {
		id := m.Header.Get("Message-ID")
		if counts[id]++; counts[id] > s.seen[id] {
			fresh, got = append(fresh, m), append(got, m.Body)
		}
	}
	s.seen = counts
	if slices.Sort(got); !slices.Equal(got, slices.Sorted(slices.Values(want))) {
		s.T.Fatalf("at %s the mails are %q, want %q; on record: %+v", s.Clock(), got, want, s.notices())
	}
	return fresh
}

func (s *school) notices(states ...notice.State) []notice.Notice {
	found, err := s.Mail.List(s.T.Context(), notice.Filter{States: states}, ledger.Page{})
	s.Must(err)
	return found
}

func (s *school) reconcile() reconcile.Result {
	result, err := s.Target.Reconciler.Run(s.T.Context(), reconcile.Options{})
	s.Must(err)
	return result
}

func TestAWholeLifeIsToldOnceAtEachStep(t *testing.T) {
	s := newSchool(t, 0, map[string]string{"LDAP_ENTRY_DISABLE_DELAY": "60"})
	s.Enrol(1, 2)
	s.Settle()
	s.expectMail("created u1", "created u2")
	s.ExpectLogin("(uid=u1)", true)

	s.Change(`UPDATE person SET end_date = '2040-04-01' WHERE pers_id = 1`)
	for _, step := range [][]string{
		{"2040-05-01 23:59"}, {"2040-05-02 00:00", "30 days u1 2040-05-31"}, {"2040-05-24 23:59"}, {"2040-05-25 00:00", "7 days u1 2040-05-31"},
		{"2040-05-31 23:59"}, {"2040-06-01 00:00", "disabled u1"},
	} {
		s.Reach(step[0])
		s.ExpectSettled()
		s.expectMail(step[1:]...)
	}
	s.Change(`UPDATE person SET end_date = NULL`)
	s.ExpectSettled()
	s.expectMail("enabled u1")
	if stored := s.Stored() + s.Logged(); strings.Contains(stored, sitetest.Password) || strings.Contains(s.Logged(), "@home.example") {
		t.Error("a password is on record, or an address in the log")
	}
}

func TestOnlyAnAccountThatVarcoMadeAndThatWorksIsWelcomed(t *testing.T) {
	s := newSchool(t, 1, map[string]string{"LDAP_USER_APPEND_INACTIVE": "1"})
	person := func(login string) map[string][]string {
		return map[string][]string{"objectClass": {"inetOrgPerson"}, "uid": {login}, "sn": {"Rossi"}}
	}
	s.Add("cn=adopted,ou=People", person("adopted"))
	s.Add("cn=leaver,ou=People", person("leaver"))
	s.Delete("(uid=u1)")
	s.Exec(`UPDATE person SET cognome = 'Repaired';
		INSERT INTO person (pers_id, user_id, mobile, password, disable_flg) VALUES
			(2, 'adopted', NULL, 'Pw_1xyzw', NULL), (3, 'leaver', NULL, 'Pw_1xyzw', true), (4, 'refused', 'è', 'Pw_1xyzw', NULL), (5, 'twice', 'è', 'Pw_1xyzw', NULL),
			(6, 'nopassword', NULL, NULL, NULL), (7, 'inactive', NULL, 'Pw_1xyzw', true);
		UPDATE person SET address = 'r@home.example' WHERE pers_id = 4`)
	s.Work()
	s.expectMail()

	s.Add("cn=twice,ou=People", person("twice")) // after Varco had meant to make it
	s.Change(`UPDATE person SET mobile = NULL, disable_flg = NULL, password = 'Pw_2xyzw'`)
	s.expectMail("created refused", "created nopassword", "created inactive", "enabled leaver")
	if !s.CanLogIn("(uid=nopassword)", "Pw_2xyzw") {
		t.Error("the account that was welcomed does not work")
	}
}

func TestACrashBetweenAWriteAndItsRecordLosesNoNotice(t *testing.T) {
	s := newSchool(t, 0, map[string]string{"LDAP_ENTRY_DISABLE_MODE": "delete"})
	for _, step := range [][2]string{
		{`INSERT INTO person (pers_id, user_id) VALUES (1, 'u1'), (2, 'u2')`, "created u1"},
		{`DELETE FROM person WHERE pers_id = 1`, "disabled u1"},
		{`INSERT INTO person (pers_id, user_id) VALUES (1, 'u1')`, "created u1"},
	} {
		s.Exec(step[0])
		s.CrashAfterWriting("1")
		s.Exec(`UPDATE person SET address = '' WHERE pers_id = 2`)
		s.Settle()
		s.expectMail(step[1])
	}
}

func TestAWarningIsDroppedIfTheEndHasMoved(t *testing.T) {
	s := newSchool(t, 3, nil)
	s.server.Stop()
	s.Exec(`UPDATE person SET end_date = '2040-03-05'`)
	s.Work()
	s.Exec(`UPDATE person SET end_date = NULL WHERE pers_id = 1`)
	s.Work()
	s.Exec(`UPDATE person SET end_date = '2040-03-20' WHERE pers_id = 2`) // which no worker has seen when the server is back
	s.Must(s.server.Start(t.Context()))
	s.Must(s.Mail.Reclaim(t.Context(), []string{"students"}))
	_, err := s.Mail.Send(t.Context(), []string{"students"})
	s.Must(err)
	s.expectMail("7 days u3 2040-03-05")
	s.Settle()
	s.expectMail("30 days u2 2040-03-20")
	s.Expect(`SELECT reason FROM varco.notice WHERE state = 'dropped'`, "the end has moved the end has moved")
}

func TestWhatIsNoLongerTrueIsNotSentLate(t *testing.T) {
	s := newSchool(t, 2, nil)
	s.Settle()
	s.server.Stop()
	s.Enrol(3, 4)
	s.Exec(`UPDATE person SET disable_flg = true WHERE pers_id = 1; UPDATE person SET end_date = '2040-03-02' WHERE pers_id = 2`)
	s.Work()
	_, err := s.Operator().Block(t.Context(), "4", "", "stolen")
	s.Must(err)
	s.Exec(`UPDATE person SET disable_flg = pers_id = 3`)
	s.At("2040-03-03 00:00")
	s.Must(s.server.Start(t.Context()))
	s.Settle()
	s.expectMail("enabled u1", "disabled u2", "disabled u3")
	_, _, err = s.Operator().Unblock(t.Context(), "4", "")
	s.Must(err)
	s.Settle()
	s.expectMail("created u4")
}

func TestSomebodyWhoHasLeftTheViewIsWarnedAtTheAddressThatTheyHad(t *testing.T) {
	s := newSchool(t, 2, map[string]string{"LDAP_ENTRY_DISABLE_DELAY": "10", "LDAP_ENTRY_DISABLE_MODE": "delete"})
	s.Settle() // the new notices have everybody looked at
	s.Change(`DELETE FROM person WHERE pers_id = 1`)
	s.expectMail("30 days u1 2040-03-11")
	s.Reach("2040-03-12 00:00")
	if mails := s.expectMail("disabled u1"); mails[0].To != "u1@home.example" {
		t.Errorf("it went to %s", mails[0].To)
	}
	s.Expect(`SELECT notes FROM varco.account WHERE subject = '1'`, "NULL")
}

func TestAHeldRemovalAndABlockSendNothing(t *testing.T) {
	s := newSchool(t, 3, map[string]string{"EPI_BRAKE_LIMIT": "1"})
	s.Settle()
	_, err := s.Operator().Block(t.Context(), "3", "", "stolen")
	s.Must(err)
	_, _, err = s.Operator().Unblock(t.Context(), "3", "")
	s.Must(err)
	s.Change(`UPDATE person SET disable_flg = true WHERE pers_id = 1`)
	s.Exec(`UPDATE person SET disable_flg = true WHERE pers_id = 2`)
	s.Work()
	s.expectMail("disabled u1")
}

func TestAFirstLoadSendsNoMoreThanTheLimitUnasked(t *testing.T) {
	s := newSchool(t, 0, map[string]string{"EPI_BRAKE_LIMIT": "3"})
	s.Unseen(`INSERT INTO person (pers_id, user_id) SELECT n, 'bulk' || n FROM generate_series(1, 50) n`)
	s.ResyncAll()
	if status := s.Work(); status.Mail.Held != 47 || !status.Troubled() {
		t.Fatalf("the status is %+v", status.Mail)
	}
	s.Enrol(51, 52)
	s.At("2040-03-01 13:00")
	s.Work()
	s.At("2040-03-05 12:00")
	s.Work()
	s.Expect(`SELECT count(*) FROM varco.notice WHERE state = 'sent'`, "5")

	held := s.notices(notice.Held)
	approved, err := s.Mail.Approve(t.Context(), "test", held[:45])
	s.Must(err)
	dropped, err := s.Mail.Drop(t.Context(), "test", held[45:])
	s.Must(err)
	s.Settle()
	if mails, _ := s.server.Mails(); approved != 45 || dropped != 2 || len(mails) != 50 {
		t.Errorf("%d approved and %d dropped, and %d mails", approved, dropped, len(mails))
	}
}

func TestABrokenViewWarnsNoMoreThanTheLimit(t *testing.T) {
	s := newSchool(t, 5, map[string]string{"EPI_BRAKE_LIMIT": "2"})
	s.Settle()
	s.Unseen(`UPDATE person SET end_date = '2040-03-05'`)
	s.reconcile()
	s.Work()
	s.Unseen(`UPDATE person SET end_date = NULL`)
	s.reconcile()
	s.Work()
	s.Settle()
	s.Expect(`SELECT state FROM varco.notice ORDER BY state`, "dropped dropped dropped sent sent")
	if result := s.reconcile(); result.Unrecorded+result.Drifted > 0 {
		t.Errorf("a further reconcile finds %+v", result)
	}
}

func TestARowThatCannotBeReadDoesNotKeepTheNotifierBusy(t *testing.T) {
	s := newSchool(t, 1, nil)
	s.Change(`UPDATE person SET end_date = '2040-04-30'`)
	s.Unseen(`INSERT INTO person (pers_id, user_id) VALUES (1, 'double')`)
	s.At("2040-04-05 12:00")
	for range 3 {
		s.Work()
	}
	s.Expect(`SELECT count(*) FROM varco.change WHERE type = 'NOTICE'`, "1")
	s.expectMail()
	s.Change(`DELETE FROM person WHERE user_id = 'double'`)
	s.expectMail("30 days u1 2040-04-30")
}

func TestAPlanForeseesWhatExplainThenShows(t *testing.T) {
	s := newSchool(t, 0, nil)
	s.Exec(`INSERT INTO person (pers_id, user_id, end_date) VALUES (1, 'u1', '2040-03-20')`)
	var foreseen, sent []string
	s.Must(s.Target.Sweep(t.Context(), []string{"1"}, s.Clock(), func(jobs []*deliver.Job) error {
		for _, l := range s.Target.Foresee(jobs[0]) {
			foreseen = append(foreseen, l.To+" "+l.Body)
		}
		return nil
	}))
	s.Expect(`SELECT count(*) FROM varco.notice`, "0")
	s.Settle()
	explanation, err := s.Target.Explain(t.Context(), "1")
	s.Must(err)
	for _, n := range explanation.Notices {
		if n.State == notice.Sent {
			sent = append(sent, n.To+" "+n.Body)
		}
	}
	if len(sent) != 2 || !slices.Equal(foreseen, sent) {
		t.Errorf("foreseen %q, sent %q", foreseen, sent)
	}
}

func TestANoticeThatWaitsFollowsThePersonAndTheSettings(t *testing.T) {
	s := newSchool(t, 0, map[string]string{"EPI_BRAKE_LIMIT": "2"})
	s.server.Stop()
	for n := 1; n <= 3; n++ { // each in a transaction of its own
		s.Enrol(n, n)
	}
	if status := s.Work(); status.Mail.Held != 1 {
		t.Fatalf("the status is %+v", status.Mail)
	}
	s.Exec(`UPDATE person SET user_id = 'new1', address = 'new@home.example' WHERE pers_id = 1; UPDATE person SET disable_flg = true, address = '' WHERE pers_id = 2`)
	s.Exec(`UPDATE person SET address = NULL WHERE pers_id = 2`)
	s.Must(s.server.Start(t.Context()))
	s.At("2040-03-01 13:00")
	s.Work()
	if mails := s.expectMail("created new1", "disabled u2"); !slices.ContainsFunc(mails, func(m sandbox.Mail) bool { return m.To == "new@home.example" }) {
		t.Errorf("the mails are %+v", mails)
	}

	s.Configure(schoolOf(nil).YAML() + strings.Replace(notices, "created @", "welcome @", 1) + mailOf(s.server))
	_, err := s.Mail.Approve(t.Context(), "test", s.notices(notice.Held))
	s.Must(err)
	s.Change(`UPDATE person SET disable_flg = NULL`)
	s.expectMail("welcome u2", "enabled u2", "welcome u3")
}

func TestAnEntryThatIsLockedByHandIsNotSaidToWork(t *testing.T) {
	s := newSchool(t, 0, nil)
	s.Change(`INSERT INTO person (pers_id, user_id, password) VALUES (1, 'u1', NULL)`)
	s.Replace("(uid=u1)", "pwdAccountLockedTime", "000001010000Z")
	s.Change(`UPDATE person SET password = 'Pw_1xyzw'`)
	s.expectMail()
	s.Replace("(uid=u1)", "pwdAccountLockedTime")
	s.ResyncAll()
	s.Settle()
	s.expectMail("created u1")
}

func TestAnEmptyViewWarnsNobodyAndWrongEndsOnlyAsManyAsTheBrakeLetsChange(t *testing.T) {
	s := newSchool(t, 12, map[string]string{"LDAP_ENTRY_DISABLE_DELAY": "10", "EPI_BRAKE_CHANGES": "2"})
	s.Settle()
	s.Exec(`CREATE OR REPLACE VIEW v_person AS SELECT *, user_id || '@home.example' AS email FROM person WHERE false`)
	s.ResyncAll()
	s.Work()
	s.Expect(`SELECT count(*) FROM varco.notice`, "0")

	s.Exec(`CREATE OR REPLACE VIEW v_person AS SELECT *, user_id || '@home.example' AS email FROM person`)
	s.ResyncAll()
	s.Settle()
	s.Unseen(`UPDATE person SET end_date = '2040-03-05'`)
	s.reconcile()
	s.Work()
	s.Expect(`SELECT count(*) FROM varco.notice WHERE state = 'sent'`, "2")
}
