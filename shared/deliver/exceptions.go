package deliver

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"varco/shared/config"
	"varco/shared/fields"
	"varco/shared/internal/sift"
	"varco/shared/ledger"
	"varco/shared/lifecycle"
)

// Blocks and extensions are facts like any other, which the life cycle decides from.
// All that is special about a block is that neither the brake nor a bad row may delay it.
// No exception announces a change of the view, or answers for an operator: whoever may make one need not be allowed to approve.

// Exceptions returns those that were in force when the job was made.
func (j *Job) Exceptions() ledger.Exceptions {
	if !j.Extended {
		return ledger.Exceptions{Block: j.exceptions.Block}
	}
	return j.exceptions
}

// withExceptions adds the operators' decisions to the facts of the records.
func (j *Job) withExceptions(facts lifecycle.Facts) lifecycle.Facts {
	if facts.Blocked = j.Blocked; j.exceptions.Extension != nil {
		facts.Extended = j.exceptions.Extension.Until
	}
	return facts
}

// formerState returns the state from which somebody who is not in the view goes on. Only the extension's
// own delivery brings them back: if they were disabled after it, DISABLE_FLG did that, and it cannot be read any more.
func (j *Job) formerState() lifecycle.State {
	state := j.Known.OwnState()
	if state == lifecycle.Disabled && j.Extended && j.work.Extends {
		return lifecycle.Grace
	}
	return state
}

// blocks reports whether the job's plan carries out a block.
func (j *Job) blocks() bool {
	return j.Blocked && j.Err == nil && (j.Plan.Removal == ledger.RemoveDisable || !j.Known.State.Removed())
}

// removesByBlock reports whether the plan's removal is the block's own doing, which the brake neither holds nor counts.
// So is the loss of groups that follows a lock which was written alone: with a row, an unblock gives them back.
func (j *Job) removesByBlock() bool {
	if j.Plan.Removal == ledger.RemoveGroups {
		return j.blocks() || j.Blocked && j.Row != nil && j.otherEntries() == 0
	}
	return j.Blocked && j.Plan.Removal == ledger.RemoveDisable
}

// onlyBlockDisabled reports whether the account was last recorded as disabled by a block, and by nothing else.
func (j *Job) onlyBlockDisabled() bool {
	return j.Known.Unblocked != "" && !j.Known.Unblocked.Removed()
}

// endsBehindBlock reports whether the records end an account that a block locks. That needs
// no write, and is a removal all the same: the account would not come back with the unblock.
func (j *Job) endsBehindBlock() bool {
	return (j.Blocked || j.onlyBlockDisabled()) && !j.hadNoEntry() && !j.Known.OwnState().Removed() && j.wanted.own == lifecycle.Disabled
}

// removal returns what the brake must allow for the job, if anything.
func (j *Job) removal() ledger.Removal {
	switch {
	case j.endsBehindBlock():
		return j.Plan.Removal.Or(ledger.RemoveDisable)
	case j.removesByBlock():
		return ""
	}
	return j.Plan.Removal
}

// waitsBehindBlock reports whether a change of the view counts though nothing is written now, since the unblock would write it.
func (j *Job) waitsBehindBlock() bool {
	return (j.Blocked || j.onlyBlockDisabled()) && !j.hadNoEntry() && (!j.Spare || j.work.Change.Stops())
}

// hasRuledChange reports whether the view still gives what the brake has ruled on, as far as
// that can be told across an exception, which brings another state and perhaps that state's groups.
func (j *Job) hasRuledChange() bool {
	state, ruled, _ := strings.Cut(j.work.Change.Cause(), " ")
	ruledUnderBlock := state != string(lifecycle.Disabled) && hasColumn(ruled, groupsOf(lifecycle.Disabled))
	blocked := (j.Blocked || j.onlyBlockDisabled() || ruledUnderBlock) && state == string(j.wanted.own)
	extended := j.Extended && !j.wanted.own.Removed()
	return (blocked || extended) && j.work.Change.Decision != "" && j.wanted.digest.repeats(ruled)
}

// unblockAwaitsOperator reports whether the lock of a block that is over stays, until it is decided whether the account has ended.
func (j *Job) unblockAwaitsOperator() bool {
	return j.onlyBlockDisabled() && j.brake.removal.Decision == ledger.Hold
}

// mayUnlockAlone reports whether an unblock can do without the row, whose change has been stopped. It cannot
// if the password may be among what has changed, since the one that the account has may be the stolen one.
func (p *Planner) mayUnlockAlone(j *Job) bool {
	changed, sameKey := j.wanted.digest.since(j.knownDigest())
	passwords := p.Target.PasswordFields()
	keepsPassword := len(passwords) == 0 || p.Target.Kind == config.KindLDAP && // which knows whether it has missed an earlier one
		!slices.ContainsFunc(changed, func(column string) bool { return slices.Contains(passwords, column) })
	goesOn := j.Plan.Action == Enable || j.wanted.own.Removed() && j.brake.change.Decision == ledger.Reject
	return j.onlyBlockDisabled() && goesOn && (sameKey || j.wanted.digest.text == absent) && keepsPassword
}

