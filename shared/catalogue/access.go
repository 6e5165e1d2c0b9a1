package catalogue

import (
	"cmp"
	"context"
	"fmt"
	"maps"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/jackc/pgx/v5"
	"golang.org/x/sync/errgroup"

	"varco/shared/deliver"
	"varco/shared/lifecycle"
	"varco/shared/postgres"
)

// A Holder is somebody who has an application, or a grant of it.
type Holder struct {
	Subject string `json:"subject"`
	Login   string `json:"login,omitempty"`
	InUse   bool   `json:"in_use"`  // the account is; otherwise there is no access for now
	ByView  bool   `json:"by_view"` // which gives the group or, if the application has none, the account
	Grant   *Grant `json:"grant,omitempty"`
	// Shared says that the grant is of another application, which has the same group.
	Shared bool `json:"shared,omitempty"`
}

// How says in a few words why the holder has the application, or will not.
func (h Holder) How() string {
	switch {
	case h.Grant == nil, h.Grant.Over && h.ByView:
		return "by the view"
	case h.Grant.Over:
		return "until its ended grant is carried out"
	case !h.InUse:
		return "by a grant, once the account is in use"
	case h.Shared:
		return "by a grant of " + h.Grant.Application
	case h.Grant.Unfinished && !h.ByView:
		return "by a grant that is not carried out yet"
	case h.ByView:
		return "by a grant and by the view"
	}
	return "by a grant"
}

// Access says who has one application of a target's.
type Access struct {
	People  int      `json:"people"` // the holders whose account is in use
	Grants  int      `json:"grants"` // in force
	Holders []Holder `json:"-"`      // those with a grant, and then the others by login
	// Unknown says why the view's part is missing, if it is.
	Unknown string `json:"unknown,omitempty"`
}

// A Listed is an application with its counts. A public one has none.
type Listed struct {
	Application
	Access *Access `json:"access,omitempty"`
}

// Holders returns nobody for a public application.
func (l Listed) Holders() []Holder {
	if l.Access == nil {
		return nil
	}
	return l.Access.Holders
}

// A Tally counts one catalogue: the public one, or that of a target's people.
type Tally struct {
	Target       string        `json:"target"`
	Applications int           `json:"applications"`
	States       map[State]int `json:"states"`
	// People have at least one of those that are not drafts. The public catalogue has no count.
	People *int `json:"people,omitempty"`
}

// A Survey is some applications, and who has them.
type Survey struct {
	Applications []Listed `json:"applications"`
	Catalogues   []Tally  `json:"catalogues"`
}

// Survey counts the people who have each of the applications.
func (c *Catalogue) Survey(ctx context.Context, applications []Application) (Survey, error) {
	s := Survey{Applications: make([]Listed, len(applications)), Catalogues: []Tally{}}
	byTarget := map[string][]*Listed{}
	for i, a := range applications {
		s.Applications[i].Application = a
		byTarget[a.Target] = append(byTarget[a.Target], &s.Applications[i])
	}
	for _, target := range slices.Sorted(maps.Keys(byTarget)) {
		if err := c.addAccess(ctx, target, byTarget[target]); err != nil {
			return Survey{}, err
		}
		s.Catalogues = append(s.Catalogues, tally(target, byTarget[target]))
	}
	return s, nil
}

// Show is [Catalogue.Survey] of one application.
func (c *Catalogue) Show(ctx context.Context, a Application) (Listed, error) {
	listed := Listed{Application: a}
	err := c.addAccess(ctx, a.Target, []*Listed{&listed})
	return listed, err
}

func tally(target string, listed []*Listed) Tally {
	t, people := Tally{Target: target, Applications: len(listed), States: map[State]int{}}, map[string]bool{}
	for _, l := range listed {
		if t.States[l.State]++; l.State == Draft {
			continue
		}
		for _, h := range l.Holders() {
			if h.InUse {
				people[h.Subject] = true
			}
		}
	}
	if target != "" {
		t.People = new(len(people))
	}
	return t
}

func (c *Catalogue) addAccess(ctx context.Context, target string, listed []*Listed) error {
	if target == "" {
		return nil
	}
	accounts, err := postgres.Collect(ctx, c.DB, pgx.RowToStructByPos[account], statement("accounts-in-use"), target)
	if err != nil {
		return err
	}
	slices.SortFunc(accounts, func(a, b account) int {
		return cmp.Or(strings.Compare(a.Login, b.Login), strings.Compare(a.Subject, b.Subject))
	})
	census := sync.OnceValues(func() (*census, error) { return c.census(ctx, target, accounts) })
	grants, err := c.grants(ctx, "target = $2", target)
	if err != nil {
		return err
	}
	for _, l := range listed {
		byView, unknown := c.byView(l.Application, census)
		if l.Access = access(l.Name, accounts, c.opening(l.Application, grants), byView); unknown != nil {
			l.Access.Unknown = unknown.Error()
		}
	}
	return ctx.Err()
}

