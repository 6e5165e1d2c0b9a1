package site

import (
	"time"

	"varco/shared/metrics"
)

// Measure records the gauges that the status gives.
func (s Status) Measure(to metrics.Recorder) {
	values := metrics.Values{metrics.UnresolvedChanges: s.Intake.Unresolved, metrics.Findings: len(s.Findings)}
	if s.Mail != nil {
		values[metrics.StoppedNotices] = s.Mail.Held + s.Mail.Failed
	}
	to.Stack(values)
	for _, t := range s.Targets {
		unreachable := 0
		if t.Down() && !t.Paused {
			unreachable = 1
		}
		to.Target(t.Target, metrics.Values{
			metrics.Backlog:             t.Waiting + t.Retrying,
			metrics.OldestChangeSeconds: max(age(t.Oldest), age(s.Intake.Oldest)),
			metrics.Unreachable:         unreachable,
			metrics.FailedSubjects:      t.Failed,
			metrics.HeldRemovals:        t.Held,
		})
	}
}

func age(t time.Time) int {
	if t.IsZero() {
		return 0
	}
	return max(0, int(time.Since(t).Seconds()))
}
