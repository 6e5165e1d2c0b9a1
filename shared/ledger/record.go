package ledger

import (
	"context"
	"time"

	"github.com/jackc/pgx/v5"

	"varco/shared/postgres"
)

// A Result says where an attempt leaves a subject's deliveries.
type Result string

// The results. The first four are also states of a delivery.
const (
	Done     Result = "done"
	Failed   Result = "failed"  // this record is wrong
	Later    Result = "pending" // try again after a wait
	Held     Result = "held"    // by the brake
	Deferred Result = "deferred"
)

// An Outcome is the end of one attempt at one subject.
type Outcome struct {
	Work     *Work
	Result   Result
	Action   string // what was written: created, updated...; empty if nothing
	Note     string // why nothing was written
	Error    string
	Rival    string // the subject that a failed one collided with, or the name that it waits for
	Gave     string // a name that now exists, and that others may wait for
	Warning  string
	Wait     time.Duration // before the next attempt, for Later and Held
	Account  *Account      // nil if it has not changed
	Spared   bool          // the brake's decision on this subject's removal still stands
	Withheld bool          // and that on its unannounced change
	Held     *HeldWrite    // with the result Held
	Spent    bool          // the deliveries stay open, but what they announced has had its turn
	Vouched  bool          // the subject has been announced, so [Ruling.Former] is to be forgotten
	Refusal  *Refusal      // if the record or the target may be at fault

	// Unrecorded is set by [Batch.Record] if this outcome could not be written.
	Unrecorded error
}

// Subject returns whose outcome this is.
func (o *Outcome) Subject() string { return o.Work.Account.Subject }

// Also has a statement run in the transaction that records the outcome, so that there is never one without the other.
func (o *Outcome) Also(sql string, args ...any) { o.Work.also.Queue(sql, args...) }

// Contact is what a batch learned of its target's health.
type Contact struct {
	Reached  bool
	Accepted bool   // it took a write
	Refuses  string // the sign of the refusal that everybody gets, if that is why it is down
	Down     error
	Wait     time.Duration // the least time to the next probe, if the target asked for one
}

// Record writes the outcomes and frees the locks. An outcome that the database
// refuses is marked and costs the others nothing; an error means that none was written.
func (b *Batch) Record(ctx context.Context, outcomes []*Outcome, contact Contact) error {
	// The target's row comes first in every transaction that locks it with others.
	switch {
	case contact.Down != nil:
		if _, err := b.tx.Exec(ctx, statement("target-down"), b.target, storable(contact.Down.Error()), contact.Wait, b.Health.Down()); err != nil {
			return err
		}
	case contact.Reached && b.Health.Down():
		if _, err := b.tx.Exec(ctx, statement("target-up"), b.target); err != nil {
			return err
		}
	}
	if err := b.recordEach(ctx, outcomes, contact); err != nil {
		return err
	}
	return b.tx.Commit(ctx)
}

func (b *Batch) recordEach(ctx context.Context, outcomes []*Outcome, contact Contact) error {
	if _, err := b.tx.Exec(ctx, "SAVEPOINT record"); err != nil {
		return err
	}
	refusal := b.record(ctx, outcomes, contact)
	if postgres.Code(refusal) == "" {
		return refusal
	}
	if _, err := b.tx.Exec(ctx, "ROLLBACK TO SAVEPOINT record"); err != nil {
		return refusal
	}
	if len(outcomes) == 1 {
		outcomes[0].Unrecorded = refusal
		return nil
	}
	if err := b.recordEach(ctx, outcomes[:len(outcomes)/2], contact); err != nil {
		return err
	}
	return b.recordEach(ctx, outcomes[len(outcomes)/2:], contact)
}

// A verdict is what is written on a delivery. Most of a batch's share one.
type verdict struct {
	result                Result
	wait                  time.Duration
	summary, err, warning string
	spent                 bool
}

// alike are the deliveries that have one verdict, and the actions to count for them.
type alike struct {
	ids     []int64
	actions []string
}

