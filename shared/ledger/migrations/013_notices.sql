-- These wait for whoever reads the table, such as pg_dump. The application does not write to it.
ALTER TABLE varco.account ADD COLUMN notes text; -- JSON: what its notices must remember
ALTER TABLE varco.account ADD COLUMN notes_due timestamptz; -- when the next of them needs a look
CREATE INDEX account_notes_due ON varco.account (target, notes_due) WHERE notes_due IS NOT NULL;

-- One mail to one person.
CREATE TABLE varco.notice (
    id          bigint GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
    recorded_at timestamptz NOT NULL DEFAULT now(),
    target      text NOT NULL,
    subject     text NOT NULL,
    login       text NOT NULL,
    event       text NOT NULL,    -- created, ending, disabled or enabled
    rule        integer NOT NULL, -- its place among the target's notices for that event
    ends_at     timestamptz,      -- the end that it warns of
    bulk        boolean NOT NULL,
    unannounced boolean NOT NULL, -- that end is
    message_id  text NOT NULL,
    address     text NOT NULL,
    addressee   text NOT NULL,
    title       text NOT NULL,
    body        text NOT NULL,
    -- open: new, pending, held, failed; finished: sent, dropped
    state       text NOT NULL,
    reason      text,
    counted_at  timestamptz, -- when it took a place under the day's limit
    attempts    integer NOT NULL DEFAULT 0,
    due_at      timestamptz NOT NULL DEFAULT now(),
    finished_at timestamptz
);
CREATE INDEX notice_open ON varco.notice (state, bulk, due_at, id) WHERE finished_at IS NULL;
CREATE INDEX notice_subject ON varco.notice (subject, target);
CREATE INDEX notice_counted ON varco.notice (target, counted_at) WHERE counted_at IS NOT NULL;
CREATE INDEX notice_finished ON varco.notice (finished_at) WHERE finished_at IS NOT NULL;

-- It has its one row while the mail server cannot be used.
CREATE TABLE varco.mail_outage (
    one      boolean PRIMARY KEY DEFAULT true CHECK (one),
    since    timestamptz NOT NULL DEFAULT now(),
    reason   text NOT NULL,
    attempts integer NOT NULL DEFAULT 1,
    due_at   timestamptz NOT NULL
);

CREATE OR REPLACE FUNCTION varco.catch_up() RETURNS void
LANGUAGE sql SECURITY DEFINER SET search_path = pg_catalog, pg_temp AS $$
    SELECT setval(sequence, highest)
    FROM (VALUES ('varco.change', (SELECT max(id) FROM varco.change)), ('varco.failure', (SELECT max(id) FROM varco.failure)),
                 ('varco.run', (SELECT max(id) FROM varco.run)), ('varco.audit', (SELECT max(id) FROM varco.audit)),
                 ('varco.notice', (SELECT max(id) FROM varco.notice))) t (name, highest),
         pg_get_serial_sequence(name, 'id') sequence
    WHERE highest > coalesce(pg_sequence_last_value(sequence), 0)
$$;

-- Whoever may use the old tables may use the new ones.
DO $$
DECLARE
    given record;
BEGIN
    FOR given IN
        SELECT grantee::regrole, privilege_type FROM pg_class, aclexplode(coalesce(relacl, acldefault('r', relowner)))
        WHERE oid = 'varco.account'::regclass AND grantee <> 0
    LOOP
        EXECUTE format('GRANT %s ON varco.notice, varco.mail_outage TO %s', given.privilege_type, given.grantee);
    END LOOP;
END
$$;
