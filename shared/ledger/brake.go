package ledger

import (
	"context"
	"maps"
	"slices"
	"time"

	"github.com/jackc/pgx/v5"
)

// smallSite is how many accounts a view may have fed, and be empty for good reasons.
const smallSite = 10

// A BrakeRequest is one batch's request to write, in one count.
type BrakeRequest struct {
	Count     Count
	Wants     map[string]Want // by subject
	Limit     int             // in any 24 hours; 0 is none
	EmptyView string          // for removals: the name of a view that was read and found wholly empty
	Now       time.Time
}

// AskBrake rules on each wanted write, and commits the places that it gives out
// before anything is written. A change that has been announced meanwhile gets no ruling.
func (l *Ledger) AskBrake(ctx context.Context, target string, r BrakeRequest) (rulings map[string]Ruling, err error) {
	err = l.db.Transact(ctx, begin, func(tx pgx.Tx) error {
		subjects, err := r.subjects(ctx, tx, target)
		if err != nil {
			return err
		}
		start, err := r.lockBudget(ctx, tx, target)
		if err != nil {
			return err
		}
		last, err := readRulings(ctx, tx, target, subjects, r.Count)
		if err != nil {
			return err
		}
		var writes pgx.Batch
		left := start
		rulings = map[string]Ruling{}
		for _, subject := range subjects {
			if rulings[subject], left = left.rule(r.Wants[subject], last[subject], r.Now); rulings[subject] != last[subject] {
				queueRuling(&writes, target, subject, rulings[subject])
			}
		}
		if left.allowance < start.allowance {
			writes.Queue(`UPDATE varco.target SET allowance = $2 WHERE name = $1`, target, left.allowance)
		}
		return tx.SendBatch(ctx, &writes).Close()
	})
	return rulings, err
}

// subjects returns, in order, those whose writes count.
func (r BrakeRequest) subjects(ctx context.Context, tx pgx.Tx, target string) ([]string, error) {
	subjects := slices.Sorted(maps.Keys(r.Wants))
	if r.Count == Removals {
		return subjects, nil
	}
	rows, _ := tx.Query(ctx, statement("announced-meanwhile"), target, subjects, ownOperations())
	announced, err := pgx.CollectRows(rows, pgx.RowTo[string])
	return slices.DeleteFunc(subjects, func(subject string) bool { return slices.Contains(announced, subject) }), err
}

func (r BrakeRequest) lockBudget(ctx context.Context, tx pgx.Tx, target string) (budget, error) {
	b := budget{count: r.Count, limit: r.Limit}
	var allowance, accounts int
	var reads pgx.Batch
	reads.Queue(statement("brake-state"), target, r.Now).QueryRow(func(row pgx.Row) error { return row.Scan(&allowance) })
	reads.Queue(statement("brake-counts"), target, r.Now.Add(-brakeWindow), r.Count == Unannounced, r.EmptyView != "").
		QueryRow(func(row pgx.Row) error { return row.Scan(&b.used, &accounts) })
	err := tx.SendBatch(ctx, &reads).Close()
	if r.Count == Removals {
		if b.allowance = allowance; accounts > smallSite {
			b.emptyView = r.EmptyView
		}
	}
	return b, err
}

func queueRuling(writes *pgx.Batch, target, subject string, r Ruling) {
	args := []any{target, subject, r.cause, nullTime(r.countedAt), null(r.Decision), null(r.Reason), nullTime(r.DecidedAt)}
	if r.Kind == "" {
		writes.Queue(statement("save-unannounced"), append(args, null(r.former), nullTime(r.formerAt))...)
	} else {
		writes.Queue(statement("save-removal"), append(args, r.Kind, r.unasked)...)
	}
}

// A Brake is one batch's request to remove.
type Brake struct {
	Wanted    map[string]Removal // by subject
	Limit     int                // in any 24 hours; 0 is none
	EmptyView string             // the name of a view that was read and found wholly empty
	Now       time.Time
}

// Reserve is [Ledger.AskBrake] for announced removals of no particular cause.
func (l *Ledger) Reserve(ctx context.Context, target string, b Brake) (map[string]Ruling, error) {
	wants := map[string]Want{}
	for subject, removal := range b.Wanted {
		wants[subject] = Want{Removal: removal, Announced: true}
	}
	return l.AskBrake(ctx, target, BrakeRequest{Count: Removals, Wants: wants, Limit: b.Limit, EmptyView: b.EmptyView, Now: b.Now})
}

// Rulings returns the brake's records of subjects' removals.
func (l *Ledger) Rulings(ctx context.Context, target string, subjects []string) (rulings map[string]Ruling, err error) {
	err = l.db.Transact(ctx, begin, func(tx pgx.Tx) error {
		rulings, err = readRulings(ctx, tx, target, subjects, Removals)
		return err
	})
	return rulings, err
}

func readRulings(ctx context.Context, tx pgx.Tx, target string, subjects []string, count Count) (map[string]Ruling, error) {
	rulings := map[string]Ruling{}
	rows, _ := tx.Query(ctx, statement("rulings"), target, subjects)
	return rulings, eachRuling(rows, func(subject string, in Count, r Ruling) {
		if in == count {
			rulings[subject] = r
		}
	})
}

func eachRuling(rows pgx.Rows, use func(subject string, in Count, r Ruling)) error {
	var subject, decision string
	var unannounced bool
	var r Ruling
	columns := []any{
		&subject, &unannounced, &r.Kind, text(&r.cause), &r.unasked, text(&r.former), moment(&r.formerAt),
		moment(&r.countedAt), text(&decision), text(&r.Reason), moment(&r.DecidedAt),
	}
	_, err := pgx.ForEachRow(rows, columns, func() error {
		if r.Decision = Decision(decision); unannounced {
			use(subject, Unannounced, r)
		} else {
			use(subject, Removals, r)
		}
		return nil
	})
	return err
}

// Decide approves or rejects what is held of subjects, or of all if that is
// nil. It queues and returns the subjects concerned.
func (l *Ledger) Decide(ctx context.Context, target string, subjects []string, decision Decision) (decided []string, err error) {
	err = l.db.Transact(ctx, begin, func(tx pgx.Tx) error {
		// In turn with AskBrake, which would otherwise write "held" back over this.
		if _, err := tx.Exec(ctx, statement("brake-state"), target, time.Now()); err != nil {
			return err
		}
		rows, _ := tx.Query(ctx, statement("decide"), target, subjects, decision)
		decided, err = pgx.CollectRows(rows, pgx.RowTo[string])
		return err
	})
	return decided, err
}

// Allow approves the next count removals on target before until, in place of any earlier allowance.
func (l *Ledger) Allow(ctx context.Context, target string, count int, until time.Time) error {
	_, err := l.db.Exec(ctx, `UPDATE varco.target SET allowance = $2, allowance_until = $3 WHERE name = $1`, target, count, until)
	return err
}

// AwaitsFirstLoad reports whether target has no account; or has no more than few, and has never been given everybody.
func (l *Ledger) AwaitsFirstLoad(ctx context.Context, target string, few int) (awaits bool, err error) {
	err = l.db.Scan(ctx, statement("awaits-first-load"), []any{target, few}, &awaits)
	return awaits, err
}

// NoteLoaded notes that everybody has been queued for target.
func (l *Ledger) NoteLoaded(ctx context.Context, target string) error {
	_, err := l.db.Exec(ctx, `UPDATE varco.target SET loaded = true WHERE name = $1 AND NOT loaded`, target)
	return err
}
