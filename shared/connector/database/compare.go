package database

import (
	"context"
	"slices"

	"github.com/jackc/pgx/v5"

	"varco/shared/config"
	"varco/shared/connector/record"
	"varco/shared/deliver"
	"varco/shared/fields"
	"varco/shared/lifecycle"
)

// A comparison is one subject's row as it is wanted, held against the table.
type comparison struct {
	job    *deliver.Job
	memo   memo
	row    fields.Row     // the view's, or what is remembered of it
	values []record.Value // for a row that exists

	key         string // as the table spells it
	found       bool
	same, empty map[string]bool     // by attribute: the column has the wanted value; it is NULL
	old         map[string][]string // by attribute: what a column that differs has now
}

// compare reads the jobs' rows in one query. A job with a value that its column
// cannot hold gets an error, and no comparison.
func (s *session) compare(ctx context.Context, jobs []*deliver.Job) ([]*comparison, error) {
	all := make([]*comparison, len(jobs))
	for i, j := range jobs {
		c := &comparison{job: j, memo: readMemo(j.Known.Link), row: j.Row}
		mapping := s.mapping
		if j.Row == nil {
			c.row, mapping = c.memo.Fields.Row(j.State), s.closing
		}
		if j.State != lifecycle.Deleted {
			c.values = s.values(mapping, c.row, record.Event(j.State))
		}
		all[i] = c
	}
	read := func(some []*comparison) error { return s.read(ctx, some) }
	refuse := func(c *comparison, err error) { c.job.Err = err }

	var leavers []*comparison
	err := record.Isolate(all, read, func(c *comparison, err error) {
		if c.job.State != lifecycle.Disabled {
			refuse(c, err)
			return
		}
		// A fault in another column must not keep a leaver's access open.
		c.job.Plan.Problem, c.values, leavers = err, s.closingOf(c.values), append(leavers, c)
	})
	if err == nil {
		err = record.Isolate(leavers, read, refuse)
	}
	return slices.DeleteFunc(all, func(c *comparison) bool { return c.job.Err != nil }), err
}

func (s *session) values(m record.Mapping, row fields.Row, event config.Event) []record.Value {
	m.HoldsArray = func(name string) bool { return s.table.mapped[name].array }
	return m.Values(row, event)
}

func (s *session) read(ctx context.Context, comparisons []*comparison) (err error) {
	documents := make([]document, len(comparisons))
	for i, c := range comparisons {
		if documents[i], err = s.document(c.job.Subject, c.values); err != nil {
			return err
		}
	}
	attributes := s.mapping.Attributes
	columns := make([]*column, len(attributes))
	var secret []*column
	for i, a := range attributes {
		if columns[i] = s.table.mapped[a.Name]; a.Password != nil {
			secret = append(secret, columns[i])
		}
	}
	return s.transact(ctx, "READ ONLY", false, func(ctx context.Context, tx pgx.Tx) error {
		rows, _ := tx.Query(ctx, s.table.compareSQL(columns, secret), documents)
		defer rows.Close()
		for n := 0; n < len(comparisons) && rows.Next(); n++ {
			c := comparisons[n]
			var same, empty []bool
			var old []*string
			if err := rows.Scan(&c.key, &c.found, &same, &empty, &old); err != nil {
				return err
			}
			c.same, c.empty, c.old = map[string]bool{}, map[string]bool{}, map[string][]string{}
			for i, a := range attributes {
				if c.same[a.Name], c.empty[a.Name] = same[i], empty[i]; old[i] != nil {
					c.old[a.Name] = []string{*old[i]}
				}
			}
		}
		rows.Close()
		return rows.Err()
	})
}

// closes reports whether the value's column shows that an account is disabled.
func (s *settings) closes(value record.Value) bool {
	return slices.ContainsFunc(s.closing.Attributes, func(a record.Attribute) bool { return a.Name == value.Name })
}

func (s *settings) closingOf(values []record.Value) []record.Value {
	return slices.DeleteFunc(slices.Clone(values), func(value record.Value) bool { return !s.closes(value) })
}
