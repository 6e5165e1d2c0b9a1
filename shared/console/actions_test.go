package console_test

import (
	"net/http"
	"strings"
	"testing"

	"varco/infra/examples"
	"varco/shared/console"
	"varco/shared/reconcile"
)

// troubled returns a desk where subject 4 has failed and the removals of 2 and 3 are held.
func troubled(t *testing.T) *desk {
	t.Helper()
	d := newDesk(t, 0)
	d.limitRemovals("1")
	for i, login := range []string{"ada", "bice", "ciro"} {
		d.register(i+1, login, login, "Neri", login+"@unidemo.example")
	}
	d.register(4, "nico", "Niccolò", "Neri", "niccolò@unidemo.example")
	d.Work()
	d.Exec("UPDATE p18_user SET disable_flg = 1 WHERE pers_id = 1")
	d.Work()
	d.Exec("UPDATE p18_user SET disable_flg = 1 WHERE pers_id IN (2, 3)")
	d.Work()
	return d
}

func TestActionsTakeEffectAndAreRecordedWithTheirOperator(t *testing.T) {
	t.Parallel()
	d := troubled(t)
	d.get("/").expect(http.StatusOK, "1 record has failed on students", "2 removals wait for a decision")
	d.get("/held").expect(http.StatusOK, "2 accounts would be disabled (bice, ciro)", "bice Neri", "ciro Neri", "more than 1 removals")
	d.get("/person?subject=2").expect(http.StatusOK, "bice Neri can still log in to students: DISABLE_FLG is set in the records, but the brake holds")

	d.act("approve", "back=/held").expect(http.StatusOK, "Nobody was selected", "2 accounts")
	d.act("approve-all", "seen=1").expect(http.StatusConflict, "2 people are held now")
	d.act("reject", "subject=2").expect(http.StatusOK, "1 removal rejected")
	d.act("approve-all", "seen=1&back=/held").expect(http.StatusOK, "1 removal approved", "The brake holds nothing")
	d.Unseen("UPDATE p01_anaper SET email_ate = 'nico@unidemo.example' WHERE pers_id = 4")
	d.act("retry-all", "back=/failures").expect(http.StatusOK, "1 person is queued")
	d.Settle()
	for login, want := range map[string]bool{"bice": true, "ciro": false, "nico": true} {
		if got := d.CanLogIn("(uid="+login+")", examples.SamplePassword); got != want {
			t.Errorf("%s can log in: %t", login, got)
		}
	}
	d.get("/person?subject=2").expect(http.StatusOK, "but an operator rejected the removal")

	d.act("pause", "").expect(http.StatusOK, "students is paused, and its changes are queueing")
	d.act("resync", "subject=4")
	d.act("resync-password", "subject=4")
	d.act("resume", "").expect(http.StatusOK, "Nothing needs attention")
	const want = "desk reject 2; desk approve 3; desk replay 4; desk pause; desk resync 4; desk resync with passwords 4; desk resume"
	if got := d.audited(); got != want {
		t.Errorf("recorded %q, want %q", got, want)
	}
	if page := d.get("/audit").expect(http.StatusOK, "desk approve on students: 3"); strings.Contains(page.text(), "is resumed") {
		t.Error("a notice was shown twice")
	}
}

func TestHeldPageSumsUpThenNamesPeopleWithOldAndNewValues(t *testing.T) {
	t.Parallel()
	d := newDesk(t, 0)
	d.limitRemovals("1")
	for i, login := range []string{"ada", "bice", "ciro"} {
		d.register(i+1, login, login, "Neri", login+"@unidemo.example")
	}
	d.Settle()
	d.Unseen("UPDATE p01_anaper SET cognome = '<b>Verdi'; UPDATE p18_user SET password = 'Masked-0000'")
	_, err := d.Target.Reconciler.Run(t.Context(), reconcile.Options{})
	d.Must(err)
	d.Work()
	d.get("/").expect(http.StatusOK, "2 changes wait for a decision")
	page := d.get("/held").expect(http.StatusOK, "2 passwords would change (bice, ciro); no source change asked for it", "bice <b>Verdi", `sn: "Neri" → "<b>Verdi"`)
	if strings.Contains(page.body, "Masked-0000") || strings.Contains(page.body, "<b>Verdi") {
		t.Errorf("the page has a password, or a name as markup:\n%s", page.body)
	}
	d.get("/person?subject=2").expect(http.StatusOK, "the brake holds the change for a decision")
	d.act("approve", "subject=2").expect(http.StatusOK, "1 change approved")
	d.Work()
	if !d.CanLogIn("(uid=bice)", "Masked-0000") || !d.CanLogIn("(uid=ciro)", examples.SamplePassword) {
		t.Error("the approval did not reach bice, or it reached ciro")
	}
}

func TestAReadOnlyConsoleShowsAndTakesNoAction(t *testing.T) {
	t.Parallel()
	d := troubled(t)
	pages := []string{"/", "/failures", "/held", "/person?subject=2", "/person?subject=4"}
	for _, readOnly := range []bool{false, true} {
		d.open(console.Options{ReadOnly: readOnly})
		for _, path := range pages {
			if buttons := d.get(path).expect(http.StatusOK).all(`name="action" value="(.*?)"`); (len(buttons) == 0) != readOnly {
				t.Errorf("read-only %t: %s has the buttons %v", readOnly, path, buttons)
			}
		}
	}
	for _, action := range []string{"retry", "retry-all", "resync", "resync-password", "approve", "approve-all", "reject", "reject-all", "pause", "resume"} {
		d.act(action, "subject=2&seen=2").expect(http.StatusForbidden, "--read-only")
	}
	if done := d.audited(); done != "" {
		t.Errorf("done: %s", done)
	}
}

func TestOverviewShowsTheFindings(t *testing.T) {
	t.Parallel()
	d := newDesk(t, 1)
	d.get("/").expect(http.StatusOK, "Nothing needs attention")
	d.Exec(`ALTER TABLE p18_user DISABLE TRIGGER USER; ALTER VIEW v_epi_replica_utente_ldap RENAME TO gone`)
	d.get("/").expect(http.StatusOK, "2 things need attention", "the triggers on p18_user are missing", "students: its view cannot be used")
}
