package site_test

import (
	"testing"

	"varco/shared/reconcile"
	"varco/shared/site/sitetest"
)

func TestMoreChangesThanABatchCanRecordAreWorkedOff(t *testing.T) {
	t.Parallel()
	s := sitetest.School{Passwords: true}.Open(t, 2)
	s.Exec(`UPDATE person SET mobile = 'è' WHERE pers_id = 2;
		INSERT INTO varco.change (type, operation, subject, bulk) SELECT 'GROUP', 'update', n % 2 + 1, true FROM generate_series(1, 45000) n`)
	s.Replace("(uid=u1)", "userPassword", "set by hand")
	s.Must(s.Operator().Resync(t.Context(), s.Target, []string{"1"}, true))
	s.Work()
	s.ExpectLogin("(uid=u1)", true)
	s.Expect(`SELECT subject || ' ' || state || ' ' || count(*) FROM varco.delivery WHERE finished_at IS NULL GROUP BY subject, state`, "2 failed 22501")

	s.Change(`UPDATE person SET mobile = '1' WHERE pers_id = 2`)
	s.Expect(`SELECT count(*) FROM varco.delivery WHERE finished_at IS NULL`, "0")
}

func TestFailedSubjectGainsNoDeliveryFromReconcilesOrTheNotifier(t *testing.T) {
	t.Parallel()
	s := sitetest.School{Settings: map[string]string{"EPI_SQL_VIEW": "v_numbers"}, SQL: `
		CREATE VIEW v_numbers AS SELECT pers_id, user_id, cognome, mobile, (end_date + mobile::int) AS end_date FROM person`}.Open(t, 1)
	s.At("2040-03-01 12:00")
	s.Change(`UPDATE person SET mobile = '0', end_date = '2040-03-01'`)
	s.Exec(`UPDATE person SET mobile = 'n/a'`)
	s.Work()
	const deliveries = `SELECT count(*)::text FROM varco.delivery`
	before := sitetest.Query[string](s, deliveries)[0]
	timePasses(s, "3 days")
	for _, day := range []string{"03", "05", "07"} {
		s.At("2040-03-" + day + " 12:00")
		s.Work()
		_, err := s.Target.Reconciler.Run(t.Context(), reconcile.Options{})
		s.Must(err)
		if status, err := s.Ledger.Status(t.Context(), "students"); err != nil || status.Waiting != 1 || !status.Oldest.IsZero() {
			t.Errorf("the old delivery must be waiting, and ring no alarm on its age: %+v, %v", status, err)
		}
		s.Work()
	}
	s.Expect(deliveries, before)

	s.Unseen(`UPDATE person SET mobile = '100'`)
	_, err := s.Target.Reconciler.Run(t.Context(), reconcile.Options{})
	s.Must(err)
	s.Settle()
	s.Expect(`SELECT state FROM varco.delivery ORDER BY change_id DESC LIMIT 1`, "fixed")
}
