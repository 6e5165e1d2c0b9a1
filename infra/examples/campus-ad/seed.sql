-- An invented campus. None of its people exists.

INSERT INTO course (course_id, name, faculty, site) VALUES
    (1, 'Informatica', 'Scienze', 'Cesena'),
    (2, 'Fisica', 'Scienze', 'Cesena'),
    (3, 'Ingegneria dell''energia', 'Ingegneria', 'Forlì'),
    (4, 'Ingegneria civile', 'Ingegneria', 'Forlì'),
    (5, 'Lingue e civiltà', 'Lettere e filosofia', 'Rimini'),
    (6, 'Dottorato in fisica', 'Scuola di dottorato', 'Cesena');

ANALYZE course;

-- Adds n invented people after those already there. By lot, of every 100:
--    0-74  enrolled (0-9 after an earlier career)    85-87  doctoral students, in both sources
--   75-78  applicants, with no account               88-94  permanent staff (88-89 also teach)
--   79-80  suspended, in grace                       95-96  a teaching post only
--      81  ceased, in grace                          97-98  staff who left long ago
--   82-84  ceased long ago                              99  known to personnel, with no account
CREATE FUNCTION sample_people(n integer, seed bigint) RETURNS void
LANGUAGE plpgsql SET jit = off AS $$
DECLARE
    last_person bigint := greatest((SELECT max(person_id) FROM student), (SELECT max(staff_no) FROM employee), 0);
BEGIN
    CREATE TEMPORARY TABLE drawn AS
    SELECT *, invented.roll(id, seed, 'lot', 100) AS lot, invented.roll(id, seed, 'days', 90) AS days,
           1 + invented.roll(id, seed, 'course', 5) AS course_id
    FROM invented.people(last_person, n, seed)
    ORDER BY id;

    INSERT INTO student (person_id, given_name, family_name, tax_code, mobile, password)
    SELECT id, given_name, family_name, tax_code, mobile, password FROM drawn WHERE lot <= 87;

    INSERT INTO career (person_id, course_id, course_year, status, blocked_on)
    SELECT id, coalesce(fixed_course, course_id), 1 + days % 3, status, current_date - days_ago - days
    FROM drawn
    JOIN (VALUES (0, 9, 'ceased', 1400, 1), (0, 74, 'enrolled', NULL, NULL), (75, 78, 'applied', NULL, NULL),
                 (79, 80, 'suspended', 10, NULL), (81, 81, 'ceased', 10, NULL), (82, 84, 'ceased', 1400, NULL),
                 (85, 87, 'enrolled', NULL, 6)) kind (first, last, status, days_ago, fixed_course)
        ON lot BETWEEN first AND last
    ORDER BY id, status;

    INSERT INTO employee (staff_no, given_name, family_name, tax_code, mobile, home_email, password)
    SELECT id, given_name, family_name, tax_code, mobile, 'person' || id || '@home.example', password FROM drawn WHERE lot >= 85;

    INSERT INTO contract (staff_no, role, ends_on)
    SELECT id, role, current_date + days_left + days
    FROM drawn
    JOIN (VALUES (85, 87, 'Doctoral fellow', 700), (88, 90, 'Professor', NULL), (91, 94, 'Technician', NULL),
                 (97, 98, 'Research fellow', -1000)) kind (first, last, role, days_left)
        ON lot BETWEEN first AND last
    ORDER BY id;

    INSERT INTO teaching_post (staff_no, course_id, ends_on)
    SELECT id, course_id, current_date + 200 + days FROM drawn WHERE lot IN (88, 89, 95, 96) ORDER BY id;

    DROP TABLE drawn;
    ANALYZE student, career, employee, contract, teaching_post;
END
$$;
