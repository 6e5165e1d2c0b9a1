package ledger

import (
	"cmp"
	"context"
	"fmt"
	"strings"
	"time"

	"github.com/jackc/pgx/v5"

	"varco/shared/postgres"
)

// An ExceptionKind says which way an exception goes.
type ExceptionKind string

// The kinds.
const (
	Block     ExceptionKind = "block"
	Extension ExceptionKind = "extension"
)

// The operations of the changes that make and end exceptions. Their type is EXCEPTION.
const (
	blockOperation    = "block"
	unblockOperation  = "unblock"
	extendOperation   = "extend"
	unextendOperation = "unextend"
)

func (k ExceptionKind) operations() (makes, ends string) {
	if k == Block {
		return blockOperation, unblockOperation
	}
	return extendOperation, unextendOperation
}

// An Exception is what an operator has decided for one person, whatever the records say.
type Exception struct {
	Kind    ExceptionKind `json:"kind"`
	Subject string        `json:"subject"`
	Login   string        `json:"login,omitempty"`
	Target  string        `json:"target,omitempty"` // empty for every target, also one that is added later
	Reason  string        `json:"reason"`
	Actor   string        `json:"actor"`
	MadeAt  time.Time     `json:"made_at"`
	Until   time.Time     `json:"until,omitzero"` // the first instant after an extension
}

// Exceptions are those that cover one subject on one target. Either may be nil.
type Exceptions struct {
	Block     *Exception
	Extension *Exception // the longest, also if it is over
}

func (l *Ledger) scanException(row pgx.CollectableRow) (e Exception, err error) {
	err = row.Scan(&e.Subject, &e.Target, &e.Kind, &e.Login, &e.Reason, &e.Actor, &e.MadeAt, moment(&e.Until))
	l.db.Unspell(&e.Reason, &e.Actor)
	return e, err
}

func (l *Ledger) queueExceptions(queries *pgx.Batch, target string, subjects []string, work map[string]*Work) {
	queries.Queue(statement("exceptions"), target, subjects).Query(func(rows pgx.Rows) error {
		exceptions, err := pgx.CollectRows(rows, l.scanException)
		for _, e := range exceptions {
			if w := work[e.Subject]; e.Kind == Block {
				w.Exceptions.Block = &e
			} else {
				w.Exceptions.Extension = &e
			}
		}
		return err
	})
}

// ExceptionsInForce returns those that cover target, for subject, newest first. Either may be empty, for any.
func (l *Ledger) ExceptionsInForce(ctx context.Context, target, subject string, now time.Time, page Page) ([]Exception, error) {
	return postgres.Collect(ctx, l.db, l.scanException, statement("list-exceptions"), now, target, subject, page.Limit, page.Offset)
}

// MakeException records e in place of an earlier one like it, unless that lasts longer. It gives
// the subject a delivery on each target that e covers, among those given and those that are enrolled.
func (l *Ledger) MakeException(ctx context.Context, e Exception, targets []string) error {
	operation, _ := e.Kind.operations()
	return l.db.Transact(ctx, "BEGIN", func(tx pgx.Tx) error {
		if _, err := tx.Exec(ctx, statement("share-targets"), fanOutLock); err != nil {
			return err
		}
		_, err := tx.Exec(ctx, statement("save-exception"), e.Subject, e.Target, e.Kind, e.Login, e.Reason, storable(e.Actor), nullTime(e.Until))
		if err != nil {
			return err
		}
		return announceException(ctx, tx, e, operation, targets)
	})
}

// EndException ends the subject's exceptions of e's kind on e's target, or on all, and reports whether one was in force at now.
func (l *Ledger) EndException(ctx context.Context, e Exception, targets []string, now time.Time) (ended bool, err error) {
	_, operation := e.Kind.operations()
	err = l.db.Transact(ctx, "BEGIN", func(tx pgx.Tx) error {
		if _, err := tx.Exec(ctx, statement("share-targets"), fanOutLock); err != nil {
			return err
		}
		tag, err := tx.Exec(ctx, statement("end-exception"), e.Subject, e.Target, e.Kind, now)
		if ended = tag.RowsAffected() > 0; err != nil || !ended {
			return err
		}
		return announceException(ctx, tx, e, operation, targets)
	})
	return ended && err == nil, err
}

// announceException adds the change, its deliveries and the audit's line, so that no exception is ever without them.
func announceException(ctx context.Context, tx pgx.Tx, e Exception, operation string, targets []string) error {
	detail := e.Subject
	if e.Login != "" {
		detail += " (" + e.Login + ")"
	}
	if !e.Until.IsZero() {
		detail += " through " + e.Until.Add(-time.Microsecond).Format(time.DateOnly)
	}
	if e.Reason != "" {
		detail = fmt.Sprintf("%s: %s", detail, e.Reason)
	}
	if err := Summon(ctx, tx, Summons{Type: "EXCEPTION", Operation: operation, Subject: e.Subject, Target: e.Target, Targets: targets}); err != nil {
		return err
	}
	return AuditIn(ctx, tx, e.Actor, operation, cmp.Or(e.Target, "all targets"), detail)
}

// Remembered returns the subjects that last had this login on some target, or have an exception under this name.
func (l *Ledger) Remembered(ctx context.Context, name string) ([]string, error) {
	return postgres.Collect(ctx, l.db, pgx.RowTo[string], statement("remembered-logins"), name)
}

// TargetsOf returns those on which subject has an entry.
func (l *Ledger) TargetsOf(ctx context.Context, subject string) ([]string, error) {
	return postgres.Collect(ctx, l.db, pgx.RowTo[string], `SELECT target FROM varco.account WHERE subject = $1 AND entry_id IS NOT NULL ORDER BY target`, subject)
}

// BlockNotInEffect begins the error of a delivery that has left a blocked person a way in.
const BlockNotInEffect = "the block is not in effect: "

// UnappliedBlocks returns the logins of those who are blocked on target, and are not known to be kept out.
func (l *Ledger) UnappliedBlocks(ctx context.Context, target string) ([]string, error) {
	return postgres.Collect(ctx, l.db, pgx.RowTo[string], statement("unapplied-blocks"), target, BlockNotInEffect)
}

// BlockedLogins returns, by their logins in lower case, the subjects that are blocked on target and have lost their entries or their rows.
func (l *Ledger) BlockedLogins(ctx context.Context, target string) (map[string]string, error) {
	holders, err := collect(ctx, l, l.scanOwner, "blocked-logins", target)
	subjects := make(map[string]string, len(holders))
	for _, h := range holders {
		subjects[strings.ToLower(h.Key)] = h.Subject
	}
	return subjects, err
}
