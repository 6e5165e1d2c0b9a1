package deliver

import (
	"cmp"
	"context"
	"fmt"
	"maps"
	"slices"

	"varco/shared/fields"
	"varco/shared/internal/sift"
	"varco/shared/source"
)

// refuseStrayPasswords fails each job whose password a mistake in the view has put in
// another column, and drops its row, so that nothing can write or show it.
func (p *Planner) refuseStrayPasswords(ctx context.Context, jobs []*Job) error {
	suspects := sift.Where(jobs, func(j *Job) bool { return j.Row != nil && !j.announced() && len(j.changedColumns()) > 0 })
	unmapped := map[string]fields.Row{}
	if err := p.readUnmapped(ctx, suspects, unmapped); err != nil {
		return fmt.Errorf("read %s: %w", p.Target.View, err)
	}
	for _, j := range suspects {
		for _, column := range j.changedColumns() {
			if j.hasOwnPasswordIn(column, p.Target.PasswordFields()) || j.hasOtherPasswordIn(column, unmapped[j.Subject]) {
				j.refuseRow(Wrong.Errorf("the view now gives this person's password as %s, and no source change asked for that; mend the view, or resync them if it is right", column))
				break
			}
		}
	}
	return nil
}

func (j *Job) changedColumns() []string {
	if j.wanted.digest.text == j.knownDigest() { // as for nearly everybody in a reconcile
		return nil
	}
	changed, _ := j.wanted.digest.since(j.knownDigest())
	return changed
}

// readUnmapped adds to rows the view's columns that only other targets map as passwords. One that cannot be read is no fault of this target's.
func (p *Planner) readUnmapped(ctx context.Context, jobs []*Job, rows map[string]fields.Row) error {
	if len(jobs) == 0 || p.Vault.Config == nil {
		return nil
	}
	var columns []string
	for _, t := range p.Vault.Config.Targets {
		columns = append(columns, t.PasswordFields()...)
	}
	read, err := p.View.Unmapped(ctx, subjectsOf(jobs), columns)
	switch half := len(jobs) / 2; {
	case source.RowError(err) == nil:
		maps.Copy(rows, read)
		return err
	case half == 0 || source.OfTheSchema(err):
		return nil
	default:
		return cmp.Or(p.readUnmapped(ctx, jobs[:half], rows), p.readUnmapped(ctx, jobs[half:], rows))
	}
}

// hasOwnPasswordIn reports whether column gives what one of the target's password columns gives, or gave before.
func (j *Job) hasOwnPasswordIn(column string, passwords []string) bool {
	value := fields.Text(j.Row[column])
	return value != "" && slices.ContainsFunc(passwords, func(name string) bool {
		return name != column && (value == fields.Text(j.Row[name]) || j.wanted.digest.had(j.knownDigest(), name, j.Row[column]))
	})
}

// hasOtherPasswordIn is the same for passwords that are in no digest. A swap shows in that one of them gives what column gave before.
func (j *Job) hasOtherPasswordIn(column string, passwords fields.Row) bool {
	value := fields.Text(j.Row[column])
	for _, password := range passwords {
		if text := fields.Text(password); value != "" && text != "" && (text == value || j.wanted.digest.had(j.knownDigest(), column, password)) {
			return true
		}
	}
	return false
}

// refuseRow fails the job; a leaver's after the account has been ended.
func (j *Job) refuseRow(fault error) {
	if !j.State.Removed() {
		j.forgetRow()
		j.Err = fault
		return
	}
	j.Row, j.Groups, j.wanted.life.Login, j.wanted.flaw, j.wanted.stray = nil, nil, j.Known.Login, fault, true
}
