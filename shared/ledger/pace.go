package ledger

import (
	"context"
	"time"
)

// Pace keeps the target's time, which all its workers share. It makes everybody pause for
// a while, takes the stretch that is next free, and returns how long it is until that begins.
func (l *Ledger) Pace(ctx context.Context, target string, take, pause time.Duration) (wait time.Duration, err error) {
	if take == 0 && pause == 0 {
		err = l.db.Scan(ctx, statement("read-pace"), []any{target}, &wait)
	} else {
		err = l.db.Scan(ctx, statement("take-pace"), []any{target, take, pause}, &wait)
	}
	return max(wait, 0), err
}
