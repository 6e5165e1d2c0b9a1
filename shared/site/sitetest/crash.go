package sitetest

import (
	"context"

	"varco/shared/deliver"
)

// CrashAfterWriting dispatches what has changed, and has a worker deliver subjects that loses its
// database just after it has written to the first target, as if its process had been killed.
func (s *Site) CrashAfterWriting(subjects ...string) {
	s.T.Helper()
	s.Dispatch()
	doomed := s.Another().Targets[0]
	doomed.Connector = dying{doomed.Connector, s}
	if _, err := doomed.Deliver(s.T.Context(), subjects); err == nil {
		s.T.Fatal("the outcome was recorded")
	}
}

type dying struct {
	deliver.Connector
	site *Site
}

type dyingSession struct {
	deliver.Session
	site *Site
}

func (d dying) Open(ctx context.Context) (deliver.Session, error) {
	session, err := d.Connector.Open(ctx)
	return dyingSession{session, d.site}, err
}

func (d dyingSession) Apply(ctx context.Context, jobs []*deliver.Job, guard deliver.Guard) {
	d.Session.Apply(ctx, jobs, guard)
	d.site.Exec(`SELECT pg_terminate_backend(pid, 10000) FROM pg_locks WHERE locktype = 'advisory' AND database = (SELECT oid FROM pg_database WHERE datname = current_database())`)
}
