package webservice_test

import (
	"crypto/rand"
	"io"
	"net/http"
	"strconv"
	"strings"
	"testing"

	"varco/shared/reconcile"
)

const disabling = "      EPI_DISABLE_MODE: disable" + justName

// refusing answers code to the messages that hold word, and accepts the others.
func refusing(word string, code int) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) {
		if body, _ := io.ReadAll(r.Body); strings.Contains(string(body), word) {
			w.WriteHeader(code)
		}
	}
}

func (r received) sequence() int64 {
	number, _ := strconv.ParseInt(r.header.Get("Varco-Sequence"), 10, 64)
	return number
}

// told reports whether one of the requests holds text, with ' for ".
func told(requests []received, text string) bool {
	for _, r := range requests {
		if strings.Contains(r.body, strings.ReplaceAll(text, `'`, `"`)) {
			return true
		}
	}
	return false
}

func TestRecordThatAloneIsRefusedFailsAloneAndKeepsNoLeaverIn(t *testing.T) {
	t.Parallel()
	for _, code := range []int{302, 400, 401, 403, 404, 410} {
		t.Run(strconv.Itoa(code), func(t *testing.T) {
			t.Parallel()
			s := newService(t, disabling, nil)
			s.Change(`INSERT INTO person VALUES (1, 'Anna'), (2, 'Ugo')`)
			s.answer(refusing("Refused", code))
			s.Exec(`UPDATE person SET name = 'Refused' WHERE pers_id = 1`)
			s.Work() // with nobody else to go by, this may be the target's fault
			s.Exec(`UPDATE person SET end_date = '2001-01-01' WHERE pers_id = 2`)
			s.Work()
			if left := s.Work().Targets[0]; left.Down() || left.Failed != 1 || s.Failures()["1"] == "" {
				t.Errorf("left: %+v; failures: %v", left, s.Failures())
			}
			if !told(s.take(), `'subject':'2','state':'disabled'`) {
				t.Error("the leaver was not disabled")
			}
		})
	}
}

func TestServiceThatRefusesEverybodyAlikeIsDownAndCatchesUpUnaided(t *testing.T) {
	t.Parallel()
	for _, code := range []int{400, 403, 404, 410} {
		t.Run(strconv.Itoa(code), func(t *testing.T) {
			t.Parallel()
			s := newService(t, justName, nil)
			s.answer(func(w http.ResponseWriter, _ *http.Request) {
				http.Error(w, "unknown tenant; request 1"+rand.Text(), code)
			})
			for n := range 12 { // one by one, so that the first seem to be at fault
				s.Exec(`INSERT INTO person VALUES ($1, 'Anna')`, n)
				s.Work()
			}
			if left := s.Work().Targets[0]; !left.Down() || left.Failed > 9 || !strings.Contains(left.DownReason, strconv.Itoa(code)) {
				t.Fatalf("left: %+v", left)
			}
			s.answer(nil)
			s.take()
			s.Settle()
			if sent := len(s.take()); sent != 12 {
				t.Errorf("afterwards %d were sent", sent)
			}
		})
	}
}

func TestLeaverDoesNotWaitBehindARunOfBadRecords(t *testing.T) {
	t.Parallel()
	for _, code := range []int{403, 422} {
		s := newService(t, disabling, nil)
		s.Change(`INSERT INTO person SELECT generate_series(1, 50), 'Anna'`)
		s.answer(refusing("Refused", code))
		s.Exec(`UPDATE person SET name = 'Refused' WHERE pers_id <= 12`)
		s.Work()
		s.Exec(`UPDATE person SET name = 'Refused' WHERE pers_id < 50; UPDATE person SET end_date = '2001-01-01' WHERE pers_id = 50`)
		s.Work() // each is one probe
		s.Work()
		if !told(s.take(), `'subject':'50','state':'disabled'`) {
			t.Errorf("%d: the leaver was not disabled", code)
		}
	}
}

func TestRefusedLoginIsNotTriedForEverybody(t *testing.T) {
	t.Parallel()
	s := newService(t, "      WS_CONCURRENCY: 1"+justName, nil)
	s.answer(status(http.StatusUnauthorized))
	s.Exec(`INSERT INTO person SELECT generate_series(1, 50)`)
	if left, requests := s.Work().Targets[0], len(s.take()); !left.Down() || left.Failed > 0 || requests > 6 {
		t.Errorf("after %d requests: %+v", requests, left)
	}
}

