package examples_test

import (
	"testing"

	"go.yaml.in/yaml/v3"
)

// lastDay returns a query for the last enabled day, by the target's own view and rule.
func (s site) lastDay(target string) string {
	s.t.Helper()
	text, err := s.File("varco.yaml")
	if err != nil {
		s.t.Fatal(err)
	}
	var file struct {
		Targets map[string]struct{ Settings map[string]string }
	}
	if err := yaml.Unmarshal(text, &file); err != nil {
		s.t.Fatal(err)
	}
	settings := file.Targets[target].Settings
	return "SELECT " + settings["LDAP_ENTRY_DISABLE_AFTER"] + " FROM " + settings["EPI_SQL_VIEW"]
}

func TestABlockedStudentLastsThroughMayTwoYearsLater(t *testing.T) {
	t.Parallel()
	s := install(t, "campus-ad", 0, 0)
	s.exec("INSERT INTO student VALUES (1, 'Ada', 'Neri', 'X', NULL, 'p')")
	s.exec("INSERT INTO career (person_id, course_id, status) VALUES (1, 1, 'applied')")
	s.want("0", "SELECT count(*) FROM v_student_account")

	for blocked, want := range map[string]string{"2027-01-01": "2029-05-31", "2027-12-31": "2029-05-31", "2028-02-29": "2030-05-31"} {
		s.exec("UPDATE career SET status = 'suspended', blocked_on = $1", blocked)
		s.want(want, s.lastDay("students"))
	}
	s.exec("INSERT INTO career (person_id, course_id, status) VALUES (1, 2, 'enrolled')")
	s.want("NULL", s.lastDay("students"))
}

func TestStaffLastAYearOrThroughNextAugustWhicheverIsLater(t *testing.T) {
	t.Parallel()
	s := install(t, "campus-ad", 0, 0)
	s.exec("INSERT INTO employee (staff_no, given_name, family_name, tax_code, password) VALUES (1, 'Ada', 'Neri', 'X', 'p')")
	s.want("0", "SELECT count(*) FROM v_staff_account")

	s.exec("INSERT INTO teaching_post (staff_no, course_id, ends_on) VALUES (1, 1, '2025-06-30')")
	s.want("2026-08-31", s.lastDay("staff"))

	s.exec("INSERT INTO contract (staff_no, role) VALUES (1, 'Technician')")
	s.want("NULL", s.lastDay("staff"))
	for left, want := range map[string]string{
		"2027-01-15": "2028-08-31",
		"2027-08-31": "2028-08-31",
		"2027-09-01": "2028-09-01",
		"2027-12-31": "2028-12-31",
		"9999-12-31": "NULL",
		"infinity":   "NULL",
	} {
		s.exec("UPDATE contract SET ends_on = $1::text::date", left)
		s.want(want, s.lastDay("staff"))
	}
}
