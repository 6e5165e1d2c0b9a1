package site

import (
	"cmp"
	"context"
	"errors"
	"maps"
	"slices"
	"strings"
	"time"

	"varco/shared/catalogue"
	"varco/shared/config"
	"varco/shared/deliver"
	"varco/shared/fields"
	"varco/shared/internal/verdict"
	"varco/shared/ledger"
	"varco/shared/lifecycle"
	"varco/shared/notice"
	"varco/shared/secrets"
)

// An Explanation is one subject on one target, step by step. It holds no password,
// and a long value or list in its row and its LDIF is summed up.
type Explanation struct {
	Target  string `json:"target"`
	Subject string `json:"subject"`
	Login   string `json:"login,omitempty"`

	InView bool `json:"in_view"`
	// ViewBroken says that the view cannot be read, for the reason in Unreachable. Only what is remembered is known.
	ViewBroken bool     `json:"view_broken,omitempty"`
	Row        []Field  `json:"row,omitempty"` // the columns that the settings use
	Groups     []string `json:"groups,omitempty"`

	State         lifecycle.State `json:"state,omitempty"`          // that the view and the clock call for
	RecordedState lifecycle.State `json:"recorded_state,omitempty"` // that the last attempt reached
	EndsAt        time.Time       `json:"ends_at,omitzero"`
	GoneAt        time.Time       `json:"left_view_at,omitzero"`
	GraceEnds     time.Time       `json:"grace_ends,omitzero"`
	DueAt         time.Time       `json:"due_at,omitzero"`

	Block     *ledger.Exception `json:"block,omitempty"`
	Extension *ledger.Exception `json:"extension,omitempty"`       // if one is in force
	Unblocked lifecycle.State   `json:"unblocked_state,omitempty"` // what State would be without the block

	Grants  []catalogue.Grant `json:"grants,omitempty"`
	Notices []notice.Notice   `json:"notices,omitempty"` // as far as the history goes, oldest first

	Match       string         `json:"match,omitempty"`
	Action      deliver.Action `json:"action,omitempty"`
	Note        string         `json:"note,omitempty"`
	LDIF        string         `json:"ldif,omitempty"`
	Text        string         `json:"text,omitempty"` // the same, of a target that is no directory
	Warnings    []string       `json:"warnings,omitempty"`
	Error       string         `json:"error,omitempty"`       // what is wrong with the record now
	Unreachable string         `json:"unreachable,omitempty"` // why the target could not be compared

	Health  ledger.Health   `json:"health"`
	Failure *ledger.Failure `json:"failure,omitempty"`
	Brake   *ledger.Ruling  `json:"brake,omitempty"`
	History []ledger.Event  `json:"history"`
	Queued  bool            `json:"queued,omitempty"` // a worker is still to look

	Directory *deliver.Access `json:"directory,omitempty"` // what it has against a login, if it is one and was read
	Verdict   Verdict         `json:"verdict"`

	facts verdict.Facts
}

// Known reports whether the target has anything to do with the person.
func (e Explanation) Known() bool { return e.facts.Known() }

// Field returns a column of the row, or nothing.
func (e Explanation) Field(name string) string {
	if i := slices.IndexFunc(e.Row, func(f Field) bool { return f.Name == name }); i >= 0 {
		return e.Row[i].Value
	}
	return ""
}

const mostEvents = 20

// A Field is one column of a row.
type Field struct {
	Name  string `json:"name"`
	Value string `json:"value"`
}

// Explain tells where subject stands. It writes nothing, and tells what the
// database knows even if the target cannot be reached, or its view is broken.
func (t *Target) Explain(ctx context.Context, subject string) (Explanation, error) {
	return t.explain(ctx, subject, Inquiry{})
}

// ExplainUnlessDown is [Target.Explain] with [Inquiry.UnlessDown].
func (t *Target) ExplainUnlessDown(ctx context.Context, subject string) (Explanation, error) {
	return t.explain(ctx, subject, Inquiry{UnlessDown: true})
}

// Foresee returns the notices that carrying out a job's plan would record.
func (t *Target) Foresee(j *deliver.Job) []notice.Letter { return t.site.Mail.Foresee(t.Name, j) }

