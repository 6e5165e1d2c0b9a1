-- Whether a table or view that this transaction has read was altered after its snapshot was taken.
-- A table that is rewritten, truncated or swapped in then shows the snapshot no rows, and no error.
-- The snapshot still sees the old row of pg_class, whose xmax is the transaction that has replaced it.
WITH snapshot AS (
    SELECT pg_snapshot_xmin(s)::text::bigint AS oldest, age(pg_snapshot_xmin(s)::xid) AS oldest_age FROM pg_current_snapshot() s
), altered AS MATERIALIZED (
    SELECT c.oid
    FROM pg_class c, snapshot
    WHERE CASE WHEN c.relpersistence <> 't' AND age(c.xmax) <= oldest_age
               THEN pg_xact_status((oldest + oldest_age - age(c.xmax))::text::xid8) = 'committed' END
), locked AS MATERIALIZED (
    SELECT relation FROM pg_locks WHERE pid = pg_backend_pid() AND locktype = 'relation'
)
SELECT CASE WHEN EXISTS (SELECT FROM altered) THEN
    -- A function that catches an error gives its locks back, but its scans stay counted.
    EXISTS (SELECT FROM altered WHERE oid IN (SELECT relation FROM locked) OR pg_stat_get_xact_numscans(oid) > 0)
    OR EXISTS (SELECT FROM locked WHERE NOT EXISTS (SELECT FROM pg_class WHERE oid = relation))
ELSE false END
