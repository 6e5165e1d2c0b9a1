package connector_test

import (
	"strings"
	"testing"

	"varco/shared/catalogue"
	"varco/shared/deliver"
	"varco/shared/reconcile"
	"varco/shared/site"
)

// onEveryKind runs a test with the people u1 to u3 provisioned, on 1 March 2040. They have ten days of grace.
func onEveryKind(t *testing.T, mode, brake string, test func(*testing.T, *world)) {
	t.Helper()
	t.Parallel()
	for name, open := range kinds {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			w := open(t, mode, brake)
			w.At("2040-03-01 12:00")
			w.Enrol(1, 3)
			w.Settle()
			test(t, w)
		})
	}
}

func (w *world) reconcile() reconcile.Result {
	w.T.Helper()
	result, err := w.Target.Reconciler.Run(w.T.Context(), reconcile.Options{})
	w.Must(err)
	return result
}

// expectAtRest fails the test if delivering everybody again writes anything, or a reconcile finds anything to do.
func (w *world) expectAtRest() {
	w.T.Helper()
	w.Settle()
	w.writes()
	w.ResyncAll()
	w.Settle()
	if result, writes := w.reconcile(), w.writes(); writes > 0 || result.Queued > 0 {
		w.T.Fatalf("a second delivery made %d writes, and a reconcile finds %+v", writes, result.Progress)
	}
}

func TestAnAccountFollowsTheRecordsThroughItsLife(t *testing.T) {
	onEveryKind(t, "disable", "200", func(t *testing.T, w *world) {
		if problems := w.Check(t.Context(), w.Targets).Err(); problems != nil {
			t.Errorf("check says %v", problems)
		}
		w.expect("u1", "Rossi, on")
		w.expectGroups("u1", "all")
		w.Change(`UPDATE person SET user_id = 'o''neri', cognome = 'Farà "Jr" \ <b>', end_date = '2040-03-05' WHERE pers_id = 1;
			DELETE FROM person WHERE pers_id = 2; UPDATE membership SET name = 'other' WHERE pers_id = 3`)
		w.Reach("2040-03-11 00:00")
		w.expect("u1", "")
		w.expect("u2", "Rossi, on")
		w.expectGroups("u2", "all")
		w.expectGroups("u3", "other")
		w.Reach("2040-03-16 00:00")
		w.expect("o'neri", `Farà "Jr" \ <b>, off`)
		w.expect("u2", "Rossi, off")
		w.expectGroups("u2", "")
		w.expectAtRest()

		w.Change(`UPDATE person SET end_date = NULL; INSERT INTO person (pers_id, user_id) VALUES (2, 'u2')`)
		w.expect("o'neri", `Farà "Jr" \ <b>, on`)
		w.expect("u2", "Rossi, on")
		w.expectGroups("u2", "all")
		w.expectAtRest()
	})
}

func TestABlockDisablesAndTheBrakeHoldsDeletions(t *testing.T) {
	onEveryKind(t, "delete", "1", func(t *testing.T, w *world) {
		effects, err := w.Operator().Block(t.Context(), "3", "", "stolen")
		if w.Must(err); !effects[0].Done {
			t.Errorf("the block %s", effects[0])
		}
		w.expect("u3", "Rossi, off")
		_, _, err = w.Operator().Unblock(t.Context(), "3", "")
		w.Must(err)
		w.expect("u3", "Rossi, on")

		w.Change(`UPDATE person SET disable_flg = true WHERE pers_id = 1`)
		w.Exec(`UPDATE person SET disable_flg = true, cognome = 'Neri' WHERE pers_id = 2`)
		if held := w.Work().Targets[0].Held; held != 1 {
			t.Fatalf("%d are held", held)
		}
		w.expect("u1", "")
		w.expect("u2", "Neri, on")
		_, err = w.Operator().Approve(t.Context(), w.Target, nil)
		w.Must(err)
		w.expectAtRest()
		w.expect("u2", "")
	})
}

func TestAPlanWritesNothingAndAnOutageFailsNobody(t *testing.T) {
	onEveryKind(t, "disable", "200", func(t *testing.T, w *world) {
		w.writes()
		w.Exec(`UPDATE person SET cognome = 'Neri'`)
		person, err := site.ExplainPerson(t.Context(), w.Targets, "1", site.Inquiry{})
		if w.Must(err); person.Targets[0].Action != deliver.Update || !strings.Contains(person.Targets[0].LDIF, "Neri") || w.writes() > 0 {
			t.Errorf("explain gives %+v", person.Targets[0])
		}
		w.link.Refuse(true)
		w.link.Cut()
		if status := w.Work().Targets[0]; !status.Down() || status.Failed > 0 {
			t.Fatalf("the status is %+v", status)
		}
		w.link.Refuse(false)
		w.Settle()
		w.expect("u3", "Neri, on")
	})
}

