package verdict

import (
	"fmt"
	"strings"

	"varco/shared/deliver"
	"varco/shared/ledger"
	"varco/shared/terminal"
)

// blocked holds whatever the records say, and also if they cannot be read.
func (f Facts) blocked() []doubt {
	cause := f.blockCause()
	notInEffect := cause + ". The block has NOT taken effect, because "
	if f.hindrance().because == undone {
		notInEffect = cause + ". The block is NO LONGER in effect, because "
	}
	inEffect := doubt{
		code: codeBlocked, outlook: cannot, tone: Bad, because: cause,
		advice: "Ask " + f.Block.Actor + " before you unblock the person. If the password was stolen, have a new one set first.",
	}
	// A deletion may wait while the lock holds.
	pending := f.Action == deliver.Disable || !f.RecordedState.Removed() && (f.HadEntry || f.removes())
	var d doubt
	switch {
	case f.OtherIsOpen && f.Access == nil: // a directory names it itself
		d = doubt{code: "block_not_in_effect", outlook: mayStill, because: notInEffect + "another account is open", reason: f.Fault, advice: "See whose it is, and block again once it is shut."}
	case f.hasNothingToEnd(), f.isSeenShut() && !pending:
		return []doubt{inEffect}
	case f.isSeenShut():
		return []doubt{inEffect, f.hindrance().explains("not_ended", cannot, "the directory refuses the login, though not by Varco's usual lock, because ")}
	case pending && f.isSeenOpen():
		d = f.hindrance().explains("block_not_in_effect", canStill, notInEffect)
	case pending:
		d = f.hindrance().explains("block_not_in_effect", mayStill, notInEffect)
	case f.Unreachable != "":
		return []doubt{f.unreachable().explains("unreachable", probablyCannot, cause+". That was carried out, but ")}
	case f.Access == nil:
		return []doubt{inEffect}
	case !f.isSeenOpen():
		return []doubt{f.leftOpen(cause + ". It")}
	default:
		d = doubt{code: "block_not_in_effect", outlook: canStill, because: notInEffect + "the directory does not heed the lock", reason: f.Fault, advice: shutItNow}
	}
	d.tone, d.troubled = Bad, true
	if d.advice != shutItNow {
		d.advice += " If it cannot wait, have the account shut by hand."
	}
	return []doubt{d}
}

func (f Facts) blockCause() string { return "the account was blocked " + f.byWhom(f.Block) }

// extension is a second sentence, if one is in force.
func (f Facts) extension() string {
	if f.Extension == nil || f.Block != nil || f.State.Removed() {
		return ""
	}
	return fmt.Sprintf(". The account was extended through %s %s", LastDay(f.Extension.Until, f.Zone), f.byWhom(f.Extension))
}

func (f Facts) byWhom(e *ledger.Exception) string {
	return fmt.Sprintf("by %s on %s: %s", e.Actor, e.MadeAt.In(f.Zone).Format(DayLayout), terminal.Clip(strings.TrimRight(e.Reason, ". "), terminal.MaxValue))
}
