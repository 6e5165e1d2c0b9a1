-- The application's database. The views and p01_stu have the names that the grants in docs/deploying.md give.
CREATE ROLE owner LOGIN CREATEROLE PASSWORD 'test';
CREATE ROLE application LOGIN PASSWORD 'test';
GRANT CREATE ON DATABASE postgres TO owner;
GRANT CREATE ON SCHEMA public TO owner;
SET ROLE owner;

CREATE TABLE person (
    pers_id     integer GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
    user_id     text NOT NULL UNIQUE,
    surname     text NOT NULL DEFAULT 'Orsatti',
    mobile      text,
    password    text NOT NULL DEFAULT 'first',
    end_date    date,
    disable_flg boolean NOT NULL DEFAULT false
);

CREATE TABLE p01_stu (
    stu_id  integer GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
    pers_id integer NOT NULL REFERENCES person ON DELETE CASCADE
);

-- It does not hold the person's key, so its watch needs a lookup.
CREATE TABLE enrolment (
    stu_id integer PRIMARY KEY REFERENCES p01_stu ON DELETE CASCADE,
    course text NOT NULL
);

CREATE VIEW v_epi_replica_utente_ldap AS SELECT * FROM person;
CREATE VIEW v_epi_replica_ldap_groups AS
    SELECT pers_id, course, 'cn=' || course || ',ou=Groups' AS dn FROM p01_stu JOIN enrolment USING (stu_id);

CREATE PROCEDURE enrol(login text, course text) LANGUAGE sql AS $$
    WITH added AS (INSERT INTO person (user_id) VALUES (login) RETURNING pers_id)
    INSERT INTO p01_stu (pers_id) SELECT pers_id FROM added;
    INSERT INTO enrolment SELECT stu_id, course FROM p01_stu JOIN person USING (pers_id) WHERE user_id = login;
$$;

CREATE PROCEDURE transfer(login text, new_course text) LANGUAGE sql AS $$
    UPDATE enrolment SET course = new_course
    WHERE stu_id = (SELECT stu_id FROM p01_stu JOIN person USING (pers_id) WHERE user_id = login);
$$;

GRANT SELECT, INSERT, UPDATE, DELETE ON person, p01_stu, enrolment TO application;
RESET ROLE;
