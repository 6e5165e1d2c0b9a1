package notice

import (
	"context"
	"embed"
	"errors"
	"fmt"
	"log/slog"
	"slices"
	"strings"
	"time"

	"github.com/jackc/pgx/v5"

	"varco/shared/config"
	"varco/shared/deliver"
	"varco/shared/ledger"
	"varco/shared/postgres"
)

//go:embed notice.sql
var sqlFile embed.FS

var statement = postgres.Statements(sqlFile, "*.sql")

// An Office sends one site's notices.
type Office struct {
	Config  *config.Config
	DB      *postgres.DB
	Ledger  *ledger.Ledger
	Targets map[string]*deliver.Planner
	Log     *slog.Logger
	Now     func() time.Time
	// Transport is nil if the settings have no mail.
	Transport Transport
}

const (
	// roundSize is how many notices share a connection. Servers end one after some dozens.
	roundSize = 20
	// recordTime is how long recording may go on after the context has ended.
	recordTime = 2 * time.Second
)

var errTaken = errors.New("another process is sending the notices")

// Send sends the targets' notices that are due, and returns how many. What the mail
// server does is recorded and is no error: [Office.Status] tells.
func (o *Office) Send(ctx context.Context, targets []string) (sent int, err error) {
	if o.Transport == nil {
		return 0, nil
	}
	for {
		var due bool
		if err := o.DB.Scan(ctx, statement("any-due"), []any{targets}, &due); err != nil || !due {
			return sent, err
		}
		more, err := o.round(ctx, targets)
		if sent += more; errors.Is(err, errTaken) || errors.As(err, new(*outageError)) {
			return sent, nil
		} else if err != nil {
			return sent, err
		}
	}
}

// round sends some notices on one connection. It is the only one at work, by a lock that ends with its process.
func (o *Office) round(ctx context.Context, targets []string) (sent int, err error) {
	alive, release, err := o.Ledger.Monopolise(ctx, "mail", errTaken)
	if err != nil {
		return 0, err
	}
	defer release()
	notices, err := o.next(ctx, targets)
	if err != nil || len(notices) == 0 {
		return 0, err
	}
	post, err := o.Transport.Open(ctx)
	if err != nil {
		return 0, o.noteOutage(ctx, err)
	}
	defer post.Close()
	for i, n := range notices {
		if err := alive(); err != nil {
			return sent, fmt.Errorf("the lock on the notices was lost: %w", err)
		}
		failure := post.Send(ctx, o.message(n.Letter, n.MessageID, n.RecordedAt))
		switch refusal, refused := errors.AsType[*refusalError](failure); {
		case failure == nil:
			sent, err = sent+1, o.noteSent(ctx, n)
		case refused && !refusal.suspect:
			err = o.noteRefusal(ctx, n, refusal)
		case i > 0 && refused && refusal.attempts == fewCopies: // which counts this copy
			return sent, o.noteRefusal(ctx, n, refusal)
		case i > 0 && ctx.Err() == nil: // the server may have had enough for one connection
			return sent, nil
		case refused: // it is put off, so that another is the next to try
			if err := o.noteRefusal(ctx, n, refusal); err != nil {
				return sent, err
			}
			fallthrough
		default:
			return sent, o.noteOutage(ctx, errors.New(strings.ReplaceAll(failure.Error(), inASCII(n.To), "the recipient")))
		}
		if err == nil && i == 0 {
			_, err = o.DB.Exec(ctx, `DELETE FROM varco.mail_outage WHERE one = $1`, true)
		}
		if err != nil {
			return sent, err
		}
	}
	return sent, nil
}

// next counts the new notices against the day's limit, and returns the first that are due and still true.
func (o *Office) next(ctx context.Context, targets []string) ([]Notice, error) {
	for _, name := range targets {
		if _, err := o.DB.Exec(ctx, statement("admit"), name, o.Targets[name].Target.BrakeLimit, o.Now(), o.Targets[name].Target.BrakeChanges); err != nil {
			return nil, err
		}
	}
	var waits bool
	if err := o.DB.Scan(ctx, `SELECT EXISTS (SELECT FROM varco.mail_outage WHERE due_at > now())`, nil, &waits); err != nil || waits {
		return nil, err
	}
	ids, err := postgres.Collect(ctx, o.DB, pgx.RowTo[int64], statement("next"), targets, roundSize)
	if err != nil || len(ids) == 0 {
		return nil, err
	}
	if _, err := o.DB.Exec(ctx, statement("drop-untrue"), ids, o.Now()); err != nil {
		return nil, err
	} else if _, err := o.DB.Exec(ctx, statement("put-off"), ids); err != nil {
		return nil, err
	}
	notices, err := o.List(ctx, Filter{IDs: ids, States: []State{Pending}, due: true}, ledger.Page{})
	// One that has ended a connection before must not keep the others from this one.
	slices.SortStableFunc(notices, func(a, b Notice) int { return a.Attempts - b.Attempts })
	return notices, err
}

