-- The site's own volatile functions that the view $1 calls, also by way of other views. VOLATILE is the default.
WITH RECURSIVE used AS (
    SELECT 'pg_class'::regclass::oid AS class, to_regclass($1)::oid AS oid
    UNION
    SELECT d.refclassid, d.refobjid
    FROM used u
    JOIN pg_class c ON u.class = 'pg_class'::regclass AND c.oid = u.oid AND c.relkind = 'v'
    JOIN pg_rewrite r ON r.ev_class = c.oid
    JOIN pg_depend d ON d.classid = 'pg_rewrite'::regclass AND d.objid = r.oid
)
SELECT p.oid::regprocedure::text
FROM used u
JOIN pg_proc p ON u.class = 'pg_proc'::regclass AND p.oid = u.oid
WHERE p.provolatile = 'v' AND NOT EXISTS (SELECT FROM pg_depend WHERE classid = u.class AND objid = p.oid AND deptype = 'e')
ORDER BY 1
