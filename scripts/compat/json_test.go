//go:build compat

package compat

import (
	"fmt"
	"maps"
	"slices"
	"testing"
	"time"
)

// Running changes a site, so each version gets one of its own, with the same past.
func TestStatusAndRunStillGiveEveryJSONMember(t *testing.T) {
	forEachRelease(t, func(t *testing.T, release version) {
		released := troubledSite(t, release).reportedMembers()
		upgraded := troubledSite(t, release)
		upgraded.upgrade()
		given := upgraded.reportedMembers()

		for _, member := range slices.Sorted(maps.Keys(released)) {
			if !given[member] {
				t.Errorf("no longer given: %s", member)
			}
		}
		// Members that are left out when empty are compared only if the site brings them out.
		for _, member := range []string{
			"status.changes.unresolved_reason (string)", "status.targets[].allowance (float64)", "status.targets[].reconcile.finished_at (string)",
			"run.done.created (float64)", "run.failures[].login (string)", "run.targets[].down_reason (string)", "run.targets[].retry_reason (string)",
		} {
			if !released[member] {
				t.Errorf("the site does not make %s give %s", release.name, member)
			}
		}
	})
}

// troubledSite is a released site with more to report: an allowance, an unresolved change,
// a target that is going down, and work that ends in each kind of write.
func troubledSite(t *testing.T, release version) *site {
	s := releasedSite(t, release)
	s.varco(fine, "held approve --target canteen --ahead 5 --until "+time.Now().AddDate(0, 0, 7).Format(time.DateOnly))
	s.commit("SELECT varco.notify('PERSON', NULL)")
	s.commit("UPDATE person SET disable_flg = NOT disable_flg WHERE user_id IN ('disabled', 'settled')")
	s.varco(fine, "held approve held1")
	s.library.down.Store(true)
	return s
}

// reportedMembers returns the members that status gives, before and after a run, and those that the run gives.
func (s *site) reportedMembers() members {
	s.t.Helper()
	found := members{}
	found.add("status", varcoJSON[any](s, troubled, "status"))
	found.add("run", varcoJSON[any](s, troubled, "run --until-idle"))
	found.add("status", varcoJSON[any](s, troubled, "status"))
	return found
}

// members is a set of paths into JSON, each with its type: "status.targets[].held (float64)".
type members map[string]bool

func (m members) add(path string, value any) {
	m[fmt.Sprintf("%s (%T)", path, value)] = true
	switch value := value.(type) {
	case map[string]any:
		for name, member := range value {
			m.add(path+"."+name, member)
		}
	case []any:
		for _, element := range value {
			m.add(path+"[]", element)
		}
	}
}
