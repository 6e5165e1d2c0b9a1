package sandbox_test

import (
	"strings"
	"testing"

	"varco/shared/sandbox/sandboxtest"
)

func TestAStandbyFollowsItsPrimaryAndCanTakeItsPlace(t *testing.T) {
	t.Parallel()
	primary := sandboxtest.Postgres(t, "work_mem=7MB")
	query(t, primary.URL("postgres"), "CREATE TABLE term AS SELECT 0 AS number")

	// The second standby is made from a server that was itself promoted.
	for _, number := range []string{"1", "2"} {
		standby := sandboxtest.Standby(t, primary)
		database := standby.URL("postgres")
		const state = "SELECT current_setting('transaction_read_only') || ' ' || current_setting('work_mem')"
		if got := query(t, database, state); got != "on 7MB" {
			t.Errorf("read-only and work_mem are %q on the standby", got)
		}
		query(t, primary.URL("postgres"), "UPDATE term SET number = "+number)
		sandboxtest.Eventually(t, "the standby has the change", func() bool {
			return query(t, database, "SELECT number::text FROM term") == number
		})

		primary.Kill()
		must(t, standby.Promote(t.Context()))
		if got := query(t, database, "UPDATE term SET number = -number RETURNING number::text"); got != "-"+number {
			t.Errorf("a write to the promoted server gave %q, want -%s", got, number)
		}
		primary = standby
	}
}

func TestAPrimaryCannotBePromoted(t *testing.T) {
	t.Parallel()
	err := sandboxtest.Postgres(t).Promote(t.Context())
	if err == nil || !strings.Contains(err.Error(), "recovery is not in progress") {
		t.Errorf("got %v, want the server's refusal", err)
	}
}
