// Package catalogue keeps the applications that accounts open, and the grants that give one person
// an application for a while. It writes to no target: a grant is one more wanted group, for the worker.
package catalogue

import (
	"context"
	"embed"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/jackc/pgx/v5"

	"varco/shared/config"
	"varco/shared/deliver"
	"varco/shared/postgres"
	"varco/shared/terminal"
)

//go:embed catalogue.sql
var sqlFile embed.FS

var statement = postgres.Statements(sqlFile, "*.sql")

// A Catalogue is one site's.
type Catalogue struct {
	Config  *config.Config
	DB      *postgres.DB
	Targets map[string]*deliver.Planner
	Now     func() time.Time

	censuses sync.Map // the last slow one of each target
}

// An Objection is a kind of reason for refusing a request.
type Objection int

// The objections.
const (
	Invalid  Objection = iota // it makes no sense
	Unknown                   // it names something that is not there
	Conflict                  // it does not fit what is there
)

// A RefusalError is the fault of a request, which has changed nothing.
type RefusalError struct {
	Objection Objection
	Reason    string
}

func (e *RefusalError) Error() string { return e.Reason }

// Errorf returns a refusal of this kind.
func (o Objection) Errorf(format string, args ...any) error {
	return &RefusalError{o, fmt.Sprintf(format, args...)}
}

// List returns the applications that f selects, by name.
func (c *Catalogue) List(ctx context.Context, f Filter) ([]Application, error) {
	if f.State != "" {
		if err := checkState(State(key(string(f.State)))); err != nil {
			return nil, err
		}
	}
	all, err := postgres.Collect(ctx, c.DB, c.scanApplication, statement("applications"))
	all = slices.DeleteFunc(all, func(a Application) bool { return !f.Matches(a) })
	slices.SortFunc(all, func(a, b Application) int { return byName(a.Name, b.Name) })
	return all, err
}

func (c *Catalogue) scanApplication(row pgx.CollectableRow) (a Application, err error) {
	err = row.Scan(&a.id, &a.version, &a.Name, &a.Description, &a.URL, &a.Categories, &a.Family, &a.Language, &a.State, &a.Target, &a.Group)
	c.DB.Unspell(&a.Name, &a.Description, &a.URL, &a.Family, &a.Group)
	for i := range a.Categories {
		c.DB.Unspell(&a.Categories[i])
	}
	return a, err
}

// Find returns the application of that name, in any letter case, among those that f selects.
func (c *Catalogue) Find(ctx context.Context, name string, f Filter) (Application, error) {
	all, err := c.List(ctx, f)
	if err != nil {
		return Application{}, err
	}
	var others []string
	for _, a := range all {
		if key(a.Name) == key(name) {
			return a, nil
		}
		others = append(others, a.Name)
	}
	return Application{}, Unknown.Errorf("there is no application %s%s", terminal.Quoted([]string{name}), config.Suggest(name, others))
}

// Add records a new application. Unless it has a state, it is a draft.
func (c *Catalogue) Add(ctx context.Context, actor string, a Application) (_ Application, err error) {
	op := Operation{Actor: actor, Action: "add", Application: a.Name}
	defer c.NoteRefusal(ctx, &op, &err)
	if a.State == "" {
		a.State = Draft
	}
	if err := c.check(ctx, &a, Application{}); err != nil {
		return Application{}, err
	}
	op.Application, op.Detail = a.Name, differences(Application{Name: a.Name}, a)
	return a, c.commit(ctx, op, func(tx pgx.Tx) error {
		_, err := tx.Exec(ctx, statement("add"), a.columns()...)
		return nameTaken(err, a)
	})
}

// Edit has change alter an application, and records the result. Its grants follow a new group.
func (c *Catalogue) Edit(ctx context.Context, actor, name string, change func(*Application) error) (Application, error) {
	return c.edit(ctx, Operation{Actor: actor, Action: "edit", Application: name}, change)
}

