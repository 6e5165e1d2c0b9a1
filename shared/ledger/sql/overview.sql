-- name: tallies
SELECT hour, created, updated, disabled, enabled, deleted, live, delay_total, delay_max
FROM varco.tally
WHERE target = $1 AND hour >= $2
ORDER BY hour;

-- name: endings
-- An account is due when its grace ends at the latest, so account_due finds them all.
SELECT subject, coalesce(login, ''), state, grace_ends,
       grace_ends IN (SELECT ends_at FROM varco.exception e WHERE e.subject = a.subject AND e.kind = 'extension' AND e.target IN ('', $1)),
       count(*) OVER ()
FROM varco.account a
WHERE target = $1 AND due_at <= $2 AND grace_ends <= $2 AND (state IN ('active', 'grace') OR state = 'disabled' AND unblocked IN ('active', 'grace'))
  AND entry_id IS NOT NULL
ORDER BY grace_ends, subject
LIMIT nullif($3, 0) OFFSET $4;

-- name: recent-runs
SELECT id, kind, changes, sent, started_at, finished_at, error FROM varco.run ORDER BY id DESC LIMIT $1;

-- name: audit-trail
SELECT at, actor, action, target, detail FROM varco.audit ORDER BY id DESC LIMIT nullif($1, 0) OFFSET $2;

-- name: type-names
SELECT name FROM varco.replica_type
UNION
SELECT unnest(ARRAY['DUE', 'EXCEPTION', 'GRANT', 'NOTICE', 'RECONCILE', 'REPLAY', 'RESYNC'])
ORDER BY 1;
