package chaos

import (
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/jackc/pgx/v5"
)

// tables are those that migrations strike: the people's, the groups', and the one that is read inside a function.
var tables = []string{"person", "membership", "enrolment"}

// pastDeadlockCheck is a little over deadlock_timeout. A session looks for a
// deadlock only once, so after a wait this long the victim is the other one.
const pastDeadlockCheck = 1100 * time.Millisecond

// rewrites leave a table that is empty in any older snapshot.
func (s *saboteur) rewrites() (faults []fault) {
	for _, table := range tables {
		for _, rewrite := range []struct{ name, sql string }{
			{"ADD COLUMN", "ALTER TABLE %[1]s DROP COLUMN IF EXISTS token, ADD COLUMN token float DEFAULT random()"},
			{"ALTER TYPE", "ALTER TABLE %[1]s ALTER COLUMN legacy TYPE bigint; ALTER TABLE %[1]s ALTER COLUMN legacy TYPE integer"},
		} {
			faults = append(faults, fault{name: table + " rewritten by " + rewrite.name, migrate: func(rest []transaction) {
				s.migrate(fmt.Sprintf(rewrite.sql, table), s.hold(), "")
				s.w.app.commit(rest)
			}})
		}
	}
	return faults
}

// renames have the application write under another name for a while.
func (s *saboteur) renames() []fault {
	andBack := func(what, sql, name, other string) fault {
		return fault{name: what + " renamed and back", migrate: func(rest []transaction) {
			s.migrate(fmt.Sprintf(sql, name, other), s.hold(), "")
			s.w.app.during(reworded(rest, " "+name, " "+other), func() {})
			s.migrate(fmt.Sprintf(sql, other, name), 0, "")
		}}
	}
	return []fault{
		andBack("person", "ALTER TABLE %s RENAME TO %s", "person", "student"),
		andBack("membership", "ALTER TABLE %s RENAME TO %s", "membership", "affiliation"),
		andBack("a column", "ALTER TABLE person RENAME COLUMN %s TO %s", "surname", "family_name"),
	}
}

func reworded(transactions []transaction, from, to string) (changed []transaction) {
	for _, tx := range transactions {
		tx.statements = slices.Clone(tx.statements)
		for i, statement := range tx.statements {
			tx.statements[i] = strings.ReplaceAll(statement, from, to)
		}
		changed = append(changed, tx)
	}
	return changed
}

// lockPairs ask for a second table while Varco waits for the first, and may hold the second.
func (s *saboteur) lockPairs() (faults []fault) {
	for _, pair := range [][2]string{{"person", "membership"}, {"membership", "person"}, {"enrolment", "person"}} {
		faults = append(faults, fault{name: pair[0] + " locked, then " + pair[1], migrate: func(rest []transaction) {
			const alter = "ALTER TABLE %s ALTER COLUMN legacy SET DEFAULT 0"
			s.migrate(fmt.Sprintf(alter, pair[0]), pastDeadlockCheck, fmt.Sprintf(alter, pair[1]))
			s.w.app.commit(rest)
		}})
	}
	return faults
}

// reloads empty a table and fill it again, in one transaction.
func (s *saboteur) reloads() (faults []fault) {
	app := s.w.app
	for _, table := range tables {
		faults = append(faults, fault{name: table + " truncated and reloaded", migrate: func(rest []transaction) {
			app.diary.replaced = true
			app.diary.changes += 1 + query[int](s.w, "SELECT count(*) FROM "+table)[0]
			s.migrate(fmt.Sprintf("CREATE TEMPORARY TABLE kept AS TABLE %[1]s; TRUNCATE %[1]s; INSERT INTO %[1]s TABLE kept", table), s.hold(), "")
			app.commit(rest)
		}})
	}
	return faults
}

// swaps put a copy in a table's place. The triggers stay on the old one until
// varco migrate, and the application writes both before and during that.
func (s *saboteur) swaps() (faults []fault) {
	w := s.w
	const swap = `LOCK %[1]s; CREATE TABLE fresh (LIKE %[1]s INCLUDING ALL); INSERT INTO fresh TABLE %[1]s;
		ALTER TABLE %[1]s RENAME TO retired; ALTER TABLE fresh RENAME TO %[1]s`
	for _, table := range tables {
		faults = append(faults, fault{name: table + " swapped for a copy", migrate: func(rest []transaction) {
			w.app.diary.replaced = true
			w.app.diary.unwatched += changesTo(table, rest)
			s.migrate(fmt.Sprintf(swap, table), s.hold(), w.read("testdata/views.sql"))
			half := len(rest) / 2
			w.app.commit(rest[:half])
			w.app.during(rest[half:], func() { w.varco("migrate") })
			s.inSession(func(conn *pgx.Conn) { s.exec(conn, "DROP TABLE retired") })
		}})
	}
	return faults
}

func changesTo(table string, transactions []transaction) (count int) {
	for _, tx := range transactions {
		for _, statement := range tx.statements {
			if !tx.rollBack && strings.Contains(statement, " "+table+" ") {
				count++
			}
		}
	}
	return count
}

// hold is no time at all, or long enough that a read may give up and come again.
func (s *saboteur) hold() time.Duration { return pick(s.random, 0, s.upTo(time.Second)) }

// migrate runs first and last in one transaction. Between them it keeps its locks
// until Varco has run into them, then for the given time, then until Varco is
// waiting again. So it always ends with a read that began before it.
func (s *saboteur) migrate(first string, hold time.Duration, last string) {
	s.inSession(func(conn *pgx.Conn) {
		s.exec(conn, "BEGIN; "+first)
		s.awaitBlocked(conn)
		if hold > 0 {
			time.Sleep(hold)
			s.awaitBlocked(conn)
		}
		s.exec(conn, last+"; COMMIT")
	})
}

func (s *saboteur) inSession(work func(*pgx.Conn)) {
	conn, err := s.w.app.connect(s.w.t.Context())
	s.w.app.must(err)
	defer conn.Close(s.w.t.Context())
	work(conn)
}

func (s *saboteur) exec(conn *pgx.Conn, sql string) {
	_, err := conn.Exec(s.w.t.Context(), sql)
	s.w.app.must(err)
}

// awaitBlocked returns as soon as Varco waits for a lock of that session's. To give it
// something to read, the application announces the bystanders: they are active, so
// a misread shows, and they never change, so this can make up for no lost change.
func (s *saboteur) awaitBlocked(session *pgx.Conn) {
	var announcement transaction
	for id := range bystanders {
		announcement.statements = append(announcement.statements, fmt.Sprintf("SELECT varco.notify('PERSON', '%d')", id))
	}
	const blocked = `SELECT EXISTS (SELECT FROM pg_stat_activity
		WHERE usename = 'varco' AND wait_event = 'relation' AND $1 = ANY (pg_blocking_pids(pid)))`
	var announced time.Time
	s.w.await("a read that meets the migration", func() bool {
		if time.Since(announced) > time.Second {
			s.w.app.commit([]transaction{announcement})
			announced = time.Now()
		}
		time.Sleep(10 * time.Millisecond)
		return query[bool](s.w, blocked, session.PgConn().PID())[0]
	})
}
