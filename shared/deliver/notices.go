package deliver

import (
	"cmp"
	"time"

	"varco/shared/fields"
	"varco/shared/ledger"
)

// A Correspondent writes to people about their accounts. What it owes somebody is in their account's
// notes, which every save carries: so a crash between a write and its record loses no notice.
type Correspondent interface {
	// Note returns the notes that the account is to be saved with. It does no I/O.
	Note(Turn) ledger.Notes
	// Write has the outcome's record hold the notices that are ripe, and returns the notes without them.
	Write(Turn, *ledger.Outcome) ledger.Notes
}

// A Turn is an account's step from one save to the next.
type Turn struct {
	Before, After ledger.Account
	Row           fields.Row // nil if there is none, or the brake has not let it through
	Now           time.Time

	Creates bool // the plan makes the entry
	// These are of the last step alone.
	Right       bool // the target is now all that is wanted
	Shut        bool // see [Plan.Shut]
	EndIsSure   bool // the view has just given the end that After has
	Unannounced bool // that end is; see [Job.Unannounced]
}

func (j *Job) turnTo(after ledger.Account) Turn {
	turn := Turn{Before: j.Known, After: after, Now: j.now, Creates: j.Plan.Action == Create}
	if !j.brake.lockOnly && !j.brake.change.Stops() {
		turn.Row = j.Row
	}
	return turn
}

// withNotes returns the account with the notes that go with it.
func (j *Job) withNotes(a ledger.Account) ledger.Account {
	if a.Notes = (ledger.Notes{}); j.correspondent != nil {
		a.Notes = j.correspondent.Note(j.turnTo(a))
	}
	return a
}

// LastTurn returns the step that the job's outcome takes or, before anything is written, would take.
func (j *Job) LastTurn() Turn {
	turn := j.turnTo(*cmp.Or(j.account(), &j.Known))
	turn.Right = j.Wrong() == nil && !j.brake.change.Stops() && !j.brake.lockOnly
	turn.EndIsSure = j.wanted.own != "" && j.wanted.flaw == nil && j.wanted.life.GraceEnds.Equal(turn.After.GraceEnds)
	turn.Shut, turn.Unannounced = j.Plan.Shut, turn.After.DueUnannounced || j.Unannounced() != ""
	return turn
}

// followUp adds to an outcome what it means for the job's grants and notices.
func (a *attempt) followUp(j *Job, o *ledger.Outcome) {
	account := *cmp.Or(o.Account, &j.Known)
	if ids := j.finishedGrants(o, &account); len(ids) > 0 {
		a.Grantor.Finish(o, ids)
	}
	if a.Correspondent == nil {
		return
	}
	turn := j.LastTurn()
	turn.EndIsSure = turn.EndIsSure && (j.Row != nil || !a.empty.anybody)
	if notes := a.Correspondent.Write(turn, o); !notes.Equal(account.Notes) {
		account.Notes, o.Account = notes, &account
	}
}