// unlockAlone plans the end of a block, and nothing of the rows. Where that takes the row, it is left to the brake.
func unlockAlone(ctx context.Context, session Session, jobs []*Job) error {
	if len(jobs) == 0 {
		return nil
	}
	for _, j := range jobs {
		defer func(row fields.Row, groups []fields.Row) { j.Row, j.Groups = row, groups }(j.Row, j.Groups)
		j.Row, j.Groups, j.State, j.LockOnly = nil, nil, j.Known.OwnState(), false
	}
	err := session.Plan(ctx, jobs)
	for _, j := range jobs {
		j.Plan.Warnings = nil // which would be about somebody who has left the view
		if j.brake.lockOnly = j.Wrong() == nil && j.Plan.Action == Enable && j.Plan.Removal == ""; !j.brake.lockOnly {
			j.Err = nil
			j.dropPlan()
		}
	}
	return err
}

// refuseBlockedLogins fails those who are to get a login that is under another subject's block. They may be the same person with a new key.
func (p *Planner) refuseBlockedLogins(ctx context.Context, jobs []*Job) error {
	login := func(j *Job) string { return fields.Text(j.Row[p.Target.LoginColumn]) }
	takers := sift.Where(jobs, func(j *Job) bool {
		isNew := j.hadNoEntry() || j.Known.State.Removed() || login(j) != j.Known.Login
		return j.Err == nil && login(j) != "" && !j.State.Removed() && isNew
	})
	if len(takers) == 0 {
		return nil
	}
	blocked, err := p.Ledger.BlockedLogins(ctx, p.Target.Name)
	if err != nil {
		return fmt.Errorf("read the blocks: %w", err)
	}
	for _, j := range takers {
		if holder := blocked[strings.ToLower(login(j))]; holder != "" && holder != j.Subject {
			fault := Wrong.Errorf("collision: the login %s is under the block of subject %s; if they are one person, run varco relink %[2]s %[3]s, and otherwise varco unblock %[2]s",
				login(j), holder, j.Subject)
			if fault.Rival, j.Err = holder, fault; !j.hadNoEntry() {
				j.wanted.life.Login = j.Known.Login // or the next look would not find it new
			}
		}
	}
	return nil
}

// lockFirst leaves each job that carries out a block with the lock alone, if the view calls for more that nothing has announced.
// The block is then not counted, and lets nothing else past the brake. What was decided on the rest stands.
func (p *Planner) lockFirst(ctx context.Context, session Session, jobs []*Job) error {
	locking := sift.Where(jobs, func(j *Job) bool { return j.blocks() && !j.hadNoEntry() && j.Unannounced() != "" })
	for _, j := range locking {
		j.brake.lockOnly = true
		if j.work.Change.Stops() {
			j.brake.change = j.work.Change
		}
		if j.work.Removal.Stops() {
			j.brake.removal = j.work.Removal
		}
	}
	return p.lockAgain(ctx, session, locking)
}

// lockedAccount returns the account as it was known, but for a block that has been carried out or lifted.
func (j *Job) lockedAccount() ledger.Account {
	a := j.Known
	a.Link = j.Plan.Link
	if j.reachedState() && j.Blocked {
		a.State, a.Unblocked = lifecycle.Disabled, j.Known.OwnState()
	} else if j.reachedState() {
		a.State, a.Unblocked = j.Known.OwnState(), ""
	}
	return a
}

// ErrNotLocked says that an account which is to be disabled is not.
var ErrNotLocked = errors.New("the account is not locked")

// CheckLock reads the target afresh, and returns nil only if the subject has no account there, or one that keeps them out.
func (p *Planner) CheckLock(ctx context.Context, subject string, now time.Time) error {
	jobs, err := p.Look(ctx, []string{subject}, now)
	if err != nil {
		return err
	}
	j := jobs[0]
	if j.State = lifecycle.Disabled; j.Err != nil { // a deletion may be held, and the lock must hold meanwhile
		return j.Err
	}
	session, err := p.Connector.Open(ctx)
	if err != nil {
		return err
	}
	defer session.Close()
	if err := p.plan(ctx, session, jobs); err != nil {
		return err
	}
	return j.CheckLock()
}

// CheckLock returns nil only if the plan of a blocked subject's job shows that no entry which was found for them lets anybody in.
// It is [ErrNotLocked] if the plan itself would see to that. A plan that deletes shows no lock, so then the record counts.
func (j *Job) CheckLock() error {
	if err := cmp.Or(j.Err, j.Plan.Open); err != nil {
		return err
	}
	switch removal := j.Plan.Removal; {
	case removal == ledger.RemoveDisable && !j.Plan.Barred, removal == ledger.RemoveDuplicates,
		removal == ledger.RemoveDelete && j.Known.State != lifecycle.Disabled:
		return ErrNotLocked
	}
	return j.Plan.OpenElsewhere
}

// staysOpen reports whether a block is not in effect for a reason that the account's state need not show.
func (j *Job) staysOpen() bool {
	noneIsTheirs := j.Err != nil && j.hadNoEntry() && len(j.Plan.Found) > 0
	return j.Blocked && (noneIsTheirs || j.Plan.Open != nil || j.Plan.OpenElsewhere != nil)
}
