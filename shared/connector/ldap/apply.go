package ldap

import (
	"context"
	"slices"
	"sync"

	"varco/shared/connector/ldap/internal/client"
	"varco/shared/connector/ldap/internal/dialect"
	"varco/shared/connector/ldap/internal/mapping"
	"varco/shared/connector/ldap/internal/plan"
	"varco/shared/connector/ldap/internal/syntax"
	"varco/shared/deliver"
	"varco/shared/internal/sift"
)

// A writer carries out one batch's plans.
type writer struct {
	dir     *directory
	mapping *mapping.Mapping
	owners  owners
	keys    deliver.Keys
	locks   *lockTest
	guard   deliver.Guard
	// login opens another connection to the same server.
	login func(context.Context) (*client.Conn, error)
}

// A task is one subject's plan being carried out.
type task struct {
	writes        *plan.Writes
	progress      *plan.Progress
	stopped       bool // nothing more can be done for this subject
	staysDisabled bool // it has not got the password that it needs

	mu       sync.Mutex // its groups are written side by side
	err      error
	warnings []string
}

// fail notes an error. One that asks for another attempt wins over one that does not.
func (t *task) fail(err error) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if err != nil && (t.err == nil || deliver.Wrong.Is(t.err) && !deliver.Wrong.Is(err)) {
		t.err = err
	}
}

func (t *task) warn(format string, args ...any) {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.warnings = plan.WithWarning(t.warnings, format, args...)
}

// Apply implements [deliver.Session].
func (s *session) Apply(ctx context.Context, jobs []*deliver.Job, guard deliver.Guard) {
	w := &writer{
		dir: s.dir, mapping: s.dir.mapping, owners: s.owners, keys: s.keys, locks: s.locks, guard: guard,
		login: func(ctx context.Context) (*client.Conn, error) { return s.connector.login(ctx, s.dir.conn.Server) },
	}
	tasks := make([]*task, len(jobs))
	for i, j := range jobs {
		tasks[i] = &task{writes: writesOf(j), progress: writesOf(j).Start(w.mapping), warnings: j.Plan.Warnings}
	}

	edits := w.leaveBeforeRenaming(ctx, tasks)
	w.guardLogins(ctx, tasks, func(t *task) { w.run(ctx, t, t.writes.Steps) })
	w.identify(ctx, sift.Where(tasks, func(t *task) bool { return t.writes.Has(plan.Adds) && !t.stopped }))
	w.changeGroups(ctx, tasks, edits)
	eachOf(w.dir, tasks, func(t *task) { w.run(ctx, t, t.writes.Last) })

	for i, j := range jobs {
		t := tasks[i]
		t.fail(t.writes.Unfinished)
		j.Err, j.Plan.Warnings = t.err, t.warnings
		j.Plan.Link, j.Plan.Took, j.Plan.WrotePasswords = t.progress.Link(t.err == nil), t.progress.Took, t.progress.WrotePasswords
	}
}

// run makes the steps in order. It goes on after one that is refused for good.
func (w *writer) run(ctx context.Context, t *task, steps []plan.Step) {
	for _, step := range steps {
		own := step.Entry == plan.Own
		if t.stopped {
			return
		} else if own && step.Role == plan.Unlocks && t.staysDisabled {
			continue
		}
		if own && step.Role != plan.Adds {
			step.DN = t.progress.DN() // in case a rename was refused
		}
		err := w.send(ctx, t.writes.For.Wanted, step)
		if err != nil {
			step, err = w.sendAgain(ctx, t, step, err)
		}
		if err != nil {
			w.failed(ctx, t, step, err)
			continue
		}
		t.progress.Did(step)
		if step.Role == plan.Locks {
			t.fail(w.testLock(ctx, t, step))
		}
	}
}

// failed deals with a step that was not seen to be made.
func (w *writer) failed(ctx context.Context, t *task, step plan.Step, err error) {
	refused := deliver.Wrong.Is(err) || w.dir.meaning(err) == dialect.TooSoon
	switch {
	case refused && step.Role == plan.Locks && len(step.Changes) > 1:
		w.lockPiecemeal(ctx, t, step)
	case refused && step.Role == plan.SetsPassword:
		var matters bool
		if t.staysDisabled, matters = t.progress.PasswordsRefused(step); !matters {
			t.warn("the entry keeps the password that it had: %v", err)
			return
		} else if t.staysDisabled && t.writes.Has(plan.Unlocks) {
			err = plan.StaysDisabled(err)
		}
	}
	t.progress.Failed(step, err)
	t.stopped = !refused || step.Role == plan.Adds
	if refused && t.progress.Resort(step) {
		err = &deliver.Fault{Kind: deliver.Stale, Err: err}
	}
	t.fail(err)
}

// lockPiecemeal sends the changes of a refused lock one by one, so that a bad value in one cannot keep a leaver in.
func (w *writer) lockPiecemeal(ctx context.Context, t *task, step plan.Step) {
	// A password goes first, since writing one may undo a lock.
	secret := func(c plan.Change) bool { return c.Secret }
	for _, c := range slices.Concat(sift.Where(step.Changes, secret), slices.DeleteFunc(slices.Clone(step.Changes), secret)) {
		step.Changes = []plan.Change{c}
		if w.send(ctx, t.writes.For.Wanted, step) == nil && c.Operation == syntax.Replace {
			t.progress.Did(step)
		}
	}
}

// identify reads the ids of the new entries, which an add does not return.
func (w *writer) identify(ctx context.Context, added []*task) {
	searches := make([]*search, len(added))
	for i, t := range added {
		searches[i] = &search{wanted: t.writes.For.Wanted}
	}
	if key := w.mapping.Search.KeyAttribute; key != "" && len(added) > 1 {
		_ = w.dir.searchFor(ctx, searches, append(w.mapping.Dialect.IDAttributes(), key)) // what this misses is read by its DN
	}
	var unknown []*task
	for i, s := range searches {
		if len(s.found) == 1 && s.found[0].ID != "" && s.found[0].Name.Key() == s.wanted.Name.Key() {
			added[i].progress.Identified(s.found[0])
		} else {
			unknown = append(unknown, added[i])
		}
	}
	eachOf(w.dir, unknown, func(t *task) {
		switch e, err := w.dir.occupant(ctx, t.progress.DN()); {
		case err != nil:
			t.fail(err)
		case e == nil || e.ID == "":
			t.fail(deliver.Stale.Errorf("%s was added, but its %s cannot be read; %s", t.progress.DN(), w.dir.idName(), rightsRemedy))
		default:
			t.progress.Identified(e)
		}
	})
}
