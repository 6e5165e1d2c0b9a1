package ledger

import (
	"testing"
	"time"
)

func TestRulingOnAWantedWrite(t *testing.T) {
	t.Parallel()
	now := time.Date(2040, 3, 1, 12, 0, 0, 0, time.UTC)
	var (
		change           = Want{Cause: "masked"}
		disable          = Want{Removal: RemoveDisable, Cause: "flag"}
		announcedDisable = Want{Removal: RemoveDisable, Cause: "flag", Announced: true}

		open      = budget{limit: 2, used: 1}
		spent     = budget{limit: 2, used: 2}
		ahead     = budget{limit: 2, used: 2, allowance: 1}
		emptyView = budget{allowance: 1, emptyView: "people"}
	)
	for name, c := range map[string]struct {
		budget budget
		last   Ruling
		want   Want

		decision Decision
		takes    string // "place", "allowance" or nothing
	}{
		"the last place":                  {budget: open, want: change, takes: "place"},
		"over the limit":                  {budget: spent, want: change, decision: Hold},
		"one person, many entries":        {budget: open, want: Want{Others: 3}, decision: Hold},
		"it seizes an entry":              {budget: open, want: Want{Seizes: true}, decision: Hold},
		"no limit":                        {budget: budget{used: 9000}, want: disable, takes: "place"},
		"counted today":                   {budget: spent, last: Ruling{countedAt: now.Add(-brakeWindow + time.Second)}, want: change},
		"counted yesterday":               {budget: spent, last: Ruling{countedAt: now.Add(-brakeWindow)}, want: change, decision: Hold},
		"held, and places have come free": {budget: open, last: Ruling{Decision: Hold, cause: "masked"}, want: change, decision: Hold},
		"held, in another shape":          {budget: open, last: Ruling{Decision: Hold, cause: "nulled"}, want: change, decision: Hold},

		"approved ahead":                 {budget: ahead, want: disable, decision: Approve, takes: "allowance"},
		"held, then approved ahead":      {budget: ahead, last: Ruling{Decision: Hold}, want: disable, decision: Approve, takes: "allowance"},
		"an empty view beats allowances": {budget: emptyView, want: disable, decision: Hold},
		"but not what it cannot cause":   {budget: budget{emptyView: "groups"}, want: Want{Removal: RemoveDisable, Unrelated: true}, takes: "place"},
		"nor an operator's yes":          {budget: emptyView, last: Ruling{Kind: RemoveDisable, Decision: Approve}, want: disable, decision: Approve},

		"the approved change":             {budget: spent, last: Ruling{Decision: Approve, cause: "masked"}, want: change, decision: Approve},
		"another change than approved":    {budget: spent, last: Ruling{Decision: Approve, cause: "nulled"}, want: change, decision: Hold},
		"a graver removal than approved":  {budget: spent, last: Ruling{Kind: RemoveGroups, Decision: Approve}, want: disable, decision: Hold},
		"the rest of an approved removal": {budget: spent, last: Ruling{Kind: RemoveDelete, Decision: Approve}, want: disable, decision: Approve},

		"the rejected change":               {budget: open, last: Ruling{Decision: Reject, cause: "masked"}, want: change, decision: Reject},
		"rejected, in another shape":        {budget: open, last: Ruling{Decision: Reject, cause: "nulled"}, want: change, decision: Hold},
		"rejected beats allowances":         {budget: ahead, last: Ruling{Kind: RemoveDisable, Decision: Reject, cause: "flag"}, want: disable, decision: Reject},
		"rejected for another cause":        {budget: open, last: Ruling{Kind: RemoveDisable, Decision: Reject, cause: "gone"}, want: announcedDisable, takes: "place"},
		"rejected as another kind":          {budget: open, last: Ruling{Kind: RemoveGroups, Decision: Reject, cause: "flag"}, want: announcedDisable, takes: "place"},
		"rejected unasked, and asked since": {budget: open, last: Ruling{Kind: RemoveDisable, Decision: Reject, cause: "flag", unasked: true}, want: announcedDisable, decision: Hold},
		"rejected in schema version 3":      {budget: open, last: Ruling{Kind: RemoveDisable, Decision: Reject}, want: announcedDisable, decision: Reject},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			wantLeft := c.budget
			switch c.takes {
			case "place":
				wantLeft.used++
			case "allowance":
				wantLeft.allowance--
			}
			ruling, left := c.budget.rule(c.want, c.last, now)
			if ruling.Decision != c.decision || left != wantLeft {
				t.Errorf("got %q and %+v, want %q and %+v", ruling.Decision, left, c.decision, wantLeft)
			}
			if again, leftAgain := left.rule(c.want, ruling, now.Add(time.Nanosecond)); again != ruling || leftAgain != left {
				t.Errorf("asked again, %+v became %+v, and %+v became %+v", ruling, again, left, leftAgain)
			}
		})
	}
}
