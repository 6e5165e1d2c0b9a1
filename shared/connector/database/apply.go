package database

import (
	"context"
	"errors"
	"slices"
	"strings"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgconn"

	"varco/shared/connector/record"
	"varco/shared/deliver"
)

// A write is one job's change, with its passwords encoded.
type write struct {
	*change
	job     *deliver.Job
	action  deliver.Action
	encoded []record.Value
	refusal error // of a deletion, in place of which the row is disabled
	ignored bool  // by the table, with no error
	settled bool
}

// Apply sends the jobs' statements together, in one transaction. If the table
// refuses a row, the others go again without it.
func (s *session) Apply(ctx context.Context, jobs []*deliver.Job, _ deliver.Guard) {
	var writes []*write
	for _, j := range jobs {
		w := &write{change: j.Plan.Writes.(*change), job: j, action: j.Plan.Action}
		for _, p := range w.passwords {
			binary := s.table.mapped[p.Name].kind == "bytea"
			if encoded, ok := p.Encode(s.keys, j, binary); ok && binary {
				w.encoded = append(w.encoded, record.Value{Name: p.Name, Texts: []string{s.format(encoded)}})
			} else if ok {
				w.encoded = append(w.encoded, record.Value{Name: p.Name, Texts: []string{string(encoded)}})
			}
		}
		if j.Plan.Action != deliver.Create && len(w.passwords) > 0 && len(w.values)+len(w.resets)+len(w.encoded) == 0 {
			j.Err = j.Plan.Problem // there was only the password
			continue
		}
		writes = append(writes, w)
	}

	send := func(some []*write) error { return s.send(ctx, some) }
	var again []*write
	err := record.Isolate(writes, send, func(w *write, err error) {
		switch {
		case w.action == deliver.Disable:
			// A fault in another column must not keep a leaver's access open.
			w.job.Plan.Problem, w.values = deliver.FaultOf(err), s.closingOf(w.values)
		case w.action == deliver.Delete && len(w.closing) > 0: // nor a row that refers to theirs
			w.action, w.values, w.refusal = deliver.Disable, w.closing, deliver.FaultOf(err)
		case w.action == deliver.Delete && errors.Is(err, errReferred): // however many leavers that goes for
			w.refuse(deliver.FaultOf(err))
			return
		case !errors.Is(err, errTaken): // else a later row of the batch may give the value up
			w.refuse(err)
			return
		}
		again = append(again, w)
	})
	for _, w := range writes {
		if w.settled && w.ignored && w.action == deliver.Delete && len(w.closing) > 0 { // nor a policy that allows no deletion
			w.action, w.values, w.refusal, w.job.Err, w.settled = deliver.Disable, w.closing, w.job.Err, nil, false
			again = append(again, w)
		}
	}
	if err == nil {
		err = record.Isolate(again, send, (*write).refuse)
	}
	for _, w := range writes {
		if w.settled {
			w.noteRefusedDeletion()
			continue
		}
		// The commit may have got through.
		if w.job.Err, w.job.Plan.Link = err, w.before; w.job.Plan.Intent != nil {
			w.job.Plan.Link = *w.job.Plan.Intent
		}
	}
}

// noteRefusedDeletion fails a job whose row was disabled in place of being deleted.
func (w *write) noteRefusedDeletion() {
	if w.refusal == nil {
		return
	}
	if w.job.Err == nil {
		m := readMemo(w.before)
		m.Disabled = true
		w.before.Memo = m.String()
		w.job.Plan.Warnings = append(w.job.Plan.Warnings, "the row could not be deleted, and is disabled instead")
	}
	w.refuse(w.refusal)
}

func (w *write) refuse(err error) { w.job.Err, w.job.Plan.Link, w.settled = err, w.before, true }

func (s *session) send(ctx context.Context, writes []*write) error {
	var batch pgx.Batch
	for _, w := range writes {
		values := slices.Concat(w.values, w.encoded)
		d, err := s.document(w.job.Subject, values)
		if err != nil {
			return err
		}
		batch.Queue(s.table.writeSQL(w.action, values, w.resets), d).Exec(func(tag pgconn.CommandTag) error {
			w.ignored = tag.RowsAffected() == 0
			return nil
		})
	}
	confidential := len(s.target.PasswordFields()) > 0 // a trigger may quote the one that the row has already
	err := s.transact(ctx, "READ WRITE", confidential, func(ctx context.Context, tx pgx.Tx) error { return tx.SendBatch(ctx, &batch).Close() })
	if err != nil {
		return err
	}
	for _, w := range writes {
		if w.settled = true; w.ignored {
			w.refuse(deliver.Stale.Errorf("%s ignored the write; if nothing else writes this row, look at the table's triggers and row security", s.table.sql))
			continue
		}
		for _, p := range w.encoded {
			w.job.Plan.WrotePasswords = append(w.job.Plan.WrotePasswords, strings.ToLower(p.Name))
		}
	}
	return nil
}
