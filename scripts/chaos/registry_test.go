package chaos

import (
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
)

// secretMark starts every password, so that one search finds any of them.
const secretMark = "Secret_"

// bystanders is how many people, the first, never change. The very first is the
// visitor, who has a table of their own.
const bystanders = 6

// An ending is a person's END_DATE, as SQL.
type ending string

const (
	noEnd     ending = "NULL"
	endsLater ending = "current_date + 100"
	ended     ending = "current_date - 10"  // disabled
	endedLong ending = "current_date - 800" // deleted
)

// A person is the model's record of somebody invented.
type person struct {
	id, login                 int
	surname, mobile, password string
	end                       ending
	flagged, hidden           bool
	course, club              string // groups; club may be empty
}

func (p person) uid() string { return fmt.Sprintf("u%d", p.login) }

func (p person) columns() string {
	return fmt.Sprintf("'%s', '%s', nullif('%s', ''), '%s', %s, %t", p.uid(), p.surname, p.mobile, p.password, p.end, p.flagged)
}

// A transaction is some statements, each of which changes one row.
type transaction struct {
	statements []string
	rollBack   bool
	people     map[int]person // those it concerns, as it leaves them
}

// A registry invents the source's history. The transactions that it returns
// are each committed exactly once, so its people are what the source holds.
type registry struct {
	people             []person // by id
	passwords          []string // all that there have been
	changes, rollbacks int

	random  *rand.Rand
	serial  int
	touched map[int]bool  // since the last quiet point
	later   []func()      // second halves of stories, due a few transactions on
	pending []transaction // the last is being written
}

func newRegistry(random *rand.Rand) *registry {
	return &registry{random: random, touched: map[int]bool{}}
}

func (r *registry) startRound() { clear(r.touched) }

// found returns the first load.
func (r *registry) found(people int) []transaction {
	r.pending = nil
	r.begin()
	visitor := person{login: r.next(), surname: r.surname(), password: r.password(), end: noEnd, course: r.course()}
	r.people = append(r.people, visitor)
	r.note(visitor)
	r.write("INSERT INTO visitor VALUES (%d, %s, '%s')", visitor.id, visitor.columns(), visitor.course)
	for i := range people - 1 {
		if i%500 == 0 {
			r.begin()
		}
		r.enrol(r.next())
	}
	return r.pending
}

// change returns transactions that change at least this many rows.
func (r *registry) change(rows int) []transaction {
	r.pending = nil
	for goal := r.changes + rows; r.changes < goal || len(r.later) > 0; {
		r.begin()
		switch dice := r.random.IntN(1000); {
		case len(r.later) > 0 && (dice < 150 || r.changes >= goal):
			next := r.later[0]
			r.later = r.later[1:]
			next()
		case dice < 950:
			r.event()
		case dice < 980:
			r.regret()
		case dice < 999 || rows < 200:
			for range 2 + r.random.IntN(6) {
				r.event()
			}
		default: // past a hundred rows, the rest of a transaction waits behind live changes
			for range 130 {
				r.event()
			}
		}
	}
	return slices.DeleteFunc(r.pending, func(tx transaction) bool { return len(tx.statements) == 0 })
}

// event makes something happen to somebody.
func (r *registry) event() {
	id := r.somebody()
	switch dice := r.random.IntN(100); {
	case r.people[id].hidden || r.people[id].locked() && dice < 60:
		r.edit(id, comeBack)
	case dice < 6:
		r.enrol(r.next())
	case dice < 14:
		r.edit(id, func(p *person) { p.login = r.next() })
	case dice < 18:
		r.handOverLogin(id)
	case dice < 30:
		r.edit(id, func(p *person) { p.surname = r.surname() })
	case dice < 40:
		r.edit(id, func(p *person) { p.mobile = pick(r.random, "", fmt.Sprintf("+39 3%09d", r.next())) })
	case dice < 48:
		r.edit(id, func(p *person) { p.course = r.course() })
	case dice < 62:
		r.edit(id, func(p *person) { p.club = r.club() })
	case dice < 78:
		r.edit(id, func(p *person) { p.password = r.password() })
	case dice < 83: // there and back again
		old := r.people[id].password
		r.edit(id, func(p *person) { p.password = r.password() })
		r.editLater(id, func(p *person) { p.password = old })
	case dice < 86: // everything at once, then again while that is being delivered
		everything := func(p *person) {
			p.login, p.surname, p.password, p.course, p.club = r.next(), r.surname(), r.password(), r.course(), r.club()
		}
		r.edit(id, everything)
		r.editLater(id, everything)
	default:
		r.leave(id)
	}
}

func (r *registry) somebody() int { return bystanders + r.random.IntN(len(r.people)-bystanders) }

