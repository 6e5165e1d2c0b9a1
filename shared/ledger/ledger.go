// Package ledger is Varco's own schema in PostgreSQL: the two queue levels, the
// accounts and the state of each target. It is the record and the only retry
// clock; queues merely carry its news.
package ledger

import (
	"embed"
	"time"

	"varco/shared/postgres"
)

// A Ledger reads and writes Varco's tables.
type Ledger struct {
	db *postgres.DB
}

// New returns the ledger in db.
func New(db *postgres.DB) *Ledger { return &Ledger{db: db} }

// A Page selects part of a listing. The zero Page is all of it.
type Page struct{ Limit, Offset int }

// begin starts every transaction on the queues. They go from empty to 100,000
// rows between two runs of ANALYZE, and a plan that was cached while a table
// was small would then read all of it for each batch. A bitmap scan
// also visits again the rows that have left a queue, which a plain one learns to skip;
// and a parallel worker takes longer to start than these statements to run.
const begin = `BEGIN; SET LOCAL enable_seqscan = off; SET LOCAL enable_bitmapscan = off; SET LOCAL max_parallel_workers_per_gather = 0`

// byIndex is [begin] for a statement that is sent with it, in one round trip.
const byIndex = `SELECT set_config('enable_seqscan', 'off', true), set_config('enable_bitmapscan', 'off', true),
	set_config('max_parallel_workers_per_gather', '0', true)`

// fromHead is [byIndex] for taking the first few of a queue. Sorting all of it
// looks as cheap to a planner that believes it to be nearly empty.
const fromHead = byIndex + ", set_config('enable_sort', 'off', true)"

//go:embed sql
var sqlFiles embed.FS

var statement = postgres.Statements(sqlFiles, "sql/*.sql")

// In Go "nothing" is the zero value, and in the tables it is NULL.

func null[T comparable](value T) *T {
	var zero T
	if value == zero {
		return nil
	}
	return &value
}

func nullTime(t time.Time) *time.Time {
	if t.IsZero() {
		return nil
	}
	return &t
}

// orZero is a scan target that stores NULL as the zero value.
type orZero[T any] struct{ dest *T }

func (z orZero[T]) Scan(src any) error {
	*z.dest, _ = src.(T)
	return nil
}

func text(dest *string) orZero[string]         { return orZero[string]{dest} }
func moment(dest *time.Time) orZero[time.Time] { return orZero[time.Time]{dest} }

// storable makes another system's words fit for a text column.
var storable = postgres.Storable
