package ledger

import (
	"context"
	"fmt"
	"regexp"
	"slices"
	"strconv"
	"strings"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgtype"

	"varco/shared/config"
	"varco/shared/fields"
	"varco/shared/postgres"
)

// A lookup is a watch's SELECT of the subjects that a row concerns. It runs with
// the rights of whoever migrated, so what its names mean is settled when it is
// installed. Nothing that appears on the search path later can take their place.
type lookup struct {
	query          fields.Template
	columns, types []string // of the watched table, one for each of the query's fields
	tables         []Table  // that it reads

	// These are set by bind.
	bound string   // an array of subjects, with every name qualified
	Calls bool     // a function of the site's, whose errors may say anything
	Path  []string // for such a function that has no search path of its own
}

// Columns is the array of the columns that the lookup reads.
func (l lookup) Columns() string {
	quoted := make([]string, len(l.columns))
	for i, name := range l.columns {
		quoted[i] = postgres.Quote(name)
	}
	return "ARRAY[" + strings.Join(quoted, ", ") + "]::text[]"
}

var draftParameter = regexp.MustCompile(`\bvarco_draft\.varco_field_(\d+)\b`)

// Of is the array of the subjects of a trigger's row, NEW or OLD.
func (l lookup) Of(row string) string {
	return draftParameter.ReplaceAllStringFunc(l.bound, func(parameter string) string {
		i, _ := strconv.Atoi(draftParameter.FindStringSubmatch(parameter)[1])
		return row + "." + pgx.Identifier{l.columns[i]}.Sanitize()
	})
}

// from is the query as a table, with each field as its number gives it.
func (l lookup) from(field func(i int) string) string {
	names := l.query.Fields()
	return "(" + l.query.Expand(func(name string) string { return field(slices.Index(names, name)) }) + ") found (subject)"
}

// try has the database plan the lookup, notes which tables it reads, and reports whether it gives a char(n).
func (l *lookup) try(ctx context.Context, tx pgx.Tx) (padded bool, err error) {
	// In a subquery, a NULL does not let the planner skip anything.
	sql := "SELECT found.subject FROM " + l.from(func(i int) string { return "(SELECT NULL::" + l.types[i] + ")" }) + " LIMIT 0"
	rows, err := tx.Query(ctx, sql, pgx.QueryExecModeDescribeExec)
	if err != nil {
		return false, err
	}
	described := rows.FieldDescriptions()
	padded = len(described) > 0 && described[0].DataTypeOID == pgtype.BPCharOID
	if rows.Close(); rows.Err() != nil {
		return false, rows.Err()
	}
	l.tables, err = TablesRead(ctx, tx)
	return padded, err
}

// bind has PostgreSQL resolve the lookup's names, in a draft of a function, and
// write it out again for an empty search path. The draft itself cannot stay: it
// would keep the application from altering the columns that it reads.
func (l *lookup) bind(ctx context.Context, tx pgx.Tx, w config.Watch) error {
	name := func(i int) string { return fmt.Sprintf("varco_field_%d", i) }
	parameters := make([]string, len(l.types))
	for i, sqlType := range l.types {
		parameters[i] = name(i) + " " + sqlType
	}
	_, err := tx.Exec(ctx, fmt.Sprintf(`SAVEPOINT draft; SET LOCAL quote_all_identifiers = off; CREATE FUNCTION varco.varco_draft(%s) RETURNS text[]
		RETURN ARRAY(SELECT varco.key(pg_catalog.to_jsonb(found.subject)) FROM %s WHERE found.subject IS NOT NULL)`, strings.Join(parameters, ", "), l.from(name)))
	if err != nil {
		return err
	}
	if err := l.findPath(ctx, tx, w); err != nil {
		return err
	}
	const spellOut = `SELECT pg_catalog.pg_get_function_sqlbody(to_regproc('varco.varco_draft')) FROM pg_catalog.set_config('search_path', '', true)`
	if err := tx.QueryRow(ctx, spellOut).Scan(&l.bound); err != nil {
		return err
	}
	l.bound = strings.TrimPrefix(l.bound, "RETURN ")
	_, err = tx.Exec(ctx, "ROLLBACK TO SAVEPOINT draft")
	return err
}

// findPath keeps the search path for a function that depends on it, unless others can put things there.
func (l *lookup) findPath(ctx context.Context, tx pgx.Tx, w config.Watch) error {
	var function, dependent, schema, stranger string
	var needsPath bool
	rows, _ := tx.Query(ctx, statement("lookup-calls"))
	_, err := pgx.ForEachRow(rows, []any{&function, &needsPath}, func() error {
		if l.Calls = true; needsPath {
			dependent = function
		}
		return nil
	})
	if err != nil || dependent == "" {
		return err
	}
	l.Path = nil
	rows, _ = tx.Query(ctx, statement("search-path"))
	_, err = pgx.ForEachRow(rows, []any{&schema, &stranger}, func() error {
		if l.Path = append(l.Path, schema); stranger == "" {
			return nil
		}
		return config.Problems{w.Errorf("the subject of %s calls %s, which would run with this role's rights and find its names in the schema %s, where %s may create things; "+
			"give it a path of its own with ALTER FUNCTION %[2]s SET search_path = …", w.Table, dependent, schema, stranger)}
	})
	return err
}