func TestAnAccountThatWasMadeJustBeforeACrashIsStillEnded(t *testing.T) {
	onEveryKind(t, "delete", "200", func(_ *testing.T, w *world) {
		w.Enrol(4, 5)
		w.CrashAfterWriting("4", "5")
		w.expect("u4", "Rossi, on")
		w.Change(`DELETE FROM person WHERE pers_id = 4`)
		w.Reach("2040-04-01 00:00")
		w.expect("u4", "")
		w.expect("u5", "Rossi, on")
		w.expectAtRest()
	})
}

func TestWhatIsDoneByHandIsRepairedAdoptedOrListed(t *testing.T) {
	onEveryKind(t, "disable", "200", func(t *testing.T, w *world) {
		if w.edit == nil {
			return
		}
		w.edit("u1")
		w.remove("u2")
		w.plant(4, "u4")
		w.plant(9, "ghost")
		w.Unseen(`INSERT INTO person (pers_id, user_id) VALUES (4, 'u4')`)
		if result := w.reconcile(); result.Drifted != 3 || len(result.OrphanEntries) != 1 {
			t.Fatalf("the reconcile finds %+v", result)
		}
		w.expectAtRest()
		for _, login := range []string{"u1", "u2", "u4"} {
			w.expect(login, "Rossi, on")
		}
		w.expectGroups("u2", "all")
		if got := w.look("ghost"); !strings.HasPrefix(got, "Old") {
			t.Errorf("the orphan is %q", got)
		}
	})
}

func TestALoginThatIsTakenFailsOnePersonAndCanPassToAnother(t *testing.T) {
	onEveryKind(t, "disable", "200", func(t *testing.T, w *world) {
		if w.edit == nil {
			return
		}
		w.Exec(`INSERT INTO person (pers_id, user_id, cognome) VALUES (4, 'u1', 'Neri'), (5, 'u5', 'Bruni')`)
		if w.Work(); len(w.Failures()) != 1 || w.Failures()["4"] == "" {
			t.Fatalf("the failures are %v", w.Failures())
		}
		w.expect("u1", "Rossi, on")
		w.expect("u5", "Bruni, on")
		w.Exec(`UPDATE person SET user_id = 'moved' WHERE pers_id = 1`)
		w.Work()
		w.ResyncAll()
		w.expectAtRest()
		w.expect("u1", "Neri, on")
		w.expect("moved", "Rossi, on")
	})
}

func TestGrantsAndARelinkKeepToOneAccount(t *testing.T) {
	onEveryKind(t, "disable", "200", func(t *testing.T, w *world) {
		if w.groups == nil {
			return
		}
		_, err := w.Catalogue.Add(t.Context(), "test", catalogue.Application{Name: "Lab", URL: "https://lab.example", Categories: []string{"A"}, Target: "students", Group: w.group("lab")})
		w.Must(err)
		effect, err := w.Operator().Grant(t.Context(), "Lab", "u1", "2040-03-31", "thesis")
		if w.Must(err); !effect.Done {
			t.Fatalf("the grant: %s", effect)
		}
		w.Exec(`UPDATE person SET pers_id = 7 WHERE pers_id = 1; UPDATE membership SET pers_id = 7 WHERE pers_id = 1`)
		_, err = w.Operator().Relink(t.Context(), w.Targets, "1", "7")
		w.Must(err)
		w.expectAtRest()
		w.expectGroups("u1", "all lab")
		w.Reach("2040-04-01 00:00")
		w.expect("u1", "Rossi, on")
		w.expectGroups("u1", "all")
	})
}

func TestALeaverIsEndedThoughTheLossOfTheirGroupsIsHeld(t *testing.T) {
	onEveryKind(t, "disable", "200", func(t *testing.T, w *world) {
		if w.groups == nil {
			return
		}
		w.Enrol(4, 11)
		w.Settle()
		w.Unseen(`DELETE FROM membership`)
		w.reconcile()
		w.Work()
		w.Exec(`UPDATE person SET disable_flg = true WHERE pers_id = 1`)
		if held := w.Work().Targets[0].Held; held != 10 {
			t.Errorf("%d are held", held)
		}
		w.expect("u1", "Rossi, off")
		w.expectGroups("u2", "all")
	})
}
