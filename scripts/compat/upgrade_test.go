//go:build compat

package compat

import (
	"testing"
	"time"
)

func TestAnUpgradedSiteCarriesOnWithNoNeedlessWrite(t *testing.T) {
	forEachEngine(t, func(e engine) {
		e.upgrade()
		e.varco(fine, "check")
		e.carryOn()
	})
}

func TestAReleaseKeepsWorkingBetweenMigrateAndDeploy(t *testing.T) {
	forEachEngine(t, func(e engine) {
		e.migrate(current)
		e.carryOn()
		e.deployed = current
		e.findNothingToWrite()
	})
}

// An engine is a site with one of the two ways of doing its work.
type engine struct {
	*site
	onAWS bool // the functions; otherwise varco run
}

func forEachEngine(t *testing.T, test func(engine)) {
	forEachRelease(t, func(t *testing.T, release version) {
		for name, onAWS := range map[string]bool{"functions": true, "run": false} {
			t.Run(name, func(t *testing.T) {
				t.Parallel()
				test(engine{releasedSite(t, release), onAWS})
			})
		}
	})
}

// work does all that can be done now, after which the site must have the status given.
func (e engine) work(status int) {
	e.t.Helper()
	if e.onAWS {
		e.runFunctions()
	} else {
		e.varco(status, "run --until-idle")
	}
	e.varco(status, "status")
}

// carryOn takes a migrated site from where the release left it to where nothing is open.
func (e engine) carryOn() {
	e.expectAsReleased()
	e.expectWrites("the migration", writes{})
	e.finishWaitingWork()
	e.mendFailure()
	e.keepRemovalsHeld()
	e.approveRemovals()
	e.findNothingToWrite()
	e.rememberWhenGraceEnds()
	e.followNewChanges()
}

func (e engine) finishWaitingWork() {
	if e.onAWS {
		// With no dispatcher, only the release's own messages can bring this about.
		e.drain()
		e.expectWrites("the release's messages", everywhere("queued"))
		e.work(troubled)
		e.expectWrites("the waiting changes", writes{"joiner law physics waiting", "joiner waiting", "joiner waiting"})
	} else {
		e.work(troubled)
		e.expectWrites("the waiting changes", writes{"joiner law physics queued waiting", "joiner queued waiting", "joiner queued waiting"})
		e.drain()
		e.expectWrites("the release's messages, once their work is done", writes{})
	}
	for _, login := range []string{"queued", "waiting"} {
		e.expectLogin(login, "second")
		e.expectRefusal(login)
	}
	e.expectSurname("queued", "Queued")
	e.expectLogin("joiner", "first")
	e.expectMembers("physics", "joiner pending")
	e.expect("dead letters, with no message rejected", e.stack.count(e.stack.dead), 1)
}

func (e engine) mendFailure() {
	e.expectListed("dlq", "failed")
	if e.onAWS {
		e.varco(fine, "dlq replay --all --stack "+e.stack.name)
		e.work(troubled)
		e.expectWrites("the release's dead letter, replayed", writes{students: "failed"})
		e.expect("dead letters, once it is refused again", e.stack.count(e.stack.dead), 1)
	}

	e.commit("UPDATE person SET mobile = '+39 333 0000000' WHERE user_id = 'failed'")
	e.work(troubled)
	e.expectWrites("the corrected record", writes{students: "failed"})
	e.expect("the corrected number", set(e.values(e.dn("failed"), "mobile")), "+39 333 0000000")
	e.expectListed("dlq", "")
	if e.onAWS {
		e.expect("dead letters, once it is mended", e.stack.count(e.stack.dead), 0)
	}
}

// keepRemovalsHeld has everybody looked at, most of them for the first time since the release.
func (e engine) keepRemovalsHeld() {
	e.varco(fine, "resync --all")
	e.work(troubled)
	e.expectWrites("the first resync", writes{})
	e.expectListed("held", "held1 held2")
	e.expectLogin("held1", "first")
	e.expectLogin("adopted", "their-own")
	e.expectRefusal("disabled")
}

func (e engine) approveRemovals() {
	e.varco(fine, "held approve --all")
	e.work(fine)
	e.expectWrites("the approval", writes{students: "held1 held2 law"})
	e.expectRefusal("held1")
	e.expectRefusal("held2")
	e.expectLogin("rejected", "first")
	e.expectMembers("law", "adopted failed gone grace queued rejected settled waiting")
}

func (e engine) findNothingToWrite() {
	e.varco(fine, "plan")
	e.varco(fine, "resync --all")
	e.work(fine)
	e.expectWrites("a resync", writes{})

	e.varco(fine, "reconcile")
	if e.onAWS {
		e.invoke("reconciler", map[string]bool{"start": true})
	}
	e.work(fine)
	e.expectWrites("a reconcile", writes{})
}

// rememberWhenGraceEnds looks ahead. Grace is 30 days, of which "grace" has used five.
func (e engine) rememberWhenGraceEnds() {
	for days, want := range map[int]string{28: "grace", 33: "gone grace"} {
		date := time.Now().UTC().AddDate(0, 0, days).Format(time.DateOnly)
		plans := varcoJSON[[]struct {
			Subjects []struct{ Login, Action string }
		}](e.site, troubled, "plan --target students --at "+date)
		var disabled []string
		for _, subject := range plans[0].Subjects {
			if subject.Action == "disabled" {
				disabled = append(disabled, subject.Login)
			}
		}
		e.expect("who will be disabled by "+date, set(disabled), want)
	}
}

// followNewChanges uses the triggers that the migration left, on accounts that the release made.
func (e engine) followNewChanges() {
	entryID := set(e.values(e.dn("settled"), "entryUUID"))
	e.commit("UPDATE person SET user_id = 'renamed' WHERE user_id = 'settled'")
	e.commit("UPDATE person SET password = 'second' WHERE user_id = 'adopted'")
	e.commit("UPDATE person SET disable_flg = false WHERE user_id = 'disabled'")
	e.commit("CALL transfer('waiting', 'physics')")
	e.work(fine)
	e.expectWrites("new changes", writes{"adopted disabled law physics settled", "adopted disabled renamed", "adopted disabled renamed"})
	e.expect("the id of the renamed entry", set(e.values(e.dn("renamed"), "entryUUID")), entryID)
	e.expectLogin("renamed", "first")
	e.expectLogin("adopted", "second")
	e.expectLogin("disabled", "first")
	e.expectMembers("law", "adopted disabled failed gone grace queued rejected renamed")
	e.expectMembers("physics", "joiner pending waiting")
}