func (t *Target) explain(ctx context.Context, subject string, q Inquiry) (e Explanation, err error) {
	e = Explanation{Target: t.Name, Subject: subject}
	// The ledger first: work that ends while the target is read then shows as queued, never as lost.
	if err := e.fromLedger(ctx, t); err != nil {
		return e, err
	}
	j, viewErr := t.lookAt(ctx, subject, q)
	if j == nil {
		return e, viewErr
	}
	var targetErr error
	if q.UnlessDown && e.Health.Down() {
		targetErr = errors.New(e.Health.DownReason)
	} else {
		j, targetErr = e.fromTarget(ctx, t, j, viewErr == nil, q)
	}
	if err := cmp.Or(viewErr, targetErr); err != nil {
		e.Unreachable, e.ViewBroken = err.Error(), viewErr != nil && j.Row == nil
	}
	e.fromJob(j, t.Target)
	e.facts = e.factsOf(t, j, viewErr, targetErr)
	e.Verdict = verdict.Of(e.facts)
	return e, ctx.Err()
}

func (e *Explanation) fromLedger(ctx context.Context, t *Target) (err error) {
	subjects := []string{e.Subject}
	changes, err := t.Ledger.History(ctx, ledger.HistoryFilter{Subjects: subjects, Target: t.Name}, ledger.Cursor{}, mostEvents)
	if err != nil {
		return err
	}
	if e.History, err = t.Ledger.Events(ctx, t.Name, e.Subject, mostEvents); err != nil {
		return err
	}
	e.Queued = slices.ContainsFunc(changes.Changes, func(c ledger.Change) bool { return c.State == "new" }) || slices.ContainsFunc(e.History, isQueued)
	failures, err := t.Ledger.Failures(ctx, t.Name, subjects, ledger.Page{})
	if err != nil {
		return err
	} else if len(failures) > 0 {
		e.Failure = &failures[0]
	}
	if e.Grants, err = t.site.Catalogue.GrantsTo(ctx, t.Name, e.Subject); err != nil {
		return err
	} else if e.Notices, err = t.site.Mail.List(ctx, notice.Filter{Targets: []string{t.Name}, Subjects: subjects}, ledger.Page{}); err != nil {
		return err
	}
	e.Health, err = t.Ledger.Health(ctx, t.Name)
	return err
}

func isQueued(e ledger.Event) bool { return e.State == "pending" || e.State == "sent" }

// lookAt returns the subject's job as far as the database can tell, and what is wrong with the views.
// There is no job only if Varco's own tables cannot be read.
func (t *Target) lookAt(ctx context.Context, subject string, q Inquiry) (j *deliver.Job, _ error) {
	err := q.within(ctx, func(ctx context.Context) error {
		jobs, err := t.Look(ctx, []string{subject}, t.Now())
		if len(jobs) > 0 {
			j = jobs[0]
		}
		if err != nil {
			return err
		}
		return t.View.Check(ctx)
	})
	return j, err
}

// fromTarget returns the job with its plan, if it can have one. A directory tells its own reasons even without.
func (e *Explanation) fromTarget(ctx context.Context, t *Target, j *deliver.Job, plan bool, q Inquiry) (*deliver.Job, error) {
	err := q.within(ctx, func(ctx context.Context) (err error) {
		if plan {
			var ldif strings.Builder
			err = t.Describe(ctx, &ldif, []string{e.Subject}, t.Now(), func(page []*deliver.Job) error {
				j = page[0]
				return nil
			})
			e.LDIF = abridgeLDIF(ldif.String())
		}
		if t.Target.Kind != config.KindLDAP {
			e.Text = e.LDIF
		} else if err == nil {
			e.Directory, err = t.Examine(ctx, j)
		}
		return err
	})
	return j, err
}

func (e *Explanation) fromJob(j *deliver.Job, t *config.Target) {
	life, secret := j.Life(), t.PasswordFields()
	e.Login, e.InView = life.Login, j.Row != nil
	e.State, e.RecordedState = j.WantedState(), j.Known.State
	e.EndsAt, e.GoneAt, e.GraceEnds, e.DueAt = life.EndsAt, life.GoneAt, life.GraceEnds, life.DueAt
	e.Block, e.Extension, e.Unblocked = j.Exceptions().Block, j.Exceptions().Extension, life.Unblocked
	e.Match, e.Action, e.Note, e.Warnings = j.Plan.Match, j.Plan.Action, j.Plan.Note, j.Plan.Warnings
	if err := j.Wrong(); err != nil {
		e.Error = err.Error()
	}
	if ruling, found := j.Ruling(); found {
		e.Brake = &ruling
	}
	for _, name := range slices.Sorted(maps.Keys(j.Row)) {
		value := abridgeValues(fields.Strings(j.Row[name], fields.Text))
		if value != "" && slices.Contains(secret, name) {
			value = secrets.Redacted
		}
		if name != fields.State {
			e.Row = append(e.Row, Field{name, value})
		}
	}
	for _, group := range j.Groups {
		e.Groups = append(e.Groups, fields.Text(group[t.GroupName]))
	}
}
