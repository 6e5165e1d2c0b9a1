-- When a target that limits its requests may have the next, from any worker.
CREATE TABLE varco.pace (
    target  text PRIMARY KEY,
    free_at timestamptz NOT NULL
);

-- Whoever may use the old tables may use the new one.
DO $$
DECLARE
    given record;
BEGIN
    FOR given IN
        SELECT grantee::regrole, privilege_type FROM pg_class, aclexplode(coalesce(relacl, acldefault('r', relowner)))
        WHERE oid = 'varco.account'::regclass AND grantee <> 0
    LOOP
        EXECUTE format('GRANT %s ON varco.pace TO %s', given.privilege_type, given.grantee);
    END LOOP;
END
$$;
