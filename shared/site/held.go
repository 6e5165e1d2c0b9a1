package site

import (
	"cmp"
	"maps"
	"slices"

	"varco/shared/difference"
	"varco/shared/ledger"
	"varco/shared/terminal"
)

// mostLines keeps a summary to one screen, when every person has a group or a cause of their own.
const mostLines = 8

// A HeldSummary sums up what the brake holds, so that an operator can decide without reading the list.
type HeldSummary struct {
	People int

	writes          difference.Summary
	causes, reasons map[string]int
}

// Add counts one subject.
func (s *HeldSummary) Add(h ledger.HeldWrite) {
	if s.People++; s.People == 1 {
		s.causes, s.reasons = map[string]int{}, map[string]int{}
	}
	s.writes.Add(cmp.Or(h.Login, h.Subject), h.Unannounced != "", h.Differences)
	if s.reasons[h.Reason]++; h.Unannounced != "" {
		s.causes[h.Unannounced]++
	}
}

// Sentences says what would be written, what calls for it, and why it is held.
func (s *HeldSummary) Sentences() []string {
	return slices.Concat(s.writes.Sentences(mostLines), commonest("Cause", s.causes), commonest("Held", s.reasons))
}

func commonest(label string, counts map[string]int) (sentences []string) {
	texts := slices.SortedFunc(maps.Keys(counts), func(a, b string) int { return cmp.Or(counts[b]-counts[a], cmp.Compare(a, b)) })
	for _, text := range texts[:min(len(texts), mostLines)] {
		sentences = append(sentences, label+": "+text+" ("+terminal.Number(counts[text])+")")
	}
	return sentences
}