// SetState publishes an application, marks it as in maintenance, or makes it a draft again.
func (c *Catalogue) SetState(ctx context.Context, actor, name string, state State) (Application, error) {
	action := map[State]string{Draft: "unpublish", Published: "publish", Maintenance: "maintain"}[state]
	return c.edit(ctx, Operation{Actor: actor, Action: action, Application: name}, func(a *Application) error {
		a.State = state
		return nil
	})
}

func (c *Catalogue) edit(ctx context.Context, op Operation, change func(*Application) error) (_ Application, err error) {
	defer c.NoteRefusal(ctx, &op, &err)
	before, err := c.Find(ctx, op.Application, Filter{})
	if err != nil {
		return Application{}, err
	}
	a := before
	a.Categories = slices.Clone(a.Categories)
	if err := change(&a); err != nil {
		return Application{}, err
	} else if err := c.check(ctx, &a, before); err != nil {
		return Application{}, err
	}
	a.id = before.id
	if op.Application, op.Detail = a.Name, differences(before, a); op.Detail == "" {
		return a, nil
	}
	return a, c.commit(ctx, op, func(tx pgx.Tx) error {
		grants, err := lock(ctx, tx, before)
		if err != nil {
			return err
		} else if grants > 0 && (a.Target != before.Target || a.Group == "") {
			return Conflict.Errorf("%s has %s, which need its target and a group; revoke them first", before.Name, terminal.Count(grants, "grant"))
		}
		if _, err := tx.Exec(ctx, statement("edit"), append(a.columns(), before.id)...); err != nil || a.Group == before.Group {
			return nameTaken(err, a)
		}
		return endGrants(ctx, tx, before, a.Group)
	})
}

// Remove deletes an application and revokes its grants. It refuses if they are more than the operator has agreed to.
func (c *Catalogue) Remove(ctx context.Context, actor, name string, agreed int) (revoked int, err error) {
	op := Operation{Actor: actor, Action: "remove", Application: name}
	defer c.NoteRefusal(ctx, &op, &err)
	a, err := c.Find(ctx, name, Filter{})
	if err != nil {
		return 0, err
	}
	err = c.DB.Transact(ctx, "BEGIN", func(tx pgx.Tx) (err error) {
		if revoked, err = lock(ctx, tx, a); err != nil {
			return err
		} else if revoked > agreed {
			return Conflict.Errorf("%s has %s, which would be revoked; that needs to be confirmed", a.Name, terminal.Count(revoked, "grant"))
		}
		if err := endGrants(ctx, tx, a, ""); err != nil {
			return err
		} else if _, err := tx.Exec(ctx, `DELETE FROM varco.application WHERE id = $1`, a.id); err != nil {
			return err
		}
		op.Application, op.Detail = a.Name, terminal.Count(revoked, "grant")+" revoked; it had "+differences(Application{Name: a.Name}, a)
		return op.record(ctx, tx)
	})
	return revoked, err
}

// lock makes sure that the application is still as it was read, keeps it so, and counts its grants.
func lock(ctx context.Context, tx pgx.Tx, a Application) (grants int, _ error) {
	if tag, err := tx.Exec(ctx, statement("lock"), a.id, a.version); err != nil {
		return 0, err
	} else if tag.RowsAffected() == 0 {
		return 0, Conflict.Errorf("somebody else has just changed %s; look at it, and try again", a.Name)
	}
	err := tx.QueryRow(ctx, statement("count-grants"), a.id).Scan(&grants)
	return grants, err
}

// CountGrants returns how many a removal of the application would revoke.
func (c *Catalogue) CountGrants(ctx context.Context, a Application) (grants int, err error) {
	err = c.DB.Scan(ctx, statement("count-grants"), []any{a.id}, &grants)
	return grants, err
}

func (a *Application) columns() []any {
	return []any{key(a.Name), a.Name, a.Description, a.URL, a.Categories, a.Family, a.Language, a.State, a.Target, a.Group}
}

