-- The columns of a view, with domains replaced by their base types.
SELECT a.attrelid::regclass::text, a.attname::text, format_type(base.oid, -1), coalesce(element.typname, base.typname)::text, element.oid IS NOT NULL,
       a.attname || ' ' || a.atttypid -- as in outdated.sql
FROM pg_attribute a
JOIN pg_type declared ON declared.oid = a.atttypid
JOIN pg_type base ON base.oid = coalesce(nullif(declared.typbasetype, 0), declared.oid)
LEFT JOIN pg_type element ON element.oid = base.typelem AND base.typcategory = 'A'
WHERE a.attrelid = to_regclass($1) AND a.attnum > 0 AND NOT a.attisdropped
ORDER BY a.attnum
