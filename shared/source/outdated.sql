-- Whether any of the views in $1 has other columns, or other types, than $2 says it had.
SELECT EXISTS (
    SELECT FROM unnest($1::text[], $2::text[]) AS described (view, signature)
    WHERE signature IS DISTINCT FROM (
        SELECT string_agg(attname || ' ' || atttypid || ',', '' ORDER BY attnum)
        FROM pg_attribute WHERE attrelid = to_regclass(view) AND attnum > 0 AND NOT attisdropped))
