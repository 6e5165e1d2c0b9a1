-- name: status
SELECT t.paused, t.down_since, t.down_reason, CASE WHEN t.allowance_until > now() THEN t.allowance ELSE 0 END, t.allowance_until,
       d.waiting, d.retrying, d.oldest, d.retry_reason,
       (SELECT count(*) FROM varco.failure WHERE target = $1 AND closed_at IS NULL),
       (SELECT count(*) FROM (SELECT subject FROM varco.removal WHERE target = $1 AND decision = 'held'
                              UNION SELECT subject FROM varco.unannounced WHERE target = $1 AND decision = 'held') held),
       (SELECT count(*) FROM varco.unannounced WHERE target = $1 AND decision = 'held')
FROM varco.target t, (
    SELECT count(*) FILTER (WHERE state <> 'held' AND attempts = 0) AS waiting,
           count(*) FILTER (WHERE state <> 'held' AND attempts > 0) AS retrying,
           min(recorded_at) FILTER (WHERE state <> 'held' AND outcome IS DISTINCT FROM 'failed before') AS oldest,
           max(error) FILTER (WHERE state <> 'held') AS retry_reason
    FROM varco.delivery WHERE target = $1 AND state IN ('pending', 'sent', 'held')
) d
WHERE t.name = $1;

-- name: intake
SELECT n.count, n.oldest, u.count, u.reason, (SELECT started_at FROM varco.run WHERE kind = 'dispatcher' ORDER BY id DESC LIMIT 1)
FROM (SELECT count(*), min(recorded_at) AS oldest FROM varco.change WHERE state = 'new') n,
     (SELECT count(*), max(error) AS reason FROM varco.change WHERE state = 'unresolved') u;

-- name: list-failures
SELECT f.id, f.target, f.subject, coalesce(a.login, ''), f.reason, f.opened_at, f.updated_at
FROM varco.failure f
LEFT JOIN LATERAL (SELECT login FROM varco.account WHERE subject = f.subject AND target = f.target LIMIT 1) a ON true
WHERE f.target = $1 AND f.closed_at IS NULL AND ($2::text[] IS NULL OR f.subject = ANY ($2))
ORDER BY f.subject
LIMIT nullif($3, 0) OFFSET $4;

-- name: drop-failures
WITH deliveries AS (
    UPDATE varco.delivery SET state = 'dropped', finished_at = now() WHERE subject = ANY ($2) AND target = $1
        AND (state = 'failed' OR finished_at IS NULL AND outcome = 'failed before')
)
UPDATE varco.failure SET closed_at = now() WHERE target = $1 AND subject = ANY ($2) AND closed_at IS NULL;

-- name: subject-history
SELECT d.change_id, d.recorded_at, c.type, c.operation, c.columns, d.state, d.attempts,
       coalesce(d.outcome, ''), coalesce(d.error, ''), coalesce(d.warning, '')
FROM varco.delivery d
JOIN varco.change c ON c.id = d.change_id
WHERE d.subject = $2 AND d.target = $1
ORDER BY d.change_id DESC
LIMIT $3;
