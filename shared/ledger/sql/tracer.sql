-- name: enqueue-tracer
INSERT INTO varco.change (type, operation, subject, target)
SELECT 'REPLAY', 'recheck', a.subject, $1
FROM varco.account a
WHERE a.target = $1 AND a.state = 'active' AND a.gone_at IS NULL AND (a.due_at IS NULL OR a.due_at > now() + interval '1 hour')
  AND NOT EXISTS (SELECT FROM varco.delivery d WHERE d.subject = a.subject AND d.target = $1 AND d.finished_at IS NULL)
ORDER BY a.subject
LIMIT 1
RETURNING subject, id;

-- name: trace
SELECT finished_at IS NOT NULL, state = 'failed', sends, outcome, error FROM varco.delivery WHERE change_id = $2 AND target = $1;
