package ldap

import (
	"context"
	"slices"
	"sync/atomic"

	"varco/shared/deliver"
)

// A session is one batch's use of one connection.
type session struct {
	*mapping
	connector *connector
	conn      *conn
	keys      deliver.Keys
	unfit     bool // guarded by connector.mu

	// noContainer is set when a groups search finds its base missing.
	noContainer atomic.Pointer[deliver.Fault]

	survey *survey          // the managed groups, if they were read whole
	roll   map[string]*roll // what Describe has done to each group so far
}

var _ deliver.Surveyor = (*session)(nil)

// Close implements [deliver.Session].
func (s *session) Close() {
	if s.unfit {
		s.conn.abort("the server cannot do the work")
	}
	s.connector.release(s.conn)
}

// Plan implements [deliver.Session].
func (s *session) Plan(ctx context.Context, jobs []*deliver.Job) error {
	people := make([]*person, 0, len(jobs))
	for _, j := range jobs {
		known, err := recall(j.Known.Link)
		if err != nil {
			j.Err = deliver.Wrong.Errorf("the memo in varco.account is damaged: %w", err)
			continue
		}
		people = append(people, &person{Job: j, known: known, want: s.render(j, known, s.keys)})
	}
	for _, read := range []func(context.Context, []*person) error{
		s.findMatches, s.findRemembered, s.settleOwnership, s.findLinked, s.findPasswordless, s.findGroups,
	} {
		if err := read(ctx, people); err != nil {
			return err
		}
		people = slices.DeleteFunc(people, func(p *person) bool { return p.Err != nil })
	}
	for _, p := range people {
		p.Plan, p.Err = s.plan(p, s.keys)
	}
	err := s.findInherited(ctx, people)
	if missing := s.noContainer.Swap(nil); missing != nil { // all but leavers wait until it is back
		for _, p := range people {
			if p.Err == nil && p.Plan.Removal != "" && p.State.Removed() {
				p.Plan.Writes.(*writes).unfinished = missing
			} else {
				p.Plan, p.Err = deliver.Plan{Link: p.Known.Link}, missing
			}
		}
	}
	return err
}

// where returns the people that keep says yes to.
func where(people []*person, keep func(*person) bool) (kept []*person) {
	for _, p := range people {
		if keep(p) {
			kept = append(kept, p)
		}
	}
	return kept
}