func (b *Batch) record(ctx context.Context, outcomes []*Outcome, contact Contact) error {
	var (
		endings                = map[verdict]alike{}
		deferred               []int64
		accounts               []Account
		failed, reasons, fixed []string
		rivals, moved, given   []string
	)
	for _, o := range outcomes {
		ids, err := b.deliveriesFor(ctx, o)
		if err != nil {
			return err
		}
		if o.Gave != "" {
			given = append(given, o.Gave)
		}
		switch o.Result {
		case Deferred:
			deferred = append(deferred, ids...)
			continue
		case Failed:
			failed, reasons = append(failed, o.Subject()), append(reasons, storable(o.Error))
			rivals = append(rivals, o.Rival)
		case Done:
			fixed = append(fixed, o.Subject())
			if o.Account != nil || o.Action != "" || o.Work.Unblocks { // which frees a login
				moved = append(moved, o.Subject())
			}
		}
		v := verdict{o.Result, o.Wait, o.Summary(), storable(o.Error), storable(o.Warning), o.Spent}
		if len(ids) > 0 {
			same := endings[v]
			endings[v] = alike{append(same.ids, ids...), append(same.actions, o.Action)}
		}
		if o.Account != nil {
			accounts = append(accounts, *o.Account)
		}
	}

	var writes pgx.Batch
	queue := func(count int, name string, args ...any) {
		if count > 0 {
			writes.Queue(statement(name), args...)
		}
	}
	queue(len(accounts), "save-accounts", accountColumns(b.target, accounts)...)
	queue(len(deferred), "defer-deliveries", b.target, deferred)
	queue(len(fixed), "close-failures", b.target, fixed)
	queue(len(moved)+len(given), "replay-collisions", b.target, moved, given)
	queue(len(failed), "open-failures", b.target, failed, reasons, rivals)
	queue(len(fixed), "forget-refusals", b.target, fixed)
	b.queueDecisions(&writes, outcomes)
	for _, o := range outcomes {
		if r := o.Refusal; r != nil {
			writes.Queue(statement("save-refusal"), b.target, r.Subject, r.Sign, r.Witnessed, r.Retry)
		}
		for _, also := range o.Work.also.QueuedQueries {
			writes.Queue(also.SQL, also.Arguments...)
		}
	}
	for v, same := range endings {
		writes.Queue(statement("record-deliveries"), b.target, same.ids, string(v.result), v.wait, v.summary, v.err, v.warning, same.actions, v.spent)
	}
	// These come last, since they lock the rows of other workers' subjects.
	if contact.Accepted {
		writes.Queue(statement("witness-refusals"), b.target)
	} else if contact.Refuses != "" {
		writes.Queue(statement("doubt-refusals"), b.target, contact.Refuses)
	}
	return b.tx.SendBatch(ctx, &writes).Close()
}

// queueDecisions ends the brake's decisions on what has been done or is no longer wanted, and shows what it holds.
func (b *Batch) queueDecisions(writes *pgx.Batch, outcomes []*Outcome) {
	var removals, changes, previews, vouched []string
	for _, o := range outcomes {
		if o.Held != nil {
			queuePreview(writes, b.target, o.Held)
		}
		if o.Vouched {
			vouched = append(vouched, o.Subject())
		}
		if o.Result == Later || o.Result == Deferred {
			continue
		}
		if !o.Spared && (o.Result != Held || o.Withheld) {
			removals = append(removals, o.Subject())
		}
		if !o.Withheld {
			changes = append(changes, o.Subject())
		}
		if o.Result == Done {
			previews = append(previews, o.Subject())
		}
	}
	if len(removals)+len(changes)+len(previews) > 0 {
		writes.Queue(statement("clear-decisions"), b.target, removals, changes, previews)
	}
	if len(vouched) > 0 {
		writes.Queue(statement("vouch"), b.target, vouched)
	}
}

// Summary says in a word or two what happened to the entry.
func (o *Outcome) Summary() string {
	switch {
	case o.Action != "":
		return o.Action
	case o.Note == "" && o.Result == Done:
		return "unchanged"
	}
	return o.Note
}

// deliveriesFor returns the deliveries that carry o. Any message makes the worker
// look again, so there may be none left, or only failed ones, which have no
// retry clock; one is then added, if there is anything to keep.
func (b *Batch) deliveriesFor(ctx context.Context, o *Outcome) ([]int64, error) {
	switch {
	case o.Result == Done && o.Work.surplus: // nothing else would bring a worker back for those
		_, err := b.tx.Exec(ctx, statement("add-delivery"), b.target, o.Subject())
		return o.Work.Deliveries, err
	case o.Result == Done || o.Result == Failed:
		if len(o.Work.Deliveries) > 0 || o.Result == Done && o.Action == "" {
			return o.Work.Deliveries, nil
		}
	case o.Work.waiting:
		return o.Work.Deliveries, nil
	}
	var id int64
	err := b.tx.QueryRow(ctx, statement("add-delivery"), b.target, o.Subject()).Scan(&id)
	return append([]int64{id}, o.Work.Deliveries...), err
}
