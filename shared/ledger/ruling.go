package ledger

import (
	"fmt"
	"slices"
	"time"
)

// A Removal is a way of taking access away. The brake counts each.
type Removal string

// The removals, from the mildest.
const (
	RemoveDuplicates Removal = "duplicates"
	RemoveGroups     Removal = "groups" // all of an account's managed groups
	RemoveDisable    Removal = "disable"
	RemoveDelete     Removal = "delete"
)

func (r Removal) severity() int {
	return slices.Index([]Removal{RemoveDuplicates, RemoveGroups, RemoveDisable, RemoveDelete}, r)
}

// Or returns the graver of two removals; either may be empty.
func (r Removal) Or(other Removal) Removal {
	if other.severity() > r.severity() {
		return other
	}
	return r
}

// A Decision is where a write stands with the brake.
type Decision string

// The decisions. A write under the limit needs none.
const (
	Hold    Decision = "held"
	Approve Decision = "approved"
	Reject  Decision = "rejected"
)

// A Count is one of the brake's two. A removal that nothing announced is in both.
type Count string

// The counts.
const (
	Removals    Count = "removals"
	Unannounced Count = "unannounced changes"
)

// A Want is a write for one subject that the brake must allow.
type Want struct {
	Cause string // what calls for the write; an operator's decision is about this one

	Removal   Removal
	Announced bool // the source, a due date or an operator has asked for this look
	Unasked   bool // the cause has come from the view alone
	Unrelated bool // a view that is empty cannot be the cause

	// These are of an unannounced change.
	Former string // the account's digest, by which to tell its undoing
	Others int    // the entries that it reaches beside the subject's own
	Seizes bool   // it ends an entry that has not been the subject's
}

// A Ruling is the brake's record of one subject, in one count.
type Ruling struct {
	Kind      Removal   `json:"removal"` // empty for an unannounced change
	Decision  Decision  `json:"decision,omitempty"`
	Reason    string    `json:"reason,omitempty"` // why it was held
	DecidedAt time.Time `json:"decided_at,omitzero"`

	cause, former string
	unasked       bool
	countedAt     time.Time
	formerAt      time.Time
}

// Stops reports whether the write must not be made.
func (r Ruling) Stops() bool { return r.Decision == Hold || r.Decision == Reject }

// Cause returns the [Want.Cause] that the ruling is about.
func (r Ruling) Cause() string { return r.cause }

// What names the write: "removal (disable)" or "change".
func (r Ruling) What() string {
	if r.Kind == "" {
		return "change"
	}
	return fmt.Sprintf("removal (%s)", r.Kind)
}

// Rejects reports whether an operator has rejected this very write. To reject what
// the view alone called for is not to reject what the source may have announced since.
func (r Ruling) Rejects(w Want) bool {
	overtaken := r.unasked && w.Announced
	return r.Decision == Reject && r.isAbout(w) && !overtaken
}

// isAbout takes a decision from schema version 3, which has no cause, to be about any.
func (r Ruling) isAbout(w Want) bool {
	return r.Decision != "" && r.Kind == w.Removal && (r.cause == w.Cause || r.cause == "")
}

// Approves reports whether an operator has approved this very write, or a removal of which a crash has left this much.
func (r Ruling) Approves(w Want) bool {
	if w.Removal == "" {
		return r.Decision == Approve && r.cause == w.Cause
	}
	return r.Decision == Approve && r.Kind.Or(w.Removal) == r.Kind
}

const (
	brakeWindow = 24 * time.Hour
	undoWindow  = 7 * 24 * time.Hour // a mistake in a view may outlast a long weekend
)

// Former returns the digest that the account had before an unannounced change that
// went through under the limit lately, or nothing. Going back to it is that change's undoing.
func (r Ruling) Former(now time.Time) string {
	if now.Sub(r.formerAt) < undoWindow {
		return r.former
	}
	return ""
}

// A budget is what one count can still let through.
type budget struct {
	count       Count
	limit, used int    // in 24 hours; a limit of 0 is none
	allowance   int    // approved ahead
	emptyView   string // that is empty, though it fed many
}

// rule returns the ruling on a wanted write, given the subject's last, and what is left of the budget.
func (b budget) rule(w Want, last Ruling, now time.Time) (Ruling, budget) {
	r := Ruling{Kind: w.Removal, cause: w.Cause, former: last.former, formerAt: last.formerAt, countedAt: last.countedAt}
	r.unasked = w.Unasked || last.unasked && last.isAbout(w)
	// A leaver is counted like any other, whatever has been held of their groups.
	endsAccount := last.Kind == RemoveGroups && w.Removal.severity() > RemoveGroups.severity()
	switch {
	case last.Rejects(w), last.Approves(w):
		last.cause = w.Cause
		return last, b
	case last.Decision == Reject && last.isAbout(w):
		r.Decision, r.Reason = Hold, "the source has changed since it was rejected"
	case b.emptyView != "" && !w.Unrelated:
		r.Decision, r.Reason = Hold, b.emptyView+" is empty"
	case b.limit > 0 && w.Others > b.limit:
		r.Decision, r.Reason = Hold, fmt.Sprintf("it reaches more than %d linked or duplicate entries", b.limit)
	case w.Seizes:
		r.Decision, r.Reason = Hold, "it would end an entry that may be somebody else's"
	case now.Sub(last.countedAt) < brakeWindow: // a subject counts once
	case b.allowance > 0:
		b.allowance--
		r.Decision, r.Reason = Approve, "approved ahead"
	case last.Decision == Hold && !endsAccount: // time alone releases nothing
		r.Decision, r.Reason = Hold, last.Reason
	case last.Decision == Reject && !w.Announced: // nor does a mistake that changes its shape
		r.Decision, r.Reason = Hold, "it has changed since it was rejected"
	case b.limit == 0 || b.used < b.limit:
		b.used++
		if r.countedAt = now; w.Former != last.Former(now) {
			r.former, r.formerAt = w.Former, now
		}
	default:
		r.Decision, r.Reason = Hold, fmt.Sprintf("more than %d %s in 24 hours", b.limit, b.count)
	}
	if r.Decision == last.Decision {
		r.DecidedAt = last.DecidedAt
	} else if r.Decision != "" {
		r.DecidedAt = now
	}
	return r, b
}
