package difference_test

import (
	"fmt"
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"

	"varco/shared/difference"
)

func TestRareChangeStandsOutAmongThousands(t *testing.T) {
	t.Parallel()
	var summary difference.Summary
	for i := range 5000 {
		differences := []difference.Difference{
			difference.OfAttribute("mobile", []string{"1"}, nil),
			{Kind: difference.Password, Name: "userPassword"},
			{Kind: difference.Password, Name: "sambaNTPassword"},
			{Kind: difference.Joined, Name: fmt.Sprint("cn=class", i)},
		}
		summary.Add(fmt.Sprint("u", i), true, differences)
	}
	for _, login := range []string{"anna", "ugo"} {
		summary.Add(login, false, []difference.Difference{{Kind: difference.Renamed}})
	}
	want := []string{
		"5,000 passwords would change; no source change asked for it",
		"2 accounts would be renamed or moved (anna, ugo)",
		"5,000 accounts would lose mobile; no source change asked for it",
		"1 account would join cn=class0 (u0); no source change asked for it",
		"and 4,999 more lines about groups",
	}
	if diff := cmp.Diff(want, summary.Sentences(1)); diff != "" {
		t.Error(diff)
	}
}

func TestValuesAreShownShortAndOnOneLine(t *testing.T) {
	t.Parallel()
	for want, values := range map[string][]string{
		`x: "a" → nothing`:                                            nil,
		`x: "a" → "two\nlines\x1b", "\u202e"`:                         {"two\nlines\x1b", "\u202e"},
		`x: "a" → "(3 bytes)"`:                                        {"\xff\xd8\xff"},
		`x: "a" → "` + strings.Repeat("è", 200) + `…"`:                {strings.Repeat("è", 5000)},
		`x: "a" → ` + strings.Repeat(`"b", `, 10) + `"(and 90 more)"`: strings.Split(strings.Repeat("b", 100), ""),
	} {
		if got := difference.OfAttribute("x", []string{"a"}, values).String(); got != want {
			t.Errorf("got %s, want %s", got, want)
		}
	}
}
