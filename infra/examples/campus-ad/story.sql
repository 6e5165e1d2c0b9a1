-- Ettore Dall'Aglio is invented.

-- step: Ettore Dall'Aglio applies for a doctorate, and has no account yet
INSERT INTO student (person_id, given_name, family_name, tax_code, password)
VALUES (9000001, 'Ettore', 'Dall''Aglio', 'DLLTTR99A01X000X', 'Benvenuto-42');
INSERT INTO career (person_id, course_id, status) VALUES (9000001, 6, 'applied');
-- expect none: (sAMAccountName=s9000001)

-- step: He enrols
UPDATE career SET status = 'enrolled' WHERE person_id = 9000001;
-- expect login: (sAMAccountName=s9000001) Benvenuto-42
-- expect groups: (sAMAccountName=s9000001) member student

-- step: A contract gives him a second account, with its own password, and a mail tells him its login
INSERT INTO employee (staff_no, given_name, family_name, tax_code, home_email, password)
VALUES (7000001, 'Ettore', 'Dall''Aglio', 'DLLTTR99A01X000X', 'ettore@home.example', 'Al-lavoro-77');
INSERT INTO contract (staff_no, role) VALUES (7000001, 'Doctoral fellow');
-- expect login: (sAMAccountName=7000001) Al-lavoro-77
-- expect groups: (sAMAccountName=7000001) member staff
-- expect mail: (sAMAccountName=7000001) ettore@home.example

-- step: He moves on to the second year
UPDATE career SET course_year = 2 WHERE person_id = 9000001;
-- expect entry: (&(sAMAccountName=s9000001)(title=Year 2))

-- step: He suspends his studies and leaves the job, and both accounts stay enabled
UPDATE career SET status = 'suspended', blocked_on = current_date - 2 WHERE person_id = 9000001;
UPDATE contract SET ends_on = current_date - 2 WHERE staff_no = 7000001;
-- expect login: (sAMAccountName=s9000001) Benvenuto-42
-- expect login: (sAMAccountName=7000001) Al-lavoro-77
-- expect groups: (sAMAccountName=s9000001) member
-- expect groups: (sAMAccountName=7000001) member

-- step: Two and a half years later both are disabled, and neither is deleted
-- clock: +913d
-- expect refused: (sAMAccountName=s9000001) Benvenuto-42
-- expect refused: (sAMAccountName=7000001) Al-lavoro-77
-- expect groups: (sAMAccountName=s9000001)

-- step: He resumes his studies, and only the student account returns
UPDATE career SET status = 'enrolled', blocked_on = NULL WHERE person_id = 9000001;
-- expect login: (sAMAccountName=s9000001) Benvenuto-42
-- expect groups: (sAMAccountName=s9000001) member student
-- expect refused: (sAMAccountName=7000001) Al-lavoro-77
