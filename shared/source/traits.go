package source

import (
	"context"
	"errors"
	"slices"

	"varco/shared/config"
	"varco/shared/ledger"
)

// The life-cycle columns are optional, so a view that loses one still works, and
// says that nobody has left. Only what it had before can tell that from a site without them.

func (s *shape) lifeColumns() []string {
	return slices.DeleteFunc([]string{EndDate, DisableFlag, RecheckAt}, func(name string) bool {
		_, has := s.main.columns[name]
		return !has
	})
}

func (s *shape) lostColumns(ctx context.Context, book *ledger.Ledger) error {
	t := s.target
	had, err := book.ViewTraits(ctx, t.Name, t.View.String())
	if errors.Is(err, ledger.ErrNotMigrated) {
		return nil
	} else if err != nil {
		return err
	}
	var problems config.Problems
	for _, name := range had {
		if _, has := s.main.columns[name]; !has && name != ledger.HasRows {
			problems = append(problems, t.Settings.Problem(t.View.Setting,
				"has lost its column %s, without which leavers would get their accounts back; put it back in %s, as a NULL of its type if it is no longer wanted", name, t.View))
		}
	}
	return problems.Err()
}

// Remember notes the life-cycle columns that the view has and, given sawGroup,
// that the groups view has rows. It costs nothing when it has done so within a minute.
func (v *View) Remember(ctx context.Context, sawGroup bool) error {
	s, t := v.shape.Load(), v.target
	if s == nil || v.Ledger == nil {
		return nil
	}
	if !s.notedColumns.Load() {
		if err := v.Ledger.NoteViewTraits(ctx, t.Name, t.View.String(), s.lifeColumns()); err != nil {
			return err
		}
		s.notedColumns.Store(true)
	}
	if sawGroup && !s.notedGroups.Load() {
		if err := v.Ledger.NoteViewTraits(ctx, t.Name, t.GroupsView.String(), []string{ledger.HasRows}); err != nil {
			return err
		}
		s.notedGroups.Store(true)
	}
	return nil
}

// ShouldHaveRows reports whether a view that [Snapshot.EmptyView] has named is the main one, or has had rows before.
func (v *View) ShouldHaveRows(ctx context.Context, empty string) (bool, error) {
	if s := v.shape.Load(); s == nil || v.Ledger == nil || empty == s.main.sql {
		return true, nil
	}
	had, err := v.Ledger.ViewTraits(ctx, v.target.Name, v.target.GroupsView.String())
	return slices.Contains(had, ledger.HasRows), err
}

// HasLostRows reports whether such a view is likely to be empty by mistake.
func (v *View) HasLostRows(ctx context.Context, empty string) (bool, error) {
	if many, err := v.Ledger.FeedsMany(ctx, v.target.Name); err != nil || !many {
		return false, err
	}
	return v.ShouldHaveRows(ctx, empty)
}
