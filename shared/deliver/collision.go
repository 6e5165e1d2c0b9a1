package deliver

import (
	"context"
	"slices"

	"varco/shared/ledger"
)

// A collision is a wrong record only if it lasts. A login that passes from one
// person to another collides until the first has been moved out of the way.

// A collision is how far a job's has been confirmed.
type collision struct {
	rival     string // who was in the way, and at rest, after the job's last round
	confirmed bool   // and was so before that round too, which therefore read nothing out of date
}

// Collision is the fault of a subject of target that wants what another owner has.
func Collision(target, subject string, owner ledger.Owner, what string) *Fault {
	fault := Wrong.Errorf("collision: %s belongs to subject %s of target %s; change one of the two in the source or, if they are one person, run varco relink %[2]s %[4]s",
		what, owner.Subject, owner.Target, subject)
	if owner.Target == target {
		fault.Rival = owner.Subject
	}
	return fault
}

// rival returns the subject that is in the job's way, if one is.
func (j *Job) rival() string {
	if err := j.Wrong(); err != nil {
		return FaultOf(err).Rival
	}
	return ""
}

// weighCollisions notes, after a round, which of its collisions nothing is about to end.
func (a *attempt) weighCollisions(ctx context.Context, worked, batch []*Job) {
	for _, j := range worked {
		if rival := j.rival(); rival != "" && a.rivalRests(ctx, j, batch) {
			j.result.collision = collision{rival, j.result.collision.rival == rival}
		} else {
			j.result.collision = collision{}
		}
	}
}

func (a *attempt) rivalRests(ctx context.Context, j *Job, batch []*Job) bool {
	other := jobOf(batch, j.rival())
	switch {
	case other == nil:
		// Two that want each other's login would wait for each other for ever.
		moving, err := a.Ledger.MayGiveWay(ctx, a.Target.Name, j.work, j.rival(), patience)
		return err == nil && !moving
	case other.Wrong() == nil:
		return true
	case other.rival() == "":
		return Wrong.Is(other.Wrong())
	case other.result.collision.confirmed:
		return true
	}
	for range batch { // or they stand in a circle
		if other = jobOf(batch, other.rival()); other == nil || other == j {
			break
		}
	}
	return other == j
}

func jobOf(batch []*Job, subject string) *Job {
	if i := slices.IndexFunc(batch, func(j *Job) bool { return j.Subject == subject }); i >= 0 {
		return batch[i]
	}
	return nil
}
