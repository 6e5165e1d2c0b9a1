package deliver

import (
	"context"
	"errors"
	"time"

	"varco/shared/config"
	"varco/shared/fields"
	"varco/shared/internal/sift"
	"varco/shared/ledger"
	"varco/shared/source"
)

// A Planner works out what one target needs. The worker, plan, explain and
// reconcile all go through it; only the worker goes on to write.
type Planner struct {
	Target    *config.Target
	Ledger    *ledger.Ledger
	View      *source.View
	Connector Connector
	Vault     Vault // for the key of the digests
	Now       func() time.Time

	Grantor       Grantor       // nil if nobody has a grant
	Correspondent Correspondent // nil if the target sends no notices
}

// plan has the session plan for those jobs that have something to plan from.
func (p *Planner) plan(ctx context.Context, session Session, jobs []*Job) error {
	if err := p.digest(ctx, jobs); err != nil {
		return err
	}
	if err := p.refuseBlockedLogins(ctx, jobs); err != nil {
		return err
	}
	var plannable []*Job
	for _, j := range jobs {
		j.Plan = Plan{Link: j.Known.Link}
		switch {
		case j.Err != nil:
		case j.wanted.letGo:
			j.Plan = Plan{Note: "let go"}
		case j.Row == nil && j.Known.Link.Equal(ledger.Link{}):
			j.Plan.Note = "not in the view"
		default:
			plannable = append(plannable, j)
		}
	}
	if len(plannable) == 0 {
		return nil
	}
	return session.Plan(ctx, plannable)
}

// digest gives one to each job that was read. It is no part of reading, which must work without the key.
func (p *Planner) digest(ctx context.Context, jobs []*Job) error {
	key, err := p.Vault.fingerprinter(ctx)
	if err != nil {
		return err
	}
	var anyRow fields.Row
	for _, j := range jobs {
		if j.Row != nil {
			anyRow = j.Row
		}
	}
	digester := newDigester(p.Target, key, anyRow)
	fresh := sift.Where(jobs, func(j *Job) bool { return j.Err == nil && j.wanted.digest.text == "" })
	for _, j := range fresh {
		j.wanted.digest = digester.of(j)
	}
	return p.refuseStrayPasswords(ctx, fresh)
}

// IsSettings reports whether err comes from settings that do not fit the database.
func IsSettings(err error) bool {
	_, ok := errors.AsType[config.Problems](err)
	return ok
}
