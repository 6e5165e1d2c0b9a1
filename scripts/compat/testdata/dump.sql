-- What pg_dump holds until it has written its last row: a snapshot, and a share of every table.
BEGIN ISOLATION LEVEL REPEATABLE READ, READ ONLY;
DO $$ BEGIN
    EXECUTE (SELECT format('LOCK TABLE %s IN ACCESS SHARE MODE', string_agg(format('%I.%I', schemaname, tablename), ', '))
             FROM pg_tables WHERE schemaname NOT IN ('pg_catalog', 'information_schema'));
END $$;
