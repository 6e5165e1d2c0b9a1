package catalogue

import (
	"cmp"
	"context"
	"fmt"
	"maps"
	"slices"
	"time"

	"github.com/jackc/pgx/v5"

	"varco/shared/deliver"
	"varco/shared/fields"
	"varco/shared/ledger"
	"varco/shared/postgres"
)

// changeType is that of the changes by which grants have a worker look.
const changeType = "GRANT"

// A Grant gives one person an application's group, whatever the view says.
type Grant struct {
	Application string    `json:"application"` // empty once that has been removed
	Target      string    `json:"target"`
	Subject     string    `json:"subject"`
	Login       string    `json:"login,omitempty"`
	Group       string    `json:"group"`
	Reason      string    `json:"reason"`
	Actor       string    `json:"actor"`
	MadeAt      time.Time `json:"made_at"`
	Until       time.Time `json:"until"` // the first instant after it
	// Over says that it has ended, and that no worker has taken the group away yet.
	Over bool `json:"over,omitempty"`
	// Unfinished says that its delivery is waiting, held or has failed, so that the target may not agree.
	Unfinished bool `json:"unfinished,omitempty"`
}

func (g Grant) person() string {
	if g.Login == "" {
		return g.Subject
	}
	return g.Subject + " (" + g.Login + ")"
}

// Grantable refuses an application that no grant could open.
func (c *Catalogue) Grantable(a Application) error {
	if a.Group == "" {
		return Invalid.Errorf("%s has no group, so %s it already; give it a target and a group first", a.Name,
			map[bool]string{true: "everybody has", false: "every account on " + a.Target + " has"}[a.Target == ""])
	}
	_, err := c.target(a.Target)
	return err
}

// Grant records g, in place of an earlier one for the same person. The caller is to deliver the subject.
func (c *Catalogue) Grant(ctx context.Context, a Application, g Grant) error {
	lastDay := fields.LastDay(g.Until, c.Config.Zone)
	op := Operation{Actor: g.Actor, Action: "grant", Application: a.Name, Detail: fmt.Sprintf("%s through %s: %s", g.person(), lastDay, g.Reason)}
	return c.commit(ctx, op, func(tx pgx.Tx) error {
		if err := summon(ctx, tx, a, ledger.Grant, g.Subject); err != nil {
			return err
		}
		_, err := tx.Exec(ctx, statement("grant"), a.id, a.Target, g.Subject, a.Group, g.Login, g.Reason, postgres.Storable(g.Actor), g.Until)
		return err
	})
}

// Revoke ends a person's grant. Repeating it is harmless until the group has gone. The caller is to deliver the subject.
func (c *Catalogue) Revoke(ctx context.Context, a Application, g Grant) error {
	return c.commit(ctx, Operation{Actor: g.Actor, Action: "revoke", Application: a.Name, Detail: g.person()}, func(tx pgx.Tx) error {
		if err := summon(ctx, tx, a, ledger.Revoke, g.Subject); err != nil {
			return err
		}
		tag, err := tx.Exec(ctx, `UPDATE varco.app_grant SET ended = true WHERE application = $1 AND subject = $2`, a.id, g.Subject)
		if err == nil && tag.RowsAffected() == 0 {
			return Unknown.Errorf("%s has no grant of %s; access by the view is ended in the records, and by another application's grant there", cmp.Or(g.Login, "subject "+g.Subject), a.Name)
		}
		return err
	})
}

func summon(ctx context.Context, tx pgx.Tx, a Application, operation, subject string) error {
	if err := ledger.Summon(ctx, tx, ledger.Summons{Type: changeType, Operation: operation, Subject: subject, Target: a.Target}); err != nil {
		return err
	}
	_, err := lock(ctx, tx, a)
	return err
}

// endGrants ends all of an application's and queues their subjects. Unless nextGroup is empty, each goes on as a grant of that.
func endGrants(ctx context.Context, tx pgx.Tx, a Application, nextGroup string) error {
	rows, _ := tx.Query(ctx, statement("end-grants"), a.id, nextGroup)
	subjects, err := pgx.CollectRows(rows, pgx.RowTo[string])
	if err != nil {
		return err
	}
	request := ledger.Request{Operation: ledger.Revoke, Subjects: subjects}
	if nextGroup != "" {
		request.Operation = ledger.Grant
	}
	return ledger.EnqueueIn(ctx, tx, a.Target, changeType, request)
}

// GrantsTo returns a subject's grants on target, those that end first coming first.
func (c *Catalogue) GrantsTo(ctx context.Context, target, subject string) ([]Grant, error) {
	return c.grants(ctx, "target = $2 AND subject = $3", target, subject)
}

func (c *Catalogue) grants(ctx context.Context, condition string, args ...any) ([]Grant, error) {
	return postgres.Collect(ctx, c.DB, func(row pgx.CollectableRow) (Grant, error) {
		g, err := pgx.RowToStructByPos[Grant](row)
		c.DB.Unspell(&g.Application, &g.Group, &g.Reason, &g.Actor)
		return g, err
	}, statement("grants")+"WHERE "+condition+" ORDER BY ends_at, subject", append([]any{c.Now()}, args...)...)
}

// GrantsOf implements [deliver.Grantor].
func (c *Catalogue) GrantsOf(ctx context.Context, target string, subjects []string) (map[string][]deliver.Grant, error) {
	type row struct {
		Subject string
		deliver.Grant
	}
	rows, err := postgres.Collect(ctx, c.DB, pgx.RowToStructByPos[row], statement("grants-of"), target, subjects)
	grants := map[string][]deliver.Grant{}
	for _, r := range rows {
		c.DB.Unspell(&r.Group)
		grants[r.Subject] = append(grants[r.Subject], r.Grant)
	}
	return grants, err
}

// Finish implements [deliver.Grantor].
func (c *Catalogue) Finish(o *ledger.Outcome, ids []string) { o.Also(statement("finish"), ids) }

// EnqueueDue ends the grants whose time has come, and queues their subjects. It also forgets old lines of the log.
func (c *Catalogue) EnqueueDue(ctx context.Context, now time.Time) (queued int, _ error) {
	err := c.DB.Transact(ctx, "BEGIN", func(tx pgx.Tx) error {
		var target, subject string
		due := map[string][]string{}
		rows, _ := tx.Query(ctx, statement("expire"), now, c.Config.HistoryDays)
		_, err := pgx.ForEachRow(rows, []any{&target, &subject}, func() error {
			due[target], queued = append(due[target], subject), queued+1
			return nil
		})
		for _, target := range slices.Sorted(maps.Keys(due)) {
			if err == nil {
				err = ledger.EnqueueIn(ctx, tx, target, changeType, ledger.Request{Operation: ledger.Revoke, Subjects: due[target], Bulk: true})
			}
		}
		return err
	})
	if err != nil {
		return 0, fmt.Errorf("find the grants that have ended: %w", err)
	}
	return queued, nil
}
