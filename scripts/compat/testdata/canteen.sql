-- The database target.
CREATE TABLE diner (
    pers_id integer PRIMARY KEY,
    login   text NOT NULL,
    surname text NOT NULL,
    pin     text
);

-- Whose row was written, even if to the values that it had.
CREATE TABLE written (login text NOT NULL);

CREATE FUNCTION note_write() RETURNS trigger LANGUAGE plpgsql AS $$
BEGIN
    INSERT INTO written VALUES (coalesce(NEW.login, OLD.login));
    RETURN NULL;
END
$$;
CREATE TRIGGER note_write AFTER INSERT OR UPDATE OR DELETE ON diner FOR EACH ROW EXECUTE FUNCTION note_write();
