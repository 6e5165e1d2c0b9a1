package notice

import (
	"context"
	"slices"
	"time"

	"github.com/jackc/pgx/v5"

	"varco/shared/config"
	"varco/shared/deliver"
	"varco/shared/ledger"
	"varco/shared/postgres"
	"varco/shared/terminal"
)

// A Notice is a letter on record.
type Notice struct {
	ID         int64      `json:"id"`
	RecordedAt time.Time  `json:"recorded_at"`
	FinishedAt *time.Time `json:"finished_at,omitempty"`
	Attempts   int        `json:"attempts"`
	MessageID  string     `json:"message_id"`
	Letter
}

func (n Notice) logged() []any {
	return []any{"target", n.Target, "subject", n.Subject, "notice", n.ID, "when", n.When}
}

// A Filter selects notices. What is nil selects any.
type Filter struct {
	IDs               []int64
	States            []State
	Targets, Subjects []string

	due bool
}

// Open are the states of a notice that is not finished.
func Open() []State { return []State{New, Pending, Held, Failed} }

// List returns notices, oldest first.
func (o *Office) List(ctx context.Context, f Filter, page ledger.Page) ([]Notice, error) {
	var notices []Notice
	// Each kind of filter needs a plan of its own.
	err := o.DB.Transact(ctx, "BEGIN READ ONLY; SET LOCAL plan_cache_mode = force_custom_plan", func(tx pgx.Tx) (err error) {
		rows, _ := tx.Query(ctx, statement("list"), f.IDs, f.States, f.Targets, f.Subjects, f.due, page.Limit, page.Offset)
		notices, err = pgx.CollectRows(rows, pgx.RowToStructByPos[Notice])
		return err
	})
	for i := range notices {
		n := &notices[i]
		o.DB.Unspell(&n.To, &n.Name, &n.Title, &n.Body, &n.Reason)
	}
	return notices, err
}

// Status counts the notices that are not finished.
type Status struct {
	Waiting    int        `json:"waiting"`
	Retrying   int        `json:"retrying"` // of those, the ones that the server has put off
	Held       int        `json:"held"`
	Failed     int        `json:"failed"`
	DownSince  *time.Time `json:"down_since,omitempty"`
	DownReason string     `json:"down_reason,omitempty"`
}

// Troubled reports whether any notice needs an operator, or another attempt.
func (s Status) Troubled() bool { return s.Retrying+s.Held+s.Failed > 0 }

// Status returns that of the targets' notices.
func (o *Office) Status(ctx context.Context, targets []string) (s Status, err error) {
	var sendable int
	err = o.DB.Scan(ctx, statement("status"), []any{targets}, &s.Waiting, &s.Retrying, &s.Held, &s.Failed, &sendable, &s.DownSince, &s.DownReason)
	if sendable == 0 { // then nothing tries the server, which may long be back
		s.DownSince, s.DownReason = nil, ""
	}
	return s, err
}

// SentWithin returns how many of the targets' notices have been sent in the time that has just passed.
func (o *Office) SentWithin(ctx context.Context, targets []string, period time.Duration) (sent int, err error) {
	err = o.DB.Scan(ctx, statement("count-sent"), []any{targets, period}, &sent)
	return sent, err
}

// Approve is [Office.Retry] for those of the notices that are held. They do not count against the limit.
func (o *Office) Approve(ctx context.Context, actor string, notices []Notice) (int, error) {
	return o.queueAnew(ctx, actor, "approve", notices, Held)
}

// Drop gives up on those of the notices that are not finished.
func (o *Office) Drop(ctx context.Context, actor string, notices []Notice) (int, error) {
	return o.decide(ctx, actor, "drop", func(writes *pgx.Batch) { writes.Queue(statement("drop"), idsOf(notices), postgres.Storable(actor)) })
}

// Retry queues again those of the notices that have failed or were dropped, and returns how many it could. Each is first written anew,
// from the person's data and the settings as they are now, since the address is what has usually been corrected.
func (o *Office) Retry(ctx context.Context, actor string, notices []Notice) (int, error) {
	return o.queueAnew(ctx, actor, "retry", notices, Failed, Dropped)
}

func (o *Office) queueAnew(ctx context.Context, actor, action string, notices []Notice, from ...State) (int, error) {
	notices = slices.Clone(notices)
	for name, t := range o.Targets {
		if err := o.rewrite(ctx, t, notices, name); err != nil {
			return 0, err
		}
	}
	return o.decide(ctx, actor, action, func(writes *pgx.Batch) {
		for _, n := range notices {
			writes.Queue(statement("rewrite"), n.ID, n.Login, n.To, n.Name, n.Title, n.Body, n.State, n.Reason, from)
		}
	})
}

// rewrite leaves a notice with the text that it had if nothing is known of the person any more.
func (o *Office) rewrite(ctx context.Context, t *deliver.Planner, notices []Notice, target string) error {
	bySubject := map[string][]*Notice{}
	var subjects []string
	for i, n := range notices {
		if n.Target == target {
			subjects, bySubject[n.Subject] = append(subjects, n.Subject), append(bySubject[n.Subject], &notices[i])
		}
	}
	scribe := Scribe{t.Target, o.Config.Mail}
	for page := range slices.Chunk(subjects, 500) {
		jobs, err := t.Look(ctx, page, o.Now())
		if err != nil {
			return err
		}
		for _, j := range jobs {
			turn := deliver.Turn{After: j.Known, Row: j.Row, Now: o.Now()}
			for _, n := range bySubject[j.Subject] {
				if rules := scribe.rules(n.When); n.Rule >= len(rules) {
					n.State, n.Reason = Dropped, "the settings no longer have this notice"
				} else if j.Row != nil || recall(j.Known.Notes).Fields != nil {
					n.Letter = scribe.letter(rules[n.Rule], n.Rule, turn)
				} else if config.IsAddress(n.To) {
					n.State = New
				}
				if n.State == New { // an operator has asked for it
					n.State, n.Reason = Pending, ""
				}
			}
		}
	}
	return nil
}

// decide makes the writes with the audit's line, and returns how many notices they changed.
func (o *Office) decide(ctx context.Context, actor, action string, queue func(*pgx.Batch)) (changed int, _ error) {
	err := o.DB.Transact(ctx, "BEGIN", func(tx pgx.Tx) error {
		var writes pgx.Batch
		queue(&writes)
		results := tx.SendBatch(ctx, &writes)
		for range writes.QueuedQueries {
			tag, _ := results.Exec() // Close gives the error
			changed += int(tag.RowsAffected())
		}
		if err := results.Close(); err != nil || changed == 0 {
			return err
		}
		return ledger.AuditIn(ctx, tx, actor, action, "the mail", terminal.Count(changed, "notice"))
	})
	return changed, err
}

func idsOf(notices []Notice) []int64 {
	ids := make([]int64, len(notices))
	for i, n := range notices {
		ids[i] = n.ID
	}
	return ids
}
