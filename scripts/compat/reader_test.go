//go:build compat

package compat

import (
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/jackc/pgx/v5"
)

const (
	// encounters is how many of the application's transactions must start while migrate waits for the reader.
	encounters = 3
	// longestRead ends the reader if migrate is never seen waiting, as one that only tries for its locks
	// would not be. It decides no result, and is well within the minute for which migrate keeps trying.
	longestRead = 20 * time.Second
	// pause is the application's rest between two transactions.
	pause = 10 * time.Millisecond
)

func TestAnUpgradeBehindALongReaderNeverHoldsUpTheApplication(t *testing.T) {
	forEachRelease(t, func(t *testing.T, release version) {
		releasedSite(t, release).migrateBehindReader()
	})
}

// A schema step that waits for the reader keeps an upgrade from reaching the triggers. Here there is none.
func TestAChangedWatchBehindALongReaderNeverHoldsUpTheApplication(t *testing.T) {
	forEachRelease(t, func(t *testing.T, release version) {
		s := releasedSite(t, release)
		s.upgrade()
		s.migrateBehindReader()
	})
}

func (s *site) migrateBehindReader() {
	// This gives migrate work on the application's tables even if the schema is as the release left it.
	s.write("varco.yaml", strings.Replace(s.read("testdata/varco.yaml"), "key: stu_id,", "key: [stu_id, course],", 1))
	s.deployed = current
	s.varco(wrong, "check")

	reader := s.connect(s.postgres.URL("postgres"))
	s.exec(reader, s.read("testdata/dump.sql"))
	migrate := s.start(s.program(current, ownerRole, "varco", "migrate"))
	surname := s.writeBeside(migrate, reader)
	s.exec(reader, "COMMIT")
	if <-migrate.ended; migrate.err != nil {
		s.t.Fatalf("varco migrate: %v\n%s", migrate.err, &migrate.output)
	}

	s.varco(fine, "check")
	s.varco(troubled, "run --until-idle")
	s.expectSurname("settled", surname)
	s.commit("CALL transfer('settled', 'music')")
	s.varco(troubled, "run --until-idle")
	s.expectMembers("music", "settled")
}

// writeBeside has the application write to every watched table, again and again, until migrate has ended
// or has had its chances to be in the way. It returns the last surname that it gave "settled".
func (s *site) writeBeside(migrate *process, reader *pgx.Conn) (surname string) {
	const anybodyWaits = "SELECT EXISTS (SELECT FROM pg_locks WHERE NOT granted AND $1 = ANY (pg_blocking_pids(pid)))"
	observer := s.connect(s.postgres.URL("postgres"))
	s.commit("SET lock_timeout = '1s'") // being held up is then an error

	started, met := time.Now(), 0
	for round := 0; ; round++ {
		if query[bool](s.t, observer, anybodyWaits, reader.PgConn().PID())[0] {
			met++
		}
		surname = fmt.Sprint("Round ", round)
		sql := fmt.Sprintf(`UPDATE person SET surname = '%s' WHERE user_id = 'settled';
			CALL transfer('settled', '%s');
			SELECT varco.notify('PERSON', '1')`, surname, []string{"physics", "law"}[round%2])
		if _, err := s.application.Exec(s.t.Context(), sql); err != nil {
			s.t.Fatalf("the application could not write while varco migrate was behind the reader: %v", err)
		}
		if met == encounters || !migrate.running() || time.Since(started) > longestRead {
			s.t.Logf("the application made %d transactions, %d of them while migrate waited", round+1, met)
			return surname
		}
		time.Sleep(pause)
	}
}
