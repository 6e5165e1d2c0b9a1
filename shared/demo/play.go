package demo

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"time"

	"varco/infra/examples"
	"varco/shared/deliver"
	"varco/shared/ledger"
	"varco/shared/lifecycle"
	"varco/shared/terminal"
)

// A scene is a step, with what an operator does in it and what is shown after it. Either may be nil.
type scene struct {
	examples.Step
	action, after func(context.Context) error
}

func (d *Demo) scenes() (scenes []scene, _ error) {
	for _, step := range d.options.Example.Story {
		scenes = append(scenes, scene{Step: step})
	}
	more, err := d.catalogueScenes()
	return append(scenes, more...), err
}

// Play makes the first load, plays the story and prints a summary. A proof that fails is an error.
func (d *Demo) Play(ctx context.Context) error {
	scenes, err := d.scenes()
	if err != nil {
		return err
	} else if err := d.firstLoad(ctx); err != nil {
		return err
	}
	var proofs, failed int
	for i, step := range scenes {
		d.printf("\n%d. %s\n", i+1, step.Title)
		if err := d.act(ctx, step); err != nil {
			return fmt.Errorf("step %d: %w", i+1, err)
		}
		for _, proof := range step.Proofs {
			seen, held, err := d.prove(proof)
			if err != nil {
				return fmt.Errorf("step %d: %w", i+1, err)
			}
			mark := "✓"
			if proofs++; !held {
				mark, failed = "✗", failed+1
			}
			d.printf("   %s %-7s %s\n", mark, seen.how, seen.what)
		}
	}
	d.printf("\n")
	for _, t := range d.Site.Targets {
		accounts, err := d.Site.Ledger.CountAccounts(ctx, t.Name)
		if err != nil {
			return err
		}
		d.fact("Accounts", t.Name+": "+cmp.Or(terminal.Tally(accounts, lifecycle.Active, lifecycle.Grace, lifecycle.Disabled, lifecycle.Deleted), "none"))
	}
	d.fact("Proofs", fmt.Sprintf("%d of %d hold, each by a real search or login", proofs-failed, proofs))
	if failed > 0 {
		return fmt.Errorf("%s failed", terminal.Count(failed, "proof"))
	}
	return nil
}

func (d *Demo) firstLoad(ctx context.Context) error {
	done, err := d.resyncAll(ctx)
	if err != nil {
		return fmt.Errorf("first load: %w", err)
	}
	d.fact("First load", done)
	groups, err := d.describeGroups()
	if groups != "" {
		d.fact("Groups", groups)
	}
	return err
}

func (d *Demo) resyncAll(ctx context.Context) (done string, err error) {
	for _, t := range d.Site.Targets {
		if _, err := d.operator().ResyncAll(ctx, t, false); err != nil {
			return "", err
		}
	}
	return d.work(ctx)
}

// act changes the source and the clock as the step says, and lets Varco work.
func (d *Demo) act(ctx context.Context, step scene) error {
	if step.action != nil {
		if err := step.action(ctx); err != nil {
			return err
		}
	}
	if step.SQL != "" {
		if _, err := d.Site.DB.Exec(ctx, step.SQL); err != nil {
			return err
		}
	}
	if step.Days > 0 {
		d.daysAhead.Add(int64(step.Days))
		d.note("clock", terminal.Count(step.Days, "day")+" on, to "+d.now().In(d.Site.Config.Zone).Format("2 January 2006"))
		if err := d.approveExpiry(ctx); err != nil {
			return err
		}
	}
	done, err := d.work(ctx)
	if err != nil {
		return err
	} else if d.note("varco", done); step.after == nil {
		return nil
	}
	return step.after(ctx)
}

// approveExpiry does what an operator does before a known mass expiry: plan for
// that day, and approve as many removals. A jump of the clock puts months of
// leavers into one day, which the brake would otherwise hold.
func (d *Demo) approveExpiry(ctx context.Context) error {
	for _, t := range d.Site.Targets {
		subjects, err := t.Everybody(ctx)
		if err != nil {
			return err
		}
		removals := 0
		err = t.Sweep(ctx, subjects, d.now(), func(jobs []*deliver.Job) error {
			for _, j := range jobs {
				if j.Plan.Removal != "" {
					removals++
				}
			}
			return nil
		})
		if err != nil {
			return err
		}
		if limit := t.Target.BrakeLimit; limit > 0 && removals >= limit {
			if err := d.operator().ApproveAhead(ctx, t, removals, d.now().Add(24*time.Hour)); err != nil {
				return err
			}
			d.note("brake", fmt.Sprintf("%s: %s approved ahead, as the limit is %d a day", t.Name, terminal.Count(removals, "removal"), limit))
		}
	}
	return nil
}

// work is varco run --until-idle. It says what was done, and fails if anything is left.
func (d *Demo) work(ctx context.Context) (string, error) {
	bar := terminal.NewBar(d.options.Progress, "  provisioning")
	started, mailed := time.Now(), len(d.mailbox.Mails())
	counts, err := d.Site.Drain(ctx, d.Site.Targets, bar.Show)
	took := time.Since(started)
	bar.Clear()
	if err != nil {
		return "", err
	}
	if took < time.Second {
		took = took.Round(time.Millisecond)
	} else {
		took = took.Round(100 * time.Millisecond)
	}
	done := fmt.Sprintf("%s in %s", cmp.Or(counts.String(), "nothing to do"), took)
	if mailed = len(d.mailbox.Mails()) - mailed; mailed > 0 {
		done += ", and " + terminal.Count(mailed, "mail") + " sent"
	}
	dropped, err := d.dropHeldMail(ctx)
	if dropped > 0 {
		done += "; " + terminal.Number(dropped) + " more were past the day's limit, and are dropped"
	}
	return done, errors.Join(err, d.leftOver(ctx))
}

func (d *Demo) leftOver(ctx context.Context) error {
	status, err := d.Site.Status(ctx, d.Site.Targets)
	if err != nil || !status.Troubled() {
		return err
	}
	errs := []error{errors.New("work is left")}
	if reason := status.Intake.UnresolvedReason; reason != "" {
		errs = append(errs, errors.New(reason))
	}
	for _, t := range status.Targets {
		errs = append(errs, fmt.Errorf("%s: %d failed, %d held, %d to try again %s", t.Target, t.Failed, t.Held, t.Retrying, cmp.Or(t.DownReason, t.RetryReason)))
		failures, err := d.Site.Ledger.Failures(ctx, t.Target, nil, ledger.Page{Limit: 5})
		errs = append(errs, err)
		for _, f := range failures {
			errs = append(errs, fmt.Errorf("%s: subject %s: %s", f.Target, f.Subject, f.Reason))
		}
	}
	return errors.Join(errs...)
}
