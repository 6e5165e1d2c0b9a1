package site

import (
	"context"
	"slices"

	"varco/shared/ledger"
	"varco/shared/notice"
)

// Status is the backlog and health of the first level and of some targets.
type Status struct {
	Intake   ledger.Intake   `json:"changes"`
	Targets  []ledger.Status `json:"targets"`
	Findings []Finding       `json:"findings"`
	Mail     *notice.Status  `json:"mail,omitempty"` // nil on a site that sends none
}

// Troubled reports whether there is a finding, a target is down, or anything is failed, held, unresolved or awaiting a retry.
func (s Status) Troubled() bool {
	return len(s.Findings) > 0 || s.Intake.Unresolved > 0 || slices.ContainsFunc(s.Targets, ledger.Status.Troubled) || s.Mail != nil && s.Mail.Troubled()
}

// Status returns the targets' status. It asks the database only.
func (s *Site) Status(ctx context.Context, targets []*Target) (status Status, err error) {
	if status, err = s.backlog(ctx, targets); err != nil {
		return status, err
	}
	mail, err := s.Mail.Status(ctx, Names(targets))
	if err != nil {
		return status, err
	} else if s.Config.Mail != nil || mail != (notice.Status{}) {
		status.Mail = &mail
	}
	status.Findings, err = s.findings(ctx, targets, status)
	return status, err
}

// backlog is the status without its findings, which take a look at the views.
func (s *Site) backlog(ctx context.Context, targets []*Target) (status Status, err error) {
	if status.Intake, err = s.Ledger.Intake(ctx); err != nil {
		return status, err
	}
	for _, t := range targets {
		one, err := s.Ledger.Status(ctx, t.Name)
		if err != nil {
			return status, err
		}
		status.Targets = append(status.Targets, one)
	}
	return status, nil
}
