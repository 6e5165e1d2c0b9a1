package ledger

import (
	"context"
	"encoding/json"
	"time"

	"github.com/jackc/pgx/v5"

	"varco/shared/difference"
)

// A HeldRemoval waits for an operator.
type HeldRemoval struct {
	Target  string    `json:"target"`
	Subject string    `json:"subject"`
	Login   string    `json:"login,omitempty"`
	Kind    Removal   `json:"removal"` // empty for a change that removes nothing
	Reason  string    `json:"reason"`
	Since   time.Time `json:"since"`
}

// A Preview is what would be written for one subject, in words for an operator. It holds no password.
type Preview struct {
	Name        string                  `json:"name,omitempty"`
	Action      string                  `json:"action,omitempty"`
	Unannounced string                  `json:"unannounced,omitempty"` // what calls for it, if no source change does
	Differences []difference.Difference `json:"differences"`
}

// A HeldWrite is a subject whose removal or unannounced change waits for an operator.
type HeldWrite struct {
	HeldRemoval
	Preview
}

func queuePreview(writes *pgx.Batch, target string, h *HeldWrite) {
	differences, _ := json.Marshal(h.Differences) // of texts, which cannot fail
	writes.Queue(statement("save-preview"), target, h.Subject, storable(h.Login), storable(h.Name), h.Action, h.Kind, h.Unannounced, string(differences))
}

// EachHeld calls use with what the brake holds on target, in order: for subjects, or for all if that is nil.
func (l *Ledger) EachHeld(ctx context.Context, target string, subjects []string, page Page, use func(HeldWrite)) error {
	return l.db.Transact(ctx, begin, func(tx pgx.Tx) error {
		h := HeldWrite{HeldRemoval: HeldRemoval{Target: target}}
		var differences string
		columns := []any{&h.Subject, text(&h.Login), &h.Kind, &h.Reason, &h.Since, text(&h.Name), text(&h.Action), text(&h.Unannounced), text(&differences)}
		rows, _ := tx.Query(ctx, statement("list-held"), target, subjects, page.Limit, page.Offset)
		_, err := pgx.ForEachRow(rows, columns, func() error {
			l.db.Unspell(&differences)
			h.Differences = []difference.Difference{}
			_ = json.Unmarshal([]byte(differences), &h.Differences) // empty until the worker has recorded its look
			use(h)
			return nil
		})
		return err
	})
}

// HeldRemovals returns what [Ledger.EachHeld] gives, without the previews.
func (l *Ledger) HeldRemovals(ctx context.Context, target string, subjects []string, page Page) (held []HeldRemoval, _ error) {
	held = []HeldRemoval{}
	if err := l.EachHeld(ctx, target, subjects, page, func(h HeldWrite) { held = append(held, h.HeldRemoval) }); err != nil {
		return nil, err
	}
	return held, nil
}
