-- These wait for whoever reads Varco's tables, such as pg_dump. The application writes to none of them.
ALTER TABLE varco.account ADD COLUMN digest text; -- of what the view gave when the brake last let it through
ALTER TABLE varco.account ADD COLUMN due_unannounced boolean NOT NULL DEFAULT false; -- its dates are newer than that digest
ALTER TABLE varco.removal ADD COLUMN cause text; -- why it is wanted, which a rejection is tied to
ALTER TABLE varco.removal ADD COLUMN unasked boolean NOT NULL DEFAULT false; -- that cause came unannounced
ALTER TABLE varco.delivery ADD COLUMN spent boolean NOT NULL DEFAULT false; -- it stays open, but announces nothing more
ALTER TABLE varco.target ADD COLUMN loaded boolean NOT NULL DEFAULT false; -- by varco resync --all

-- What the brake knows of each subject's latest unannounced change, as varco.removal does of removals.
CREATE TABLE varco.unannounced (
    subject    text NOT NULL,
    target     text NOT NULL,
    cause      text NOT NULL, -- the wanted state, and the digest of what the view now gives
    former     text,          -- the account's digest before the change that was counted
    former_at  timestamptz,   -- when that was
    counted_at timestamptz,
    decision   text,
    reason     text,
    decided_at timestamptz,
    PRIMARY KEY (subject, target)
);
CREATE INDEX unannounced_counted ON varco.unannounced (target, counted_at) WHERE counted_at IS NOT NULL;
CREATE INDEX unannounced_held ON varco.unannounced (target, subject) WHERE decision = 'held';

-- What would be written for a subject whom the brake holds, for the operator to decide by.
CREATE TABLE varco.preview (
    subject     text NOT NULL,
    target      text NOT NULL,
    login       text NOT NULL,
    name        text NOT NULL,
    action      text NOT NULL,
    removal     text NOT NULL,
    unannounced text NOT NULL,
    differences text NOT NULL, -- JSON, with no password
    PRIMARY KEY (subject, target)
);

-- Refusals that may have been the record's fault or the target's.
CREATE TABLE varco.refusal (
    target     text NOT NULL,
    subject    text NOT NULL,
    sign       text NOT NULL,    -- the same for refusals that are alike
    witnessed  boolean NOT NULL, -- the target has accepted somebody else since
    retry      boolean NOT NULL, -- when it does, this subject is to be tried again
    refused_at timestamptz NOT NULL DEFAULT now(),
    PRIMARY KEY (target, subject)
);
CREATE INDEX refusal_unwitnessed ON varco.refusal (target, sign) WHERE NOT witnessed;

-- Whoever may use the old tables may use the new ones.
DO $$
DECLARE
    given record;
BEGIN
    FOR given IN
        SELECT grantee::regrole, privilege_type FROM pg_class, aclexplode(coalesce(relacl, acldefault('r', relowner)))
        WHERE oid = 'varco.account'::regclass AND grantee <> 0
    LOOP
        EXECUTE format('GRANT %s ON varco.unannounced, varco.preview, varco.refusal TO %s', given.privilege_type, given.grantee);
    END LOOP;
END
$$;
