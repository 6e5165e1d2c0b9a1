// Package verdict answers "why can't this person log in?", for the console and for varco explain.
// It does no I/O. It collects every doubt that the facts give, and the good answer is what is left when there is none.
package verdict

import (
	"cmp"
	"fmt"
	"slices"
	"time"

	"varco/shared/deliver"
	"varco/shared/ledger"
	"varco/shared/lifecycle"
	"varco/shared/terminal"
)

// Facts are all that Varco can see of one person on one target.
type Facts struct {
	Name, Target, View string
	IsDirectory        bool
	Now                time.Time
	Zone               *time.Location

	// What the records say.
	ViewProblem     string // why the view cannot be read
	InView, Flagged bool
	NoPassword      bool   // the target is sent passwords, and the records hold none
	Fault           string // of the record
	State           lifecycle.State
	EndsAt, GoneAt  time.Time
	GraceEnds       time.Time

	// What operators have decided.
	Block, Extension *ledger.Exception

	// What Varco remembers.
	RecordedState lifecycle.State
	HadEntry      bool
	Paused        bool
	Waiting       bool   // a change is queued
	LastError     string // of that change's last attempt
	Failure       string // the reason of an open one
	Brake         ledger.Ruling

	// What the target shows.
	Unreachable string
	Action      deliver.Action // still to be done
	NewPassword bool           // is part of that
	OnlyGroups  bool           // are all of it
	OtherIsOpen bool           // an account that may be that of somebody blocked is open, as Fault says
	Note        string         // why nothing is to be done
	Access      *deliver.Access
}

// Known reports whether the target has anything to do with the person.
func (f Facts) Known() bool {
	return f.InView || f.RecordedState != "" || f.Failure != "" || f.Fault != ""
}

// A Tone is how much an answer needs attention.
type Tone string

// The tones. Only Good says that all that Varco can see agrees.
const (
	Quiet Tone = "quiet"
	Good  Tone = "good"
	Busy  Tone = "busy"
	Warn  Tone = "warn"
	Bad   Tone = "bad"
)

func (t Tone) weight() int { return slices.Index([]Tone{Quiet, Good, Busy, Warn, Bad}, t) }

// An Answer is one thing that Varco has to say of a login.
type Answer struct {
	Target   string `json:"target"`
	Code     string `json:"code"`
	Tone     Tone   `json:"tone"`
	Sentence string `json:"answer"`
	Reason   string `json:"reason,omitempty"` // in the target's own words
	Advice   string `json:"advice"`
}

// A Verdict is the answer that matters most, and the others that hold too.
type Verdict struct {
	Answer
	Also []Answer `json:"also,omitempty"`
	// Troubled says that the directory is seen to do otherwise than the records want, and no plan need show it.
	Troubled bool `json:"-"`
}

// An outlook is what a doubt means for a login. The gravest comes first.
type outlook int

const (
	canStill outlook = iota // somebody who should not
	mayStill
	cannot
	probablyCannot
	unknown
	mayBeUnable
	unseen // in part, so what is seen comes first
	probablyCan
	shouldBeAble
)

// sentences take the name, the way in, and the cause.
var sentences = [...]string{
	canStill:       "%s can still %s: %s.",
	mayStill:       "%s may still %s: %s.",
	cannot:         "%s cannot %s: %s.",
	probablyCannot: "%s probably cannot %s: %s.",
	unknown:        "Varco cannot tell whether %s can %s, because %s.",
	mayBeUnable:    "%s may be unable to %s: %s.",
	unseen:         "Varco cannot tell whether %s can %s: %s.",
	probablyCan:    "%s can probably %s, but %s.",
	shouldBeAble:   "%s should be able to %s: %s.",
}

// A doubt is an answer that is not yet a sentence.
type doubt struct {
	code     string
	outlook  outlook
	tone     Tone
	because  string
	reason   string
	advice   string
	troubled bool
}

const codeNoAccount, codeEnded, codeBlocked = "no_account", "ended", "blocked"

// Of returns the verdict for one target.
func Of(f Facts) Verdict {
	if !f.Known() && f.ViewProblem == "" {
		return Verdict{Answer: Answer{
			Target: f.Target, Code: codeNoAccount, Tone: Quiet, Advice: "Check the person's record, and this target's filters.",
			Sentence: fmt.Sprintf("%s has no account on %s: the view %s has no row for this person.", f.Name, f.Target, f.View),
		}}
	}
	doubts := f.doubts()
	if len(doubts) == 0 {
		doubts = []doubt{f.allAgrees()}
	}
	slices.SortStableFunc(doubts, func(a, b doubt) int { return cmp.Compare(a.outlook, b.outlook) })
	doubts[0].because += f.extension()
	v := Verdict{Answer: f.word(doubts[0]), Troubled: slices.ContainsFunc(doubts, func(d doubt) bool { return d.troubled })}
	for _, d := range doubts[1:] {
		v.Also = append(v.Also, f.word(d))
	}
	return v
}

// LetsIn reports whether the verdict is good, or would be but for a change of groups.
func (f Facts) LetsIn() bool {
	if f.OnlyGroups {
		f.Action, f.Waiting, f.LastError, f.Failure, f.Brake = deliver.None, false, "", "", ledger.Ruling{}
	}
	return Of(f).Tone == Good
}

func (f Facts) word(d doubt) Answer {
	enter := "use " + f.Target
	if f.IsDirectory {
		enter = "log in to " + f.Target
	}
	return Answer{
		Target: f.Target, Code: d.code, Tone: d.tone, Sentence: fmt.Sprintf(sentences[d.outlook], f.Name, enter, d.because),
		Reason: terminal.Clip(d.reason, terminal.MaxMessage), Advice: d.advice,
	}
}

// Overall returns the verdict for a person on at least one target. It is about a directory if there
// is any, since logins happen there: the one that most needs attention. The others that differ follow it.
func Overall(targets []Facts) Verdict {
	anyDirectory := slices.ContainsFunc(targets, func(f Facts) bool { return f.IsDirectory })
	var verdicts []Verdict
	for _, f := range targets {
		if f.IsDirectory || !anyDirectory {
			verdicts = append(verdicts, Of(f))
		}
	}
	slices.SortStableFunc(verdicts, func(a, b Verdict) int { return cmp.Compare(b.urgency(), a.urgency()) })
	first := verdicts[0]
	for _, v := range verdicts[1:] {
		if v.Code != codeNoAccount && first.Tone != Good {
			first.Also = append(first.Also, v.Answer)
		}
	}
	return first
}

// urgency puts an account that has ended as it should below one that is in doubt: it must not hide that another is still open.
func (v Verdict) urgency() int {
	if v.Code == codeEnded || v.Code == codeBlocked {
		return 2*Good.weight() + 1
	}
	return 2 * v.Tone.weight()
}

// The layouts of a day and of a moment.
const (
	DayLayout    = "2 Jan 2006"
	MinuteLayout = "2 Jan 2006 15:04"
)

// LastDay names the day before an end at midnight, as people do, and the minute of any other.
func LastDay(end time.Time, zone *time.Location) string {
	end = end.In(zone)
	if before := end.Add(-time.Microsecond); before.Day() != end.Day() {
		return before.Format(DayLayout)
	}
	return end.Format(MinuteLayout)
}
