package source

import (
	"context"
	"fmt"
	"math"
	"strconv"
	"strings"

	"github.com/jackc/pgx/v5"
)

// mostReads bounds the search for the rows that spoil a listing. Each takes about a hundred.
const mostReads = 5000

// Subjects returns every subject in the view, in no order. A view that filters
// or merges by a value fails as a whole for one bad row, and is then listed in
// halves. Such a row's subject is in the result only if the key is a number.
func (v *View) Subjects(ctx context.Context) ([]string, error) {
	l := listing{view: v}
	if err := l.add(ctx, 0, 0); err != nil {
		return nil, err
	} else if len(l.sound) == 0 && OfTheSchema(l.fault) { // what every row meets is the view's
		return nil, l.fault
	}
	return append(l.sound, l.spoilt...), nil
}

type listing struct {
	view          *View
	sound, spoilt []string // subjects
	fault         error    // of the last row that was found to be spoilt
	reads         int
}

// add lists the subjects whose key, or its hash, has these bits under the mask.
func (l *listing) add(ctx context.Context, mask, bits int64) error {
	var found []string
	var numbered, wide bool
	l.reads++
	err := l.view.Read(ctx, func(s *Snapshot) (err error) {
		// The condition must cost less than the view's own, to be tested first.
		key, part := s.key.selected(s.main.alias), ""
		number := "hashtext(" + key + ")"
		if numbered = strings.HasPrefix(s.key.element, "int"); numbered {
			number, wide = s.main.alias+"."+s.key.quoted, s.key.element == "int8"
		}
		if mask != 0 {
			part = fmt.Sprintf(" AND %s & %d = %d", number, mask, bits)
		}
		rows, _ := s.tx.Query(ctx, "SELECT "+key+s.from+part+" AND "+key+" <> ''", pgx.QueryExecModeExec)
		found, err = pgx.CollectRows(rows, pgx.RowTo[string])
		return err
	})
	switch {
	case err == nil:
		l.sound = append(l.sound, found...)
		return nil
	case RowError(err) == nil || l.reads > mostReads:
		return err
	case mask == math.MaxInt64, mask == math.MaxInt32 && !wide:
		if l.fault = err; numbered {
			l.spoilt = append(l.spoilt, strconv.FormatInt(bits, 10))
		}
		return nil
	}
	next := mask + 1
	if err := l.add(ctx, mask|next, bits); err != nil {
		return err
	}
	return l.add(ctx, mask|next, bits|next)
}
