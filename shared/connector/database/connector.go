package database

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"strings"
	"time"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgconn"

	"varco/shared/config"
	"varco/shared/connector/record"
	"varco/shared/deliver"
	"varco/shared/ledger"
	"varco/shared/postgres"
)

const (
	// callTime bounds one exchange, so that a frozen server counts as down within a batch's time.
	callTime = 20 * time.Second
	pageSize = 2000
)

type connector struct {
	*settings
	vault  deliver.Vault
	db     *postgres.DB
	broken error // why there is no db

	ownPools postgres.Pools // if the site shares none
}

type session struct {
	*connector
	table *table
	keys  deliver.Keys
}

// Open describes the table anew, so a change to it is seen by the next batch.
func (c *connector) Open(ctx context.Context) (deliver.Session, error) {
	keys, err := c.vault.Keys(ctx)
	if err != nil {
		return nil, err
	}
	t, err := c.describe(ctx)
	if err != nil {
		return nil, err
	}
	return &session{connector: c, table: t, keys: keys}, nil
}

func (c *connector) Check(ctx context.Context) config.Problems {
	t, err := c.describe(ctx)
	if problems, ok := errors.AsType[config.Problems](err); ok {
		return problems
	} else if err != nil {
		return config.Problems{c.target.Settings.Problem("DB_URL", "cannot be used: %v", err)}
	}
	problems := append(c.lacking(ctx), t.review(c.target)...)
	if host, _ := c.db.Unverified(ctx); host != "" {
		problems = append(problems, c.target.Settings.Problem("DB_URL", "connects to %s without verified TLS; set DB_TLS_CA, or put sslmode=verify-full in it", host).AsWarning())
	}
	return problems
}

func (c *connector) Close() { c.ownPools.Close() }

// Close has nothing to do: a session holds a connection only during a call.
func (*session) Close() {}

// transact runs work in a short transaction, and gives its error a kind.
// confidential says that work may meet a password.
func (s *session) transact(ctx context.Context, mode string, confidential bool, work func(context.Context, pgx.Tx) error) error {
	timed, cancel := context.WithTimeout(ctx, callTime)
	defer cancel()
	begin := fmt.Sprintf(`BEGIN %s; SET LOCAL TIME ZONE %s; SET LOCAL lock_timeout = '3s';
		SET LOCAL idle_in_transaction_session_timeout = '30s'`, mode, postgres.Quote(s.target.Zone.String()))
	err := s.db.Transact(timed, begin, func(tx pgx.Tx) error { return work(timed, tx) })
	server, refused := errors.AsType[*pgconn.PgError](err)
	switch {
	case err == nil || ctx.Err() != nil && !refused:
		return err
	case refused:
		return s.refusal(server, postgres.Remedy(err), confidential, mode == "READ WRITE")
	case timed.Err() != nil:
		return deliver.Down.Errorf("the database gave no answer within %s; check that it is running", callTime)
	}
	return deliver.Lost.Errorf("the connection to the database broke: %w", err)
}

// errTaken marks a value that another row has in a unique column.
var errTaken = errors.New("correct it in the source, or free the value in the table")

// errReferred marks a foreign key's refusal.
var errReferred = errors.New("correct it in the source, or the table that the key ties it to, and replay it")

func (s *session) refusal(e *pgconn.PgError, remedy string, confidential, writing bool) error {
	is := func(classes ...string) bool { return postgres.InClass(e, classes...) }
	// The words of a data error or of a trigger may quote a value. Those of a
	// constraint, a length or a right name only parts of the schema.
	said := e.Message
	ownWords := e.Where == "" && is("23", "42", "25006") || is("22001") && strings.HasPrefix(e.Routine, "varchar")
	if confidential && !ownWords {
		said = "its words are left out, as they may quote the password"
	}
	said = fmt.Sprintf("%s (SQLSTATE %s)", record.OneLine(said), e.Code)
	wrong := deliver.Wrong.Errorf("%s refused the row: %s; %s", s.table.sql, said, cmp.Or(remedy, "correct it in the source and it will be sent again"))
	down := deliver.Down.Errorf("%s cannot be used: %s; %s", s.table.sql, said, cmp.Or(remedy, "run varco check"))
	// A row's policy or trigger can raise what is usually the table's fault, and a new constraint can refuse every row.
	doubt := &deliver.Doubt{Sign: e.Code + " " + e.ColumnName + e.ConstraintName, Suspicion: deliver.Likely, Record: wrong, Target: down}
	switch {
	case is("23505"):
		return deliver.Wrong.Errorf("%s refused the row: %s; %w", s.table.sql, said, errTaken)
	case is("23503"):
		doubt.Record = deliver.Wrong.Errorf("%s refused the row: %s; %w", s.table.sql, said, errReferred)
		fallthrough
	case is("23502", "23514", "P0") && writing:
		doubt.Suspicion = deliver.Unlikely
		return doubt
	case is("22", "23", "27", "2F", "44", "54", "P0"):
		return wrong
	case is("08", "57P", "0A"): // 0A: a prepared statement has outlived the table's old shape
		return deliver.Lost.Errorf("the database ended the exchange: %s", said)
	case is("25006", "28", "3D", "53"), is("3F", "42") && !writing:
		return down
	case is("25", "40", "55P03", "57", "58"), !writing:
		return deliver.Busy.Errorf("%s is busy: %s; it will be tried again", s.table.sql, said)
	}
	return doubt
}

// Survey has nothing to read ahead: rows share nothing.
func (*session) Survey(context.Context) error { return nil }

// Entries lists the table by its key, a page in each transaction.
func (s *session) Entries(ctx context.Context, page func([]ledger.Orphan) error) error {
	t := s.table
	for after, args := "IS NOT NULL", []any{}; ; after = "> $1::text::" + t.key.sqlType {
		var keys []string
		err := s.transact(ctx, "READ ONLY", false, func(ctx context.Context, tx pgx.Tx) (err error) {
			rows, _ := tx.Query(ctx, fmt.Sprintf("SELECT t.%s::text FROM %s t WHERE t.%[1]s %[3]s ORDER BY t.%[1]s LIMIT %[4]d", t.key.quoted, t.sql, after, pageSize), args...)
			keys, err = pgx.CollectRows(rows, pgx.RowTo[string])
			return err
		})
		if err != nil || len(keys) == 0 {
			return err
		}
		entries := make([]ledger.Orphan, len(keys))
		for i, key := range keys {
			entries[i] = ledger.NewOrphan(record.EntryID(s.target.Name, key), t.rowName(key))
		}
		if err := page(entries); err != nil {
			return err
		}
		args = []any{keys[len(keys)-1]}
	}
}

func (t *table) rowName(key string) string { return fmt.Sprintf("%s %s=%s", t.sql, t.key.name, key) }