// noteSent outlasts an interrupt, which would otherwise have the mail sent again.
func (o *Office) noteSent(ctx context.Context, n Notice) error {
	ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), recordTime)
	defer cancel()
	o.Log.InfoContext(ctx, "notice sent", n.logged()...)
	_, err := o.DB.Exec(ctx, statement("sent"), n.ID)
	return err
}

// noteRefusal logs no word of the server's, which would have the address. It too outlasts an interrupt.
func (o *Office) noteRefusal(ctx context.Context, n Notice, refusal *refusalError) error {
	ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), recordTime)
	defer cancel()
	reason := refusal.Error()
	if refusal.attempts == once {
		reason += "; correct the address in the source, then run varco mail retry"
	}
	o.Log.WarnContext(ctx, "notice refused", append(n.logged(), "final", n.Attempts+1 >= refusal.attempts)...)
	_, err := o.DB.Exec(ctx, statement("not-sent"), n.ID, postgres.Storable(reason), refusal.attempts)
	return err
}

// An outageError is one that has been recorded, and that ends the sending for now.
type outageError struct{ error }

func (o *Office) noteOutage(ctx context.Context, cause error) error {
	if ctx.Err() != nil {
		return ctx.Err()
	}
	o.Log.WarnContext(ctx, "mail server unreachable", "error", cause)
	if _, err := o.DB.Exec(ctx, statement("outage"), postgres.Storable(cause.Error())); err != nil {
		return err
	}
	return &outageError{cause}
}

// Reclaim makes due whatever was backing off, as a process does when it starts.
func (o *Office) Reclaim(ctx context.Context, targets []string) error {
	if o.Transport == nil {
		return nil
	}
	_, err := o.DB.Exec(ctx, statement("reclaim"), targets)
	return err
}

// EnqueueDue has a worker look at each account that is to be warned of its end. It also tidies up.
func (o *Office) EnqueueDue(ctx context.Context, now time.Time) (queued int, _ error) {
	err := o.DB.Transact(ctx, "BEGIN", func(tx pgx.Tx) error {
		for _, t := range o.Config.Targets {
			rows, _ := tx.Query(ctx, statement("due-accounts"), t.Name, now)
			subjects, err := pgx.CollectRows(rows, pgx.RowTo[string])
			if queued += len(subjects); err == nil && len(subjects) > 0 {
				err = ledger.EnqueueIn(ctx, tx, t.Name, "NOTICE", ledger.Request{Operation: ledger.Notice, Subjects: subjects, Bulk: true})
			}
			if err != nil {
				return err
			}
		}
		var tidying pgx.Batch
		tidying.Queue(statement("drop-untrue"), nil, now)
		tidying.Queue(statement("prune"), o.Config.HistoryDays)
		return tx.SendBatch(ctx, &tidying).Close()
	})
	if err != nil {
		return 0, fmt.Errorf("find the notices that are due: %w", err)
	}
	return queued, nil
}

// Check logs in to the mail server, and sends nothing.
func (o *Office) Check(ctx context.Context) config.Problems {
	if o.Transport == nil {
		return nil
	}
	post, err := o.Transport.Open(ctx)
	if err != nil {
		return config.Problems{o.Config.Root.Problem("mail", "cannot be used: %v", err)}
	}
	post.Close()
	return nil
}

// Sample returns the target's first notice, or its first for an occasion, which it must have. Without a subject, the fields show as they are written.
func (o *Office) Sample(ctx context.Context, target string, when config.Occasion, subject string) (Letter, error) {
	t := o.Targets[target]
	rule := t.Target.Notices[slices.IndexFunc(t.Target.Notices, func(n config.Notice) bool { return when == "" || n.When == when })]
	if subject == "" {
		return Letter{Title: oneLine(rule.Subject.String()), Body: rule.Body.String()}, nil
	}
	jobs, err := t.Look(ctx, []string{subject}, o.Now())
	if err != nil {
		return Letter{}, err
	}
	j := jobs[0]
	j.Known.Life = j.Life()
	return Scribe{t.Target, o.Config.Mail}.letter(rule, 0, deliver.Turn{After: j.Known, Row: j.Row, Now: o.Now()}), j.Err
}

// Foresee returns the notices that carrying out a job's plan would record.
func (o *Office) Foresee(target string, j *deliver.Job) []Letter {
	t := o.Targets[target].Target
	if len(t.Notices) == 0 {
		return nil
	}
	letters, _ := Scribe{t, o.Config.Mail}.letters(j.LastTurn())
	return letters
}

// Test sends a letter at once, marked as a test, and records nothing.
func (o *Office) Test(ctx context.Context, l Letter, address string) error {
	post, err := o.Transport.Open(ctx)
	if err != nil {
		return err
	}
	defer post.Close()
	l.To, l.Name, l.Title = address, "", "[test] "+l.Title
	return post.Send(ctx, o.message(l, newMessageID(o.Config.Mail), time.Now()))
}