func comeBack(p *person) { p.hidden, p.flagged, p.end = false, false, noEnd }

func (r *registry) leave(id int) {
	switch way := r.random.IntN(3); {
	// Whoever leaves the view keeps the attributes that were last delivered.
	// Only after a quiet point is it certain which those are.
	case way == 0 && !r.touched[id]:
		r.edit(id, func(p *person) { p.hidden = true })
	case way == 1:
		r.edit(id, func(p *person) { p.flagged = true })
	default:
		r.edit(id, func(p *person) { p.end = pick(r.random, endsLater, ended, endedLong) })
	}
	if r.random.IntN(4) == 0 {
		r.editLater(id, comeBack)
	}
}

// handOverLogin renames somebody, and gives the old login to somebody else.
func (r *registry) handOverLogin(id int) {
	freed := r.people[id].login
	r.edit(id, func(p *person) { p.login = r.next() })
	take := func() {
		// Each person's logins only grow, so no two ever swap theirs: that is a collision.
		if heir := r.people[r.somebody()]; heir.login < freed && !heir.hidden {
			r.edit(heir.id, func(p *person) { p.login = freed })
		} else {
			r.enrol(freed)
		}
	}
	if r.random.IntN(2) == 0 {
		take()
	} else {
		r.later = append(r.later, take)
	}
}

// regret writes a transaction that is rolled back.
func (r *registry) regret() {
	r.rollbacks++
	r.pending[len(r.pending)-1] = transaction{rollBack: true, statements: []string{fmt.Sprintf(
		"UPDATE person SET surname = 'Rolled back', password = '%s', disable_flg = true WHERE pers_id = %d", r.password(), r.somebody())}}
}

func (r *registry) enrol(login int) {
	p := person{id: len(r.people), login: login, surname: r.surname(), password: r.password(), end: noEnd, course: r.course(), club: r.club()}
	r.people = append(r.people, p)
	r.note(p)
	r.write("INSERT INTO person VALUES (%d, %s)", p.id, p.columns())
	r.write("INSERT INTO enrolment VALUES (%d)", p.id)
	r.move(p.id, "", p.course)
	r.move(p.id, "", p.club)
}

func (r *registry) edit(id int, change func(*person)) {
	p, old := &r.people[id], r.people[id]
	change(p)
	r.note(*p)
	if p.columns() != old.columns() {
		r.write("UPDATE person SET (user_id, surname, mobile, password, end_date, disable_flg) = (%s) WHERE pers_id = %d", p.columns(), id)
	}
	if p.hidden && !old.hidden {
		r.write("DELETE FROM enrolment WHERE pers_id = %d", id)
	} else if old.hidden && !p.hidden {
		r.write("INSERT INTO enrolment VALUES (%d)", id)
	}
	r.move(id, old.course, p.course)
	r.move(id, old.club, p.club)
}

func (r *registry) editLater(id int, change func(*person)) {
	r.later = append(r.later, func() { r.edit(id, change) })
}

func (r *registry) move(id int, from, to string) {
	switch {
	case from == to:
	case from == "":
		r.write("INSERT INTO membership VALUES (%d, '%s')", id, to)
	case to == "":
		r.write("DELETE FROM membership WHERE pers_id = %d AND name = '%s'", id, from)
	default:
		r.write("UPDATE membership SET name = '%s' WHERE pers_id = %d AND name = '%s'", to, id, from)
	}
}

func (r *registry) begin() { r.pending = append(r.pending, transaction{people: map[int]person{}}) }

func (r *registry) note(p person) {
	r.touched[p.id] = true
	r.pending[len(r.pending)-1].people[p.id] = p
}

func (r *registry) write(format string, args ...any) {
	tx := &r.pending[len(r.pending)-1]
	tx.statements = append(tx.statements, fmt.Sprintf(format, args...))
	r.changes++
}

func (r *registry) next() int {
	r.serial++
	return r.serial
}

func (r *registry) surname() string {
	return fmt.Sprintf("%s %d", pick(r.random, strings.Fields("Rossi Müller Nicolò Şahin")...), r.next())
}

func (r *registry) password() string {
	r.passwords = append(r.passwords, fmt.Sprintf("%s%x", secretMark, r.random.Uint64()))
	return r.passwords[len(r.passwords)-1]
}

// course returns one of the groups that many share.
func (r *registry) course() string {
	return fmt.Sprintf("course-%d", r.random.IntN(1+len(r.people)/100))
}

// club returns no group, or one so small that it is often emptied and made again.
func (r *registry) club() string {
	return pick(r.random, "", fmt.Sprintf("club-%d", r.random.IntN(1+len(r.people)/3)))
}

func pick[T any](random *rand.Rand, from ...T) T { return from[random.IntN(len(from))] }
