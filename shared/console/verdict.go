package console

import (
	"fmt"
	"slices"
	"strings"
	"time"

	"varco/shared/config"
	"varco/shared/deliver"
	"varco/shared/fields"
	"varco/shared/ledger"
	"varco/shared/lifecycle"
	"varco/shared/source"
)

// A verdict answers "why can't this person log in?" for one target.
type verdict struct {
	Tone   tone
	Answer string // one sentence
	Reason string // the target's own words, if it refused or failed
	Advice string
}

// judge says only what Varco can know: it sees no lock-out and tests no password.
func (s standing) judge(name string, now time.Time) verdict {
	enter := "log in to " + s.Target
	if s.target.Kind != config.KindLDAP {
		enter = "use " + s.Target
	}
	say := func(v verdict, format string, args ...any) verdict {
		v.Answer = fmt.Sprintf(format, args...)
		return v
	}
	why, obstacle := s.obstacle()
	locked := obstacle
	if locked.Tone != busy {
		locked.Tone = bad
	}
	compared := s.Unreachable == "" && s.Error == ""
	missing := s.Action == deliver.Create || !s.hasEntry && s.Action == deliver.None && (!compared || s.Note != "")

	switch {
	case s.ViewBroken:
		return say(verdict{Tone: bad, Reason: s.Unreachable, Advice: "Changes are queued, and go through when the view is mended."},
			"Varco cannot tell whether %s can %s, because the view %s is broken.", name, enter, s.target.View)
	case !s.Known():
		return say(verdict{Tone: quiet, Advice: "Check the person's record, and this target's filters."},
			"%s has no account on %s: the view %s has no row for this person.", name, s.Target, s.target.View)
	case s.State.Removed():
		return s.judgeRemoved(name, enter, now)
	case s.Brake != nil && s.Brake.Decision == ledger.Reject && s.Brake.Kind == "" && compared:
		return say(obstacle, "%s may be unable to %s: the account is not as the records have it, because %s.", name, enter, why)
	case missing && compared && s.Action == deliver.None:
		return say(verdict{Tone: bad, Reason: s.Note, Advice: "A resync creates the account, if the settings allow it."},
			"%s cannot %s: there is no account, and none is to be created.", name, enter)
	case missing && s.Unreachable == "":
		return say(locked, "%s cannot %s: the account has not been created, because %s.", name, enter, why)
	case missing:
		return say(locked, "%s probably cannot %s: Varco knows of no account, and %s.", name, enter, why)
	case s.Action == deliver.Enable || s.RecordedState.Removed() && !compared:
		return say(locked, "%s cannot %s: the account has not been enabled again, because %s.", name, enter, why)
	case s.Failure == nil && s.Brake != nil && s.Brake.Stops() && s.Brake.Kind != "":
		stop, v := s.braked()
		return say(v, "%s can still %s: a removal (%s) is wanted, but %s.", name, enter, s.Brake.Kind, stop)
	case s.Error != "" || s.Action != deliver.None || s.Failure != nil && !compared:
		return say(obstacle, "%s may be unable to %s: the account is out of date, because %s.", name, enter, why)
	case s.Unreachable != "":
		return say(obstacle, "Varco cannot tell whether %s can %s, because %s.", name, enter, why)
	}
	return s.judgeInStep(name, enter)
}

// judgeInStep is for an account that is as the records want it.
func (s standing) judgeInStep(name, enter string) verdict {
	// A sealed password is purged from the records once every target has it.
	passwordless := s.InView && s.HasPassword() && s.target.PurgeSQL.IsZero() &&
		!slices.ContainsFunc(s.target.PasswordFields(), func(column string) bool { return s.field(column) != "" })
	v, outlook := verdict{Tone: warn}, "may be unable to"
	var because string
	switch {
	case s.flagged():
		because = source.DisableFlag + " is set in the records"
		v.Advice = "This target has no disable mode, so the flag counts only if an attribute carries it."
	case passwordless:
		because, v.Advice = "the records hold no password", "Have the person set one."
	default:
		v.Tone, outlook, because = good, "should be able to", "the account is active and up to date"
		if s.State == lifecycle.Grace && s.GraceEnds.IsZero() {
			because = "the account is in grace, with no end set"
		} else if s.State == lifecycle.Grace {
			because = "the account is in grace until " + lastDay(s.GraceEnds, s.target.Zone)
		}
		if s.Failure != nil {
			v.Advice = "An earlier failure is still open. Retry closes it."
		} else if s.target.Kind == config.KindLDAP {
			v.Advice = "If the login still fails, the password may be mistyped, or the directory itself may have locked the account."
		}
	}
	v.Answer = fmt.Sprintf("%s %s %s: %s.", name, outlook, enter, because)
	return v
}

