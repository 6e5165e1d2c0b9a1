package ledger

import (
	"context"

	"github.com/jackc/pgx/v5"

	"varco/shared/postgres"
)

// A Process is a running Varco.
type Process struct {
	Name     string
	Settings string // their digest
	// Lasting says that it keeps its connections while it lives, so that its end can be told by theirs.
	Lasting bool
}

// Attend notes that a process is alive and, unless target is empty, has just delivered to it.
func (l *Ledger) Attend(ctx context.Context, p Process, target string) error {
	_, err := l.db.Exec(ctx, statement("attend"), p.Name, target, p.Settings, p.Lasting)
	return err
}

// Leave notes that a process has ended.
func (l *Ledger) Leave(ctx context.Context, p Process) error {
	_, err := l.db.Exec(ctx, `UPDATE varco.process SET backend = 0 WHERE name = $1`, p.Name) // when it last delivered still counts
	return err
}

// ProcessesUnlike returns the names of the running processes whose settings have another digest.
func (l *Ledger) ProcessesUnlike(ctx context.Context, settings string) ([]string, error) {
	return postgres.Collect(ctx, l.db, pgx.RowTo[string], statement("processes-unlike"), settings)
}

// A Stall says why work has been waiting for minutes. The zero Stall is none.
type Stall struct {
	Unattended bool   // nothing has come for it
	Error      string // what has come for it keeps meeting this
}

// DispatchStall tells whether new changes are stuck.
func (l *Ledger) DispatchStall(ctx context.Context) (s Stall, err error) {
	err = l.db.Scan(ctx, statement("dispatcher-silent"), nil, &s.Unattended, text(&s.Error))
	return s, err
}

// DeliveryStall tells whether target's deliveries are stuck.
func (l *Ledger) DeliveryStall(ctx context.Context, target string) (s Stall, err error) {
	err = l.db.Scan(ctx, statement("target-stalled"), []any{target}, &s.Unattended, text(&s.Error))
	return s, err
}

// Overdue is the work that the clock, or a request, has long called for and that nothing has queued.
type Overdue struct{ Dates, Reconcile, Notices bool }

// Overdue tells what is overdue on target.
func (l *Ledger) Overdue(ctx context.Context, target string) (o Overdue, err error) {
	err = l.db.Scan(ctx, statement("overdue"), []any{target}, &o.Dates, &o.Reconcile, &o.Notices)
	return o, err
}
