package deliver

import (
	"context"
	"fmt"
	"slices"
	"time"

	"varco/shared/fields"
	"varco/shared/ledger"
)

// Grants are one more source of wanted groups, beside the view. Like exceptions, they announce nothing.

// A Grant gives a subject one group until a moment.
type Grant struct {
	ID, Group string
	Until     time.Time
	Ended     bool // it was revoked, or its end has been noticed; its group may still have to go
}

// A Grantor keeps the grants.
type Grantor interface {
	// GrantsOf returns those that workers have not finished with, by subject.
	GrantsOf(ctx context.Context, target string, subjects []string) (map[string][]Grant, error)
	// Finish has the outcome's record forget the grants with these ids. Any that was in force has ended with its account.
	Finish(o *ledger.Outcome, ids []string)
}

// A Grouper is a connector that may manage groups. A group's key is the same however its name is spelled.
type Grouper interface {
	// GroupKey returns an error if the settings alone show that name is no managed group's.
	GroupKey(name string) (string, error)
	// GroupKeys returns those of the groups that a person's rows call for.
	GroupKeys(row fields.Row, groups []fields.Row) []string
}

// A GroupChecker is a [Grouper]'s session.
type GroupChecker interface {
	// CheckGroup returns a [Wrong] fault if nobody could be put in the group of this name. It writes nothing.
	CheckGroup(ctx context.Context, name string) error
}

// A Member is a [Grouper]'s form of a plan.
type Member interface {
	// IsIn reports whether the entry was found in the group with this key.
	IsIn(groupKey string) bool
}

// readGrants comes after the work has been loaded, so a delivery that is closed has had its grant seen.
func (p *Planner) readGrants(ctx context.Context, jobs []*Job, now time.Time) error {
	if p.Grantor == nil || len(jobs) == 0 {
		return nil
	}
	grants, err := p.Grantor.GrantsOf(ctx, p.Target.Name, subjectsOf(jobs))
	if err != nil {
		return fmt.Errorf("read the grants: %w", err)
	}
	for _, j := range jobs {
		j.grants, j.granted, j.revoked = grants[j.Subject], nil, nil
		for _, g := range j.grants {
			if g.Ended || !g.Until.After(now) {
				j.revoked = append(j.revoked, g.Group)
			} else {
				j.granted = append(j.granted, g.Group)
			}
		}
	}
	return nil
}

// Granted returns the names of the groups that the subject is to be in, whatever the view says.
func (j *Job) Granted() []string {
	if j.State.Removed() {
		return nil
	}
	return j.granted
}

// Revoked returns those of the grants that are over. Somebody with no row keeps all their groups but these.
func (j *Job) Revoked() []string { return j.revoked }

// A GroupChange is what a plan does to an account's managed groups, which are given by their keys.
type GroupChange struct {
	Present, Wanted []string
	// Granted are wanted only because of a grant, and Revoked were.
	Granted, Revoked []string
}

// IsRemoval reports whether the account loses all its groups. A grant must not hide that the view has stopped giving any.
func (c GroupChange) IsRemoval() bool {
	if slices.ContainsFunc(c.Wanted, func(key string) bool { return !slices.Contains(c.Granted, key) }) {
		return false
	}
	return slices.ContainsFunc(c.Present, func(key string) bool {
		return len(c.Wanted) == 0 || !slices.Contains(c.Wanted, key) && !slices.Contains(c.Revoked, key)
	})
}

// Stranded is the [Plan.Problem] of an account that an ended grant has left in a group which is not managed any more.
func Stranded(group string) error {
	return Wrong.Errorf("its grant of %s is over, but Varco no longer manages that group; manage it again or take the person out by hand, and then run varco retry", group)
}

// onlyLosesGrant reports whether the view gives what it gave before, so that it cannot be why the subject's last group goes.
func (j *Job) onlyLosesGrant() bool {
	return len(j.revoked) > 0 && j.removal() == ledger.RemoveGroups && j.wanted.digest.text == j.Known.Digest
}

// finishedGrants returns the ids of those that account has outlived, or whose end has been carried out.
func (j *Job) finishedGrants(o *ledger.Outcome, account *ledger.Account) (ids []string) {
	accountIsOver := j.wanted.own.Removed() && account.OwnState().Removed()
	groupsAreRight := o.Result == ledger.Done && j.brake.passed && !j.Spare && !j.LockOnly && !j.brake.lockOnly
	for _, g := range j.grants {
		if accountIsOver || g.Ended && groupsAreRight {
			ids = append(ids, g.ID)
		}
	}
	return ids
}