func TestLeaverWhoseRecordIsRefusedIsEndedWithTheLastThatWasAccepted(t *testing.T) {
	t.Parallel()
	for _, code := range []int{403, 422, 500, 502} {
		s := newService(t, disabling, nil)
		s.Change(`INSERT INTO person VALUES (1, 'Anna')`)
		s.answer(refusing("Refused", code))
		s.Exec(`UPDATE person SET name = 'Refused'`)
		s.Work()
		s.Exec(`UPDATE person SET end_date = '2001-01-01'`)
		if left := s.Work(); !left.Troubled() || !told(s.take(), `{'subject':'1','state':'disabled','attributes':{'name':'Anna'}}`) {
			t.Errorf("%d: the leaver was not disabled, or the fault does not show: %+v", code, left)
		}
		s.Expect(`SELECT state FROM varco.account`, "disabled")
	}
}

func TestConflictIsRetriedOnlyAfterARequestThatMayBeInProgress(t *testing.T) {
	t.Parallel()
	s := newService(t, justName, nil)
	retry := func(code int) (retrying, failed int) {
		s.answer(status(code))
		s.Exec(`UPDATE varco.delivery SET due_at = now()`)
		left := s.Work().Targets[0]
		return left.Retrying, left.Failed
	}
	s.Exec(`INSERT INTO person VALUES (1, 'Anna')`)
	retry(http.StatusGatewayTimeout)
	if retrying, failed := retry(http.StatusConflict); retrying != 1 || failed != 0 {
		t.Fatalf("%d are retried and %d have failed", retrying, failed)
	}
	retry(http.StatusOK)
	s.Exec(`UPDATE person SET name = 'Ugo'`)
	if retrying, failed := retry(http.StatusConflict); retrying != 0 || failed != 1 {
		t.Errorf("with nothing in progress, %d are retried and %d have failed", retrying, failed)
	}
}

func TestSequenceRisesWithEachMessageAndStaysForARetry(t *testing.T) {
	t.Parallel()
	s := newService(t, "      EPI_DISABLE_MODE: delete"+justName, nil)
	s.answer(status(http.StatusGatewayTimeout))
	last := s.one(`INSERT INTO person VALUES (1, 'Anna')`).sequence()
	s.take()
	if again := s.one(`UPDATE varco.delivery SET due_at = now()`).sequence(); again != last || last == 0 {
		t.Errorf("a retry of %d has the number %d", last, again)
	}
	s.answer(refusing("refused", http.StatusBadRequest))
	for _, sql := range []string{
		`UPDATE person SET name = 'Ugo'`, `UPDATE person SET name = 'refused'`, `UPDATE person SET name = 'Anna'`,
		`DELETE FROM person`, `INSERT INTO person VALUES (1, 'Anna')`,
	} {
		next := s.one(sql).sequence()
		if next <= last {
			t.Errorf("%s: %d follows %d", sql, next, last)
		}
		last = next
	}
}

func TestListIsAnArrayHoweverManyValuesItHas(t *testing.T) {
	t.Parallel()
	s := newService(t, "\n    attributes: [{name: roles, value: '@ROLES@', list: true}, {name: phones, value: '@PHONE@', list: true}]", nil)
	s.sends(`INSERT INTO person VALUES (1, 'Anna', '555', '{a}')`, `{'subject':'1','state':'active','attributes':{'phones':['555'],'roles':['a']}}`)
	s.sends(`UPDATE person SET phone = NULL, roles = '{a,b}'`, `{'subject':'1','state':'active','attributes':{'phones':[],'roles':['a','b']}}`)
}

func TestUnannouncedChangesAreHeldAndShownWithWhatWasLastSent(t *testing.T) {
	t.Parallel()
	s := newService(t, "      EPI_BRAKE_LIMIT: 1"+justName, nil)
	s.Change(`INSERT INTO person VALUES (1, 'Anna'), (2, 'Ugo')`)
	s.take()
	s.Unseen(`UPDATE person SET name = 'Same'`)
	_, err := s.Target.Reconciler.Run(t.Context(), reconcile.Options{})
	s.Must(err)
	s.sends(``, `{'subject':'1','state':'active','attributes':{'name':'Same'}}`)
	s.Expect(`SELECT differences FROM varco.preview`, `[{"kind":"changed","name":"name","old":["Ugo"],"new":["Same"]}]`)
}
