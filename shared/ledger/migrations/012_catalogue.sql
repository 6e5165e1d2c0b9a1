CREATE TABLE varco.application (
    id          uuid PRIMARY KEY DEFAULT gen_random_uuid(),
    key         text NOT NULL UNIQUE, -- the name, as names are compared
    name        text NOT NULL,
    description text NOT NULL,
    url         text NOT NULL,
    categories  text[] NOT NULL,
    family      text NOT NULL,
    language    text NOT NULL,
    state       text NOT NULL, -- draft, published or maintenance
    target      text NOT NULL, -- empty if it is public
    group_name  text NOT NULL  -- empty if all of the target's people may use it
);

-- A grant that has ended stays until a worker has taken its group away, even if its application has gone.
CREATE TABLE varco.app_grant (
    id          uuid PRIMARY KEY DEFAULT gen_random_uuid(),
    application uuid REFERENCES varco.application ON DELETE SET NULL,
    target      text NOT NULL,
    subject     text NOT NULL,
    group_name  text NOT NULL,
    login       text NOT NULL, -- when it was made
    reason      text NOT NULL,
    actor       text NOT NULL,
    made_at     timestamptz NOT NULL DEFAULT now(),
    ends_at     timestamptz NOT NULL,
    ended       boolean NOT NULL DEFAULT false -- and the subject has been queued for that
);
CREATE INDEX app_grant_subject ON varco.app_grant (subject, target);
CREATE INDEX app_grant_application ON varco.app_grant (application);
CREATE INDEX app_grant_due ON varco.app_grant (ends_at) WHERE NOT ended;

-- What was done to the catalogue, and what was refused.
CREATE TABLE varco.catalogue_log (
    id          uuid PRIMARY KEY DEFAULT gen_random_uuid(),
    at          timestamptz NOT NULL DEFAULT clock_timestamp(),
    actor       text NOT NULL,
    action      text NOT NULL,
    application text NOT NULL,
    detail      text NOT NULL,
    refused     boolean NOT NULL
);
CREATE INDEX catalogue_log_at ON varco.catalogue_log (at);

-- Whoever may use the old tables may use the new ones.
DO $$
DECLARE
    given record;
BEGIN
    FOR given IN
        SELECT grantee::regrole, privilege_type FROM pg_class, aclexplode(coalesce(relacl, acldefault('r', relowner)))
        WHERE oid = 'varco.account'::regclass AND grantee <> 0
    LOOP
        EXECUTE format('GRANT %s ON varco.application, varco.app_grant, varco.catalogue_log TO %s', given.privilege_type, given.grantee);
    END LOOP;
END
$$;