// opening returns the application's own grants, and then the others in force that give its group.
func (c *Catalogue) opening(a Application, all []Grant) (grants []Grant) {
	t := c.Targets[a.Target]
	var others []Grant
	for _, g := range all {
		if g.Application == a.Name {
			grants = append(grants, g)
		} else if !g.Over && t != nil && SameGroup(t, g.Group, a.Group) {
			others = append(others, g)
		}
	}
	return append(grants, others...)
}

// SameGroup reports whether two names are those of one managed group of t's.
func SameGroup(t *deliver.Planner, one, other string) bool {
	first, err := groupKey(t, one)
	second, otherErr := groupKey(t, other)
	return first == second && err == nil && otherErr == nil
}

type account struct {
	Subject, Login string
	State          lifecycle.State
}

func access(name string, accounts []account, grants []Grant, byView func(subject string) bool) *Access {
	a, granted := &Access{}, map[string]int{}
	for _, g := range grants {
		if _, listed := granted[g.Subject]; listed {
			continue
		} else if !g.Over && g.Application == name {
			a.Grants++
		}
		granted[g.Subject], a.Holders = len(a.Holders), append(a.Holders, Holder{Subject: g.Subject, Login: g.Login, Grant: &g, Shared: g.Application != name})
	}
	for _, account := range accounts {
		if i, ok := granted[account.Subject]; ok {
			a.Holders[i].InUse, a.Holders[i].ByView = true, byView(account.Subject)
		} else if byView(account.Subject) {
			a.Holders = append(a.Holders, Holder{Subject: account.Subject, Login: account.Login, InUse: true, ByView: true})
		} else {
			continue
		}
		a.People++
	}
	return a
}

// byView returns a test for those whom the view gives the application. With an error, that is nobody.
func (c *Catalogue) byView(a Application, take func() (*census, error)) (func(subject string) bool, error) {
	if a.Group == "" {
		return func(string) bool { return true }, nil
	}
	nobody := func(string) bool { return false }
	t, err := c.target(a.Target)
	if err != nil {
		return nobody, err
	}
	group, err := groupKey(t, a.Group)
	if err != nil {
		return nobody, err
	}
	census, err := take()
	if err != nil {
		return nobody, fmt.Errorf("read the groups of %s: %w", a.Target, err)
	}
	members := map[string]bool{}
	for _, subject := range census.members[group] {
		members[subject] = true
	}
	return func(subject string) bool { return members[subject] }, nil
}

// A census has the subjects that a target's views put in each group, by its key.
type census struct {
	members map[string][]string
	expires time.Time
}

const (
	// A census reads everybody's groups, since only a person's row can ask the view for them.
	// One that took longer than slowCensus serves for censusLife, so that turning a page does not take another.
	slowCensus, censusLife = time.Second, time.Minute
	// Each snapshot holds locks on the source's tables, so it reads only a page.
	censusPage, censusLanes = 2000, 2
)

func (c *Catalogue) census(ctx context.Context, target string, accounts []account) (*census, error) {
	if last, ok := c.censuses.Load(target); ok && time.Now().Before(last.(*census).expires) {
		return last.(*census), nil
	}
	started, t := time.Now(), c.Targets[target]
	subjects, states := make([]string, len(accounts)), make(map[string]lifecycle.State, len(accounts))
	for i, a := range accounts {
		subjects[i], states[a.Subject] = a.Subject, a.State
	}
	taken := &census{members: map[string][]string{}}
	var mu sync.Mutex
	lanes, ctx := errgroup.WithContext(ctx)
	lanes.SetLimit(censusLanes)
	for page := range slices.Chunk(subjects, censusPage) {
		lanes.Go(func() error {
			found, err := t.View.Memberships(ctx, page, states)
			mu.Lock()
			defer mu.Unlock()
			for _, m := range found {
				for _, group := range t.Connector.(deliver.Grouper).GroupKeys(m.Row, m.Groups) {
					taken.members[group] = append(taken.members[group], m.Subject)
				}
			}
			return err
		})
	}
	err := lanes.Wait()
	if taken.expires = time.Now().Add(censusLife); err == nil && time.Since(started) > slowCensus {
		c.censuses.Store(target, taken)
	}
	return taken, err
}