func nameTaken(err error, a Application) error {
	if postgres.Code(err) == "23505" {
		return Conflict.Errorf("there is an application called %s already; edit that one, or choose another name", a.Name)
	}
	return err
}

// differences says in words what an edit changes.
func differences(before, after Application) string {
	var changes []string
	for _, f := range [][3]string{
		{"name", before.Name, after.Name}, {"state", string(before.State), string(after.State)}, {"URL", before.URL, after.URL},
		{"categories", strings.Join(before.Categories, ", "), strings.Join(after.Categories, ", ")},
		{"target", before.Target, after.Target}, {"group", before.Group, after.Group},
		{"family", before.Family, after.Family}, {"language", before.Language, after.Language}, {"description", before.Description, after.Description},
	} {
		switch what, old, now := f[0], f[1], f[2]; old {
		case now:
		case "":
			changes = append(changes, fmt.Sprintf("%s %q", what, now))
		default:
			changes = append(changes, fmt.Sprintf("%s %q, was %q", what, now, old))
		}
	}
	return strings.Join(changes, "; ")
}

// check tidies a, and tries its target and its group if they are new.
func (c *Catalogue) check(ctx context.Context, a *Application, before Application) error {
	switch err := a.tidy(); {
	case err != nil:
		return err
	case a.Target == "" && a.Group != "":
		return Invalid.Errorf("a group is some target's; name that target too")
	case a.Target == "" || a.Target == before.Target && a.Group == before.Group:
		return nil
	}
	t, err := c.target(a.Target)
	if err != nil || a.Group == "" {
		return err
	} else if _, err := groupKey(t, a.Group); err != nil {
		return Invalid.Errorf("%v", err)
	}
	return tryGroup(ctx, t, a.Group)
}

// Check warns of each application of t's whose group nobody could be put in any more. It writes nothing.
func (c *Catalogue) Check(ctx context.Context, t *deliver.Planner) (problems config.Problems) {
	applications, _ := c.List(ctx, Filter{Target: t.Target.Name}) // a database that cannot be read is another check's
	for _, a := range applications {
		if refusal, refused := errors.AsType[*RefusalError](c.check(ctx, &a, Application{})); refused {
			problems = append(problems, t.Target.Errorf(t.Target.Position, "the application %s cannot be granted: %s", a.Name, refusal.Reason).AsWarning())
		}
	}
	return problems
}

func (c *Catalogue) target(name string) (*deliver.Planner, error) {
	if t := c.Targets[name]; t != nil {
		return t, nil
	}
	return nil, Invalid.Errorf("the settings have no target %s; they have: %s", terminal.Quoted([]string{name}), strings.Join(slices.Sorted(maps.Keys(c.Targets)), ", "))
}

func groupKey(t *deliver.Planner, name string) (string, error) {
	grouper, ok := t.Connector.(deliver.Grouper)
	if !ok {
		return "", errors.New("the target " + t.Target.Name + " is of a kind that has no groups")
	}
	return grouper.GroupKey(name)
}

// tryTime is how long an edit waits for a target.
const tryTime = 5 * time.Second

// tryGroup asks the target itself, if it answers. One that does not must not close the catalogue: a grant will tell.
func tryGroup(ctx context.Context, t *deliver.Planner, name string) error {
	ctx, cancel := context.WithTimeout(ctx, tryTime)
	defer cancel()
	if health, err := t.Ledger.Health(ctx, t.Target.Name); err != nil || health.Down() {
		return err
	}
	session, err := t.Connector.Open(ctx)
	if err != nil {
		return nil
	}
	defer session.Close()
	if checker, ok := session.(deliver.GroupChecker); ok {
		if err := checker.CheckGroup(ctx, name); deliver.Wrong.Is(err) {
			return Invalid.Errorf("%v", err)
		}
	}
	return nil
}
