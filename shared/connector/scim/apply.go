package scim

import (
	"cmp"
	"context"
	"maps"
	"net/http"
	"slices"

	"golang.org/x/sync/errgroup"

	"varco/shared/connector/internal/web"
	"varco/shared/deliver"
	"varco/shared/internal/sift"
	"varco/shared/ledger"
)

// A writer is one batch's way through its writes.
type writer struct {
	*session
	watch web.Watch
	guard deliver.Guard
}

func changeOf(j *deliver.Job) *change { return j.Plan.Writes.(*change) }

// Apply writes the users, then each group for all of them at once, and deletes last, so that no group is left with a member who has gone.
func (s *session) Apply(ctx context.Context, jobs []*deliver.Job, guard deliver.Guard) {
	w := &writer{session: s, guard: guard}
	w.each(ctx, sift.Where(jobs, func(j *deliver.Job) bool { return changeOf(j).create != nil || changeOf(j).patchesUser() }), w.writeUser)
	// A value that is refused does not keep somebody out of their groups, or in them.
	goesOn := func(j *deliver.Job) bool { return changeOf(j).user != nil && (j.Err == nil || deliver.Wrong.Is(j.Err)) }
	w.writeGroups(ctx, sift.Where(jobs, goesOn))

	deleting := sift.Where(jobs, func(j *deliver.Job) bool { return j.Plan.Action == deliver.Delete })
	for _, j := range deleting {
		j.Plan.Link, j.Err = j.Known.Link, nil // a group's trouble does not keep a leaver in
	}
	w.each(ctx, deleting, w.deleteUser)
}

// each writes for a few jobs at a time, and stops when the service is down.
func (w *writer) each(ctx context.Context, jobs []*deliver.Job, write func(context.Context, *deliver.Job) error) {
	var writers errgroup.Group
	writers.SetLimit(atOnce)
	for _, j := range jobs {
		writers.Go(func() error {
			if j.Err = cmp.Or(w.watch.Stopped(), ctx.Err()); j.Err != nil {
				j.Plan.Link = changeOf(j).unwritten(j)
			} else {
				j.Err = w.watch.Note(write(ctx, j))
			}
			return nil
		})
	}
	_ = writers.Wait() // each job has its own error
}

// unwritten returns the link of a user that is sure to be as it was: the subject's, but with no new name or password.
func (ch *change) unwritten(j *deliver.Job) ledger.Link {
	if ch.user == nil || j.Plan.Intent == nil {
		return ch.before
	}
	link := *j.Plan.Intent
	link.Claim, link.Passwords = ch.before.Claim, ch.before.Passwords
	return link
}

// writeUser leaves in the plan's link what is then known of the user.
func (w *writer) writeUser(ctx context.Context, j *deliver.Job) (err error) {
	ch := changeOf(j)
	var secret string
	if ch.password != nil {
		encoded, _ := ch.password.Encode(w.keys, j, false)
		secret = string(encoded)
	}
	if ch.create != nil {
		err = w.createUser(ctx, j, secret)
	} else {
		err = w.patchUser(ctx, j, secret)
	}
	switch {
	case err == nil && secret != "":
		j.Plan.WrotePasswords = []string{ch.password.Key}
	case err == nil:
	case deliver.Wrong.Is(err):
		j.Plan.Link = ch.unwritten(j)
	default: // it may have landed
		j.Plan.Link = *j.Plan.Intent
	}
	return err
}

func (w *writer) createUser(ctx context.Context, j *deliver.Job, secret string) error {
	ch := changeOf(j)
	body := maps.Clone(ch.create)
	if secret != "" {
		body[password] = secret
	}
	made, err := w.create(ctx, "a new user", request{endpoint: users, body: body, confidential: secret != ""})
	if wasTried := !readMemo(ch.before).TriedAt.IsZero(); wasTried && answered(err, http.StatusConflict) {
		return deliver.Stale.Errorf("%v", err) // the earlier attempt's user, which searches may not find yet
	} else if err != nil {
		return err
	}
	ch.user = w.userOf(made)
	j.Plan.Link.EntryID, j.Plan.Took = w.entryID(ch.user.id), true
	return nil
}

// patchUser makes one request, which takes effect whole or not at all. If that is refused,
// it sends active alone: a bad value must not keep a leaver in, nor a student out.
func (w *writer) patchUser(ctx context.Context, j *deliver.Job, secret string) error {
	ch := changeOf(j)
	operations := slices.Clone(ch.operations)
	if secret != "" {
		operations = append(operations, operation{"replace", password, secret})
	}
	if ch.activate != nil {
		operations = append(operations, *ch.activate)
	}
	err := w.sendPatch(ctx, j, operations, secret != "")
	// The old password may be the stolen one.
	if deliver.Wrong.Is(err) && ch.activate != nil && len(operations) > 1 && ch.password == nil {
		return cmp.Or(w.sendPatch(ctx, j, []operation{*ch.activate}, false), error(deliver.FaultOf(err)))
	}
	return err
}

func (w *writer) sendPatch(ctx context.Context, j *deliver.Job, operations []operation, confidential bool) error {
	if len(operations) == 0 { // its password could not be encoded
		return nil
	}
	ch := changeOf(j)
	a, err := w.send(ctx, request{method: http.MethodPatch, endpoint: users, id: ch.user.id, body: patchOf(operations), confidential: confidential})
	var now resource
	if err == nil && j.Plan.Action == deliver.Disable && decode(a.Body, &now) == nil && now.get(active) != nil && !isInactive(now) {
		return deliver.Wrong.Errorf("%s took the change, and still has %s as active; deactivate it there, or set EPI_DISABLE_MODE to delete", w.service.URL.Host, ch.user)
	}
	j.Plan.Took = j.Plan.Took || err == nil
	return err
}

func (w *writer) deleteUser(ctx context.Context, j *deliver.Job) error {
	_, err := w.send(ctx, request{method: http.MethodDelete, endpoint: users, id: changeOf(j).user.id})
	if err == nil {
		j.Plan.Link = ledger.Link{}
	}
	return err
}
