-- name: attend
INSERT INTO varco.process (name, target, settings, backend, seen_at) VALUES ($1, $2, $3, CASE WHEN $4 THEN pg_backend_pid() END, now())
ON CONFLICT (name, target) DO UPDATE SET (settings, backend, seen_at) = (excluded.settings, excluded.backend, excluded.seen_at);

-- name: processes-unlike
SELECT DISTINCT name FROM varco.process
WHERE settings <> $1 AND seen_at > now() - interval '90 seconds' AND (backend IS NULL OR backend IN (SELECT pid FROM pg_stat_activity))
ORDER BY name;

-- name: dispatcher-silent
-- New changes wait, and either they have for five minutes, or the last run was ten minutes ago.
-- A dispatcher that may not update Varco's tables can record the start of a run, and neither its end nor its error.
SELECT coalesce(oldest IS NOT NULL AND (last < now() - interval '10 minutes' OR greatest(oldest, last) < now() - interval '5 minutes'), false),
       CASE WHEN oldest < now() - interval '5 minutes' THEN
           CASE WHEN (SELECT count(*) = 10 AND count(finished_at) = 0 AND min(started_at) > now() - interval '15 minutes'
                      FROM (SELECT * FROM varco.run WHERE kind = 'dispatcher' ORDER BY id DESC LIMIT 10) latest)
                THEN 'its runs begin and never end, and its log says why'
                ELSE (SELECT error FROM varco.run WHERE kind = 'dispatcher' AND finished_at IS NOT NULL ORDER BY id DESC LIMIT 1) END END
FROM (SELECT min(recorded_at) FROM varco.change WHERE state = 'new') waiting (oldest),
     (SELECT (SELECT greatest(started_at, finished_at) FROM varco.run WHERE kind = 'dispatcher' ORDER BY id DESC LIMIT 1)) dispatcher (last);

-- name: overdue
-- Whether a date has passed that no notifier came for, whether a reconcile was asked for and not begun, and whether notices wait for nobody.
-- A site chooses the notifier's schedule, so it is late after twice the longest of its last rests, within bounds.
WITH notifier AS (
    SELECT coalesce(max(started_at), '-infinity') AS last,
           now() - least(greatest(2 * max(rest), interval '10 minutes'), interval '2 hours') AS late
    FROM (SELECT started_at, started_at - lead(started_at) OVER (ORDER BY id DESC) AS rest
          FROM varco.run WHERE kind = 'notifier' AND error IS NULL ORDER BY id DESC LIMIT 3) runs
)
SELECT last < late AND (EXISTS (SELECT FROM varco.account WHERE target = $1 AND due_at > last AND due_at < late)
                        OR EXISTS (SELECT FROM varco.app_grant WHERE target = $1 AND NOT ended AND ends_at < late)),
       EXISTS (SELECT FROM varco.target t LEFT JOIN varco.reconcile r ON r.target = t.name
               WHERE t.name = $1 AND t.reconcile_requested_at < now() - interval '30 minutes' AND coalesce(r.started_at < t.reconcile_requested_at, true)),
       EXISTS (SELECT FROM varco.notice WHERE finished_at IS NULL AND state IN ('new', 'pending') AND target = $1 AND due_at < late)
           AND NOT EXISTS (SELECT FROM varco.notice WHERE finished_at > late) AND NOT EXISTS (SELECT FROM varco.mail_outage WHERE due_at > late)
FROM notifier;

-- name: target-stalled
-- Whether work has waited five minutes with no worker about, and why some has failed for as long.
SELECT coalesce(bool_or(attempts = 0 AND old OR due_at < now() - interval '5 minutes'), false)
           AND NOT EXISTS (SELECT FROM varco.process WHERE target = $1 AND seen_at > now() - interval '5 minutes'),
       max(error) FILTER (WHERE attempts > 2 AND old)
FROM (
    SELECT attempts, due_at, error, recorded_at < now() - interval '5 minutes' AND outcome IS DISTINCT FROM 'failed before' AS old
    FROM varco.delivery WHERE target = $1 AND state IN ('pending', 'sent')
) waiting;
