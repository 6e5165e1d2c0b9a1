package deliver

import (
	"cmp"
	"strings"

	"varco/shared/difference"
	"varco/shared/fields"
	"varco/shared/ledger"
	"varco/shared/lifecycle"
	"varco/shared/source"
)

// Differences returns what the job's plan would write.
func (j *Job) Differences() (all []difference.Difference) {
	if j.adopts() {
		all = append(all, difference.Difference{Kind: difference.Adopted})
	}
	if action := j.Plan.Action; action != None && action != Update {
		all = append(all, difference.Difference{Kind: difference.Kind(action)})
	}
	if differ, ok := j.Plan.Writes.(Differ); ok {
		all = append(all, differ.Differences()...)
	}
	return all
}

// FullName reads Esse3's name columns, where the settings use them.
func FullName(field func(column string) string) string {
	return cmp.Or(strings.TrimSpace(field("NOME")+" "+field("COGNOME")), field("USER_NAME"))
}

// Name returns the person's name, if the row has it, or the target does.
func (j *Job) Name() string {
	return cmp.Or(FullName(func(column string) string { return fields.Text(j.Row[column]) }), j.Plan.Name)
}

// preview returns the job's plan as an operator is shown it, and as it is stored until they decide.
func (p *Planner) preview(j *Job) *ledger.HeldWrite {
	differences := j.Differences()
	if j.endsBehindBlock() && j.Plan.Action != Disable {
		differences = append(differences, difference.Difference{Kind: difference.Disabled})
	}
	for i, d := range differences {
		if d.Kind == difference.Deleted || d.Kind == difference.Disabled || d.Kind == difference.Enabled {
			differences[i].Because = p.inWords(j.wanted.facts)
		}
	}
	return &ledger.HeldWrite{
		HeldRemoval: ledger.HeldRemoval{Subject: j.Subject, Login: j.wanted.life.Login, Kind: cmp.Or(j.removal(), j.Plan.Removal)},
		Preview:     ledger.Preview{Name: j.Name(), Action: string(j.Plan.Action), Unannounced: j.Unannounced(), Differences: differences},
	}
}

func (p *Planner) inWords(f lifecycle.Facts) string {
	switch {
	case f.Extended.After(f.End) && !f.End.IsZero() && !f.Flagged:
		return "extended through " + fields.LastDay(f.Extended, p.Target.Zone)
	case f.Gone:
		return "not in the view"
	case f.Flagged:
		return source.DisableFlag + " is set"
	case f.End.IsZero():
		return "no " + source.EndDate
	}
	return source.EndDate + " " + fields.LastDay(f.End, p.Target.Zone)
}
