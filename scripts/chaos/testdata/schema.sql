-- No view reads the columns named legacy, so their type can be changed.
CREATE TABLE person (
    pers_id     integer PRIMARY KEY,
    user_id     text NOT NULL UNIQUE,
    surname     text NOT NULL,
    mobile      text,
    password    text NOT NULL,
    end_date    date,
    disable_flg boolean NOT NULL,
    legacy      integer NOT NULL DEFAULT 0
);

CREATE TABLE membership (
    pers_id integer NOT NULL,
    name    text NOT NULL,
    legacy  integer NOT NULL DEFAULT 0,
    PRIMARY KEY (pers_id, name)
);

-- Who is in the view. It is read only inside a function, where locking the view does not reach.
CREATE TABLE enrolment (
    pers_id integer PRIMARY KEY,
    legacy  integer NOT NULL DEFAULT 0
);

CREATE FUNCTION is_enrolled(id integer) RETURNS boolean LANGUAGE plpgsql STABLE AS $$
BEGIN
    RETURN EXISTS (SELECT FROM enrolment WHERE pers_id = id);
END
$$;

-- Its one row keeps both views from being wholly empty, so the brake cannot hold back what a misread would do.
CREATE TABLE visitor (
    pers_id     integer PRIMARY KEY,
    user_id     text NOT NULL,
    surname     text NOT NULL,
    mobile      text,
    password    text NOT NULL,
    end_date    date,
    disable_flg boolean NOT NULL,
    course      text NOT NULL
);

-- The number of the last transaction, which tells whether one committed as the server died.
CREATE TABLE progress AS SELECT 0 AS done;

CREATE ROLE varco LOGIN SUPERUSER;
