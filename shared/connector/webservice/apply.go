package webservice

import (
	"cmp"
	"context"
	"strings"

	"golang.org/x/sync/errgroup"

	"varco/shared/connector/internal/web"
	"varco/shared/deliver"
)

// Apply posts the jobs' messages, a few at a time, and stops when the service is down.
func (s *session) Apply(ctx context.Context, jobs []*deliver.Job, _ deliver.Guard) {
	var watch web.Watch
	var senders errgroup.Group
	senders.SetLimit(s.concurrency)
	for _, j := range jobs {
		senders.Go(func() error {
			m := j.Plan.Writes.(*message)
			if j.Err = cmp.Or(watch.Stopped(), ctx.Err()); j.Err != nil {
				j.Plan.Link = m.before
			} else {
				j.Err = watch.Note(s.send(ctx, j, m))
			}
			return nil
		})
	}
	_ = senders.Wait() // each job has its own error
}

// send posts one message, and leaves in the plan's link what is then known of the service.
func (s *session) send(ctx context.Context, j *deliver.Job, m *message) error {
	passwords, anyNew := map[string]string{}, false
	for _, p := range m.passwords {
		if encoded, ok := p.Encode(s.keys, j, false); ok {
			passwords[p.Name], anyNew = string(encoded), anyNew || p.New
		}
	}
	if m.onlyPassword && !anyNew {
		return j.Plan.Problem
	}
	body := s.render(j.Subject, m.row, m.event, passwords)
	err := s.post(ctx, request{key: m.key, sequence: m.sequence, follows: m.follows, body: body, confidential: len(passwords) > 0})
	if err == nil {
		for name := range passwords {
			j.Plan.WrotePasswords = append(j.Plan.WrotePasswords, strings.ToLower(name))
		}
		return nil
	}
	if !deliver.Down.Is(err) && j.Plan.Removal != "" && s.endAsLastAccepted(ctx, j, m, body) {
		j.Plan.Problem = deliver.FaultOf(err)
		return nil
	}
	j.Plan.Link = *j.Plan.Intent
	if doubt := deliver.DoubtOf(err); doubt != nil && doubt.Suspicion != deliver.Likely {
		// A service may remember its refusal by the key, so a replay needs a new one.
		last := readMemo(m.before)
		if last.Key, last.KeyFor = "", ""; last.State != "" {
			last.Sequence = m.sequence
		}
		j.Plan.Link = last.in(m.before)
	}
	return err
}

// endAsLastAccepted sends a leaver's new state with the fields that the service last
// accepted, so that a bad value cannot keep them in. It reports whether that worked.
func (s *session) endAsLastAccepted(ctx context.Context, j *deliver.Job, m *message, refused string) bool {
	last := readMemo(m.before)
	next := memo{State: j.State, Fields: last.acceptedFields(), Sequence: m.sequence + 1}
	body := s.render(j.Subject, next.Fields.Row(j.State), m.event, nil)
	if last.State == "" || body == refused || s.post(ctx, request{key: m.key + "_end", sequence: next.Sequence, body: body}) != nil {
		return false
	}
	if next.Sum = sum(body); j.Plan.Action != deliver.Delete {
		j.Plan.Link = next.in(j.Plan.Link)
	}
	return true
}
