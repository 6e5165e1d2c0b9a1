package postgres

import (
	"context"
	"fmt"
	"regexp"
	"strconv"
	"strings"
	"unicode/utf8"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgconn"
	"golang.org/x/text/encoding/charmap"
)

// A source database in LATIN1 cannot hold the Ł of a directory's DN or message,
// and would refuse the whole statement. So in every argument such a character is
// spelled out, as {U+0141}. A target's database gets no such help: it must refuse.

// A charset tells which characters a database can hold. A nil one holds all.
type charset func(rune) bool

func (db *DB) charset() charset {
	name := db.server.Load().encoding
	if name == "UTF8" || name == "SQL_ASCII" || db.options.Names != (Names{}) {
		return nil
	}
	table := map[string]*charmap.Charmap{
		"LATIN1": charmap.ISO8859_1, "LATIN2": charmap.ISO8859_2, "LATIN5": charmap.ISO8859_9, "LATIN9": charmap.ISO8859_15,
		"WIN1250": charmap.Windows1250, "WIN1251": charmap.Windows1251, "WIN1252": charmap.Windows1252,
	}[name]
	if table == nil {
		return nil
	}
	return func(r rune) bool {
		_, ok := table.EncodeRune(r)
		return ok
	}
}

func (holds charset) spell(text string) string {
	var spelled strings.Builder
	for _, r := range text {
		if r < utf8.RuneSelf || holds(r) {
			spelled.WriteRune(r)
		} else {
			fmt.Fprintf(&spelled, "{U+%04X}", r)
		}
	}
	return spelled.String()
}

var spelling = regexp.MustCompile(`\{U\+[0-9A-F]{4,6}\}`)

// Unspell puts back, in texts that Varco stored, the characters that the database cannot hold.
func (db *DB) Unspell(texts ...*string) {
	if db.charset() == nil {
		return
	}
	for _, text := range texts {
		*text = spelling.ReplaceAllStringFunc(*text, func(spelled string) string {
			r, _ := strconv.ParseInt(spelled[3:len(spelled)-1], 16, 32)
			return string(rune(r))
		})
	}
}

// spellValue returns a copy of an argument with its texts spelled.
func (holds charset) spellValue(value any) any {
	switch v := value.(type) {
	case string:
		return holds.spell(v)
	case *string:
		if v != nil {
			return new(holds.spell(*v))
		}
	case []string:
		return spellEach(holds, v)
	case []*string:
		return spellEach(holds, v)
	case []any:
		return spellEach(holds, v)
	case pgx.NamedArgs:
		named := pgx.NamedArgs{}
		for name, one := range v {
			named[name] = holds.spellValue(one)
		}
		return named
	}
	return value
}

func spellEach[T any](holds charset, values []T) []T {
	if values == nil {
		return nil
	}
	spelled := make([]T, len(values))
	for i, value := range values {
		spelled[i], _ = holds.spellValue(value).(T)
	}
	return spelled
}

func (holds charset) spellBatch(batch *pgx.Batch) *pgx.Batch {
	if holds != nil {
		for _, query := range batch.QueuedQueries {
			query.Arguments = spellEach(holds, query.Arguments)
		}
	}
	return batch
}

// A spellingTx spells the arguments of its statements.
type spellingTx struct {
	pgx.Tx
	holds charset
}

func (tx spellingTx) Exec(ctx context.Context, sql string, args ...any) (pgconn.CommandTag, error) {
	return tx.Tx.Exec(ctx, sql, spellEach(tx.holds, args)...)
}

func (tx spellingTx) Query(ctx context.Context, sql string, args ...any) (pgx.Rows, error) {
	return tx.Tx.Query(ctx, sql, spellEach(tx.holds, args)...)
}

func (tx spellingTx) QueryRow(ctx context.Context, sql string, args ...any) pgx.Row {
	return tx.Tx.QueryRow(ctx, sql, spellEach(tx.holds, args)...)
}

func (tx spellingTx) SendBatch(ctx context.Context, batch *pgx.Batch) pgx.BatchResults {
	return tx.Tx.SendBatch(ctx, tx.holds.spellBatch(batch))
}