func (s standing) flagged() bool {
	flagged, _ := fields.ParseBool(s.field(source.DisableFlag))
	return flagged
}

// braked says how the brake has stopped a write: a clause, and a verdict that lacks its answer.
func (s standing) braked() (stop string, v verdict) {
	what := "removal"
	if s.Brake.Kind == "" {
		what = "change"
	}
	if s.Brake.Decision == ledger.Reject {
		return "an operator rejected the " + what, verdict{Tone: warn, Advice: "Approve it to let it go through after all."}
	}
	return "the brake holds the " + what + " for a decision", verdict{Tone: warn, Reason: s.Brake.Reason, Advice: "Approve or reject it."}
}

func (s standing) judgeRemoved(name, enter string, now time.Time) verdict {
	cause, advice := s.ending(now)
	switch {
	case s.Brake != nil && s.Brake.Stops() && !s.RecordedState.Removed():
		stop, v := s.braked()
		v.Answer = fmt.Sprintf("%s can still %s: %s, but %s.", name, enter, cause, stop)
		return v
	case s.Action == deliver.Disable, !s.RecordedState.Removed() && (s.hasEntry || s.Action == deliver.Delete):
		why, v := s.obstacle()
		v.Answer = fmt.Sprintf("%s may still %s: %s, but the account is not %s yet, because %s.", name, enter, cause, s.State, why)
		return v
	case !s.hasEntry && s.State != lifecycle.Deleted:
		return verdict{Tone: bad, Advice: advice, Answer: fmt.Sprintf("%s cannot %s: there is no account, because %s.", name, enter, cause)}
	}
	return verdict{Tone: bad, Advice: advice, Answer: fmt.Sprintf("%s cannot %s: the account is %s, because %s.", name, enter, s.State, cause)}
}

// ending says why the account is to be disabled or deleted, and how to undo that.
func (s standing) ending(now time.Time) (cause, advice string) {
	const follows = " in the source, and the account follows by itself."
	zone := s.target.Zone
	if s.flagged() {
		return source.DisableFlag + " is set in the records", "If that is a mistake, clear the flag" + follows
	}
	var causes []string
	switch {
	case !s.InView:
		causes = append(causes, "the person left the view on "+s.GoneAt.In(zone).Format(dayLayout))
	case !s.EndsAt.IsZero() && !s.EndsAt.After(now):
		causes = append(causes, "the relationship ended on "+lastDay(s.EndsAt, zone))
	}
	if !s.GraceEnds.IsZero() && !s.GraceEnds.After(now) && !s.GraceEnds.Equal(s.EndsAt) && !s.GraceEnds.Equal(s.GoneAt) {
		causes = append(causes, "grace ran out on "+lastDay(s.GraceEnds, zone))
	}
	if causes == nil {
		causes = []string{"the target's rules end it"}
	}
	return strings.Join(causes, " and "), "If that is a mistake, correct the record" + follows
}

// obstacle says what stands between the records and the target: a clause, and a verdict that lacks its answer.
func (s standing) obstacle() (why string, v verdict) {
	const correct = "Correct the record in the source, and it is sent again by itself. If the cause was elsewhere, mend that and retry."
	switch {
	case s.Error != "":
		return "the record has a fault", verdict{Tone: bad, Reason: s.Error, Advice: correct}
	case s.Health.Paused:
		return s.Target + " is paused", verdict{Tone: warn, Advice: "Changes are queued, and go through when it is resumed."}
	case s.Unreachable != "":
		return s.Target + " cannot be reached", verdict{Tone: bad, Reason: s.Unreachable, Advice: "Changes are queued, and go through when it is back."}
	case s.queued:
		v = verdict{Tone: busy, Advice: "Look again in a moment."}
		for _, e := range s.History {
			if e.State == "pending" && e.Error != "" {
				return "the last attempt failed and is to be repeated", verdict{Tone: warn, Reason: e.Error, Advice: v.Advice}
			}
		}
		return "a change is still on its way", v
	case s.Brake != nil && s.Brake.Stops() && s.Brake.Kind == "":
		return s.braked()
	case s.Failure != nil:
		return "the last attempt was refused", verdict{Tone: bad, Reason: s.Failure.Reason, Advice: correct}
	}
	return "no change was recorded for it", verdict{Tone: warn, Advice: "Resync sends the record as it is now."}
}
