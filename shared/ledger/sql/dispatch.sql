-- name: fan-out
-- Rows are taken by state, never by a last id: ids are not in commit order.
-- $3 and $4 pair each target of this process with a type that it wants; '' is every type.
-- Here and below, rows are updated by a list of ids: a join would, on stale
-- statistics, read its other side once for every row of the queue.
WITH taken AS (
    SELECT id, type, operation, subject, target, bulk, recorded_at,
           octet_length(subject) > 1000 AS overlong -- it would not fit an index, and would stop every pass
    FROM varco.change
    WHERE state = 'new' AND bulk BETWEEN $1 AND $1 -- with =, the primary key would give this order too, by way of all the history
    ORDER BY bulk, id
    LIMIT $2
    FOR UPDATE SKIP LOCKED
), routes AS MATERIALIZED (
    SELECT target, array_agg(type) AS types FROM (
        SELECT target, type FROM unnest($3::text[], $4::text[]) AS r (target, type) WHERE target IN (SELECT name FROM varco.target)
        UNION ALL
        SELECT target, unnest(CASE types WHEN '{}' THEN '{""}' ELSE types END) FROM varco.route
        UNION ALL
        SELECT name, NULL FROM varco.target -- for the changes that name it
    ) wanted
    GROUP BY target
), routed AS (
    SELECT c.id, c.operation, c.subject, c.bulk, c.recorded_at, ARRAY(
        SELECT r.target FROM routes r
        WHERE coalesce(c.target = r.target, r.types && ARRAY['', c.type]) AND (NOT c.overlong OR c.operation IN ('truncate', 'unseen'))
    ) AS targets
    FROM taken c
    OFFSET 0
), delivered AS (
    INSERT INTO varco.delivery (change_id, target, subject, bulk, recorded_at)
    -- Where only the view pads a key with blanks, the account tells how.
    SELECT id, t.name, coalesce((
        SELECT a.subject FROM varco.account a
        WHERE btrim(a.subject) = c.subject AND a.subject <> btrim(a.subject) AND a.target = t.name AND a.gone_at IS NULL
          AND NOT EXISTS (SELECT FROM varco.account WHERE subject = c.subject AND target = t.name OFFSET 0)
        LIMIT 1), c.subject), bulk, recorded_at
    FROM routed c, unnest(targets) t (name) WHERE subject IS NOT NULL
), truncated AS (
    UPDATE varco.target SET reconcile_requested_at = now()
    WHERE name IN (SELECT unnest(targets) FROM routed WHERE operation IN ('truncate', 'unseen'))
)
UPDATE varco.change c
SET state = CASE WHEN c.id IN (SELECT id FROM taken WHERE overlong) THEN 'unresolved'
                 WHEN c.id IN (SELECT id FROM routed WHERE targets = '{}') THEN 'unwanted' ELSE 'dispatched' END,
    error = CASE WHEN c.id IN (SELECT id FROM taken WHERE overlong) THEN 'the subject is longer than 1000 bytes; it must be a person''s key' END
WHERE c.id = ANY (ARRAY(SELECT id FROM routed));

-- name: lease
-- The lease keeps an overlapping run from sending the same rows, and ends by
-- itself if this one dies before it has marked them.
UPDATE varco.delivery d
SET sends = d.sends + 1, due_at = now() + interval '30 seconds'
WHERE d.target = $1 AND d.change_id = ANY (ARRAY(
    SELECT change_id FROM varco.delivery
    WHERE target = $1 AND bulk = $2 AND state IN ('pending', 'sent', 'held') AND due_at <= now()
    ORDER BY due_at, change_id
    LIMIT $3
    FOR UPDATE SKIP LOCKED))
RETURNING d.change_id, d.subject, d.sends, d.due_at;

-- name: settle-lease
-- A worker may have answered already; it then moved due_at or finished the row.
UPDATE varco.delivery d
SET state = CASE WHEN $4 AND d.state = 'pending' THEN 'sent' ELSE d.state END,
    unheard = d.unheard + $4::integer,
    due_at = now() + CASE WHEN $4 THEN interval '15 minutes' * 2 ^ least(d.unheard, 6) ELSE interval '1 second' END
WHERE d.target = $1 AND d.change_id = ANY (ARRAY(
    SELECT change_id FROM varco.delivery
    WHERE change_id = ANY ($2) AND target = $1 AND finished_at IS NULL AND state <> 'failed'
      AND due_at = ($3::timestamptz[])[array_position($2::bigint[], change_id)]
    FOR UPDATE SKIP LOCKED));

-- name: in-flight
-- Bulk deliveries that were sent and not yet answered, counted up to $2. The time
-- of sending is settle-lease's sum undone. No worker lasts more than a minute.
SELECT count(*) FROM (
    SELECT FROM varco.delivery
    WHERE target = $1 AND bulk AND state IN ('pending', 'sent', 'held') AND due_at > now() + interval '10 minutes' AND unheard > 0
      AND due_at - interval '15 minutes' * 2 ^ least(unheard - 1, 6) > now() - interval '1 minute'
    LIMIT $2
) sent;

-- name: live-waits
-- Sent for the first time, between a minute and a quarter of a second ago.
SELECT EXISTS (
    SELECT FROM varco.delivery
    WHERE target = $1 AND NOT bulk AND state IN ('pending', 'sent', 'held') AND unheard = 1
      AND due_at BETWEEN now() + interval '14 minutes' AND now() + interval '14 minutes 59.75 seconds');

-- name: offer-probe
-- Lets one dispatcher in a minute send a probe; the worker's answer ends the wait.
UPDATE varco.target SET probe_sent_at = now()
WHERE name = $1 AND probe_at <= now() AND (probe_sent_at IS NULL OR probe_sent_at < now() - interval '1 minute');

-- name: next-probe
-- Subjects take turns, so that one whom the target always refuses cannot keep it down.
SELECT change_id, subject FROM varco.delivery
WHERE target = $1 AND state IN ('pending', 'sent', 'held') AND due_at <= now()
ORDER BY attempts, bulk, due_at, change_id
LIMIT 1;

-- name: lease-probe
UPDATE varco.delivery SET sends = sends + 1, due_at = now() + interval '30 seconds'
WHERE change_id = $2 AND target = $1 AND state IN ('pending', 'sent', 'held') AND due_at <= now()
RETURNING change_id, subject, sends, due_at;

-- name: ready
SELECT d.subject
FROM varco.delivery d
WHERE d.target = $1 AND d.bulk = $2 AND d.state IN ('pending', 'sent', 'held') AND d.due_at <= now() AND d.subject NOT IN (SELECT unnest($4::text[]))
ORDER BY d.due_at, d.change_id
LIMIT $3;

-- name: reclaim
WITH probe AS (
    UPDATE varco.target SET probe_at = now() WHERE name = $1 AND down_since IS NOT NULL
)
UPDATE varco.delivery d SET due_at = now()
WHERE d.target = $1 AND d.change_id = ANY (ARRAY(
    SELECT change_id FROM varco.delivery
    WHERE target = $1 AND state IN ('pending', 'sent', 'held') AND due_at > now()
    FOR UPDATE SKIP LOCKED));

-- name: enqueue
INSERT INTO varco.change (type, operation, subject, target, bulk, force_password)
SELECT $6, $2, subject, $1, $4, $5 FROM unnest($3::text[]) AS subject;

-- name: retry-failed
-- Whoever looks at the same subjects day after day has a failed delivery tried again, rather than add one each time.
-- $2 are subjects, to which $3 adds those that are due by then.
UPDATE varco.delivery SET state = 'pending', outcome = 'failed before', attempts = 0, bulk = true, due_at = now()
WHERE target = $1 AND state = 'failed' AND change_id = ANY (ARRAY(
    SELECT (SELECT max(change_id) FROM varco.delivery WHERE subject = f.subject AND target IS NOT DISTINCT FROM $1 AND finished_at IS NULL)
    FROM varco.failure f
    WHERE target = $1 AND closed_at IS NULL
      AND (subject = ANY ($2) OR EXISTS (SELECT FROM varco.account WHERE subject = f.subject AND target = $1 AND due_at <= $3 OFFSET 0))));

-- name: enqueue-due
-- A waiting change or delivery of any kind will do: the worker decides from the clock.
WITH waiting AS MATERIALIZED (
    SELECT subject FROM varco.change WHERE state = 'new' AND target = $1
    UNION
    SELECT subject FROM varco.delivery WHERE target = $1 AND state IN ('pending', 'sent', 'held') AND NOT $3
)
INSERT INTO varco.change (type, operation, subject, target, bulk)
SELECT 'DUE', 'due', subject, $1, true FROM (
    SELECT subject FROM varco.account WHERE target = $1 AND (due_at <= $2 OR $3 AND (state <> 'deleted' OR gone_at IS NULL))
    UNION
    -- A worker from before there were blocks may have enabled the account, or closed the block's delivery.
    SELECT subject FROM varco.account a
    WHERE target = $1 AND subject = ANY (ARRAY(SELECT subject FROM varco.exception WHERE kind = 'block' AND target IN ('', $1)))
      AND entry_id IS NOT NULL AND state IN ('active', 'grace')
      AND NOT EXISTS (SELECT FROM varco.failure WHERE target = $1 AND subject = a.subject AND closed_at IS NULL)
    EXCEPT
    SELECT subject FROM waiting
) due;

-- name: prune-changes
WITH old AS (
    SELECT c.id FROM varco.change c
    WHERE c.state <> 'new' AND c.state <> 'unresolved' AND c.recorded_at < now() - make_interval(days => $1)
      AND NOT EXISTS (
          SELECT FROM varco.delivery d
          WHERE d.change_id = c.id AND (d.finished_at IS NULL OR d.finished_at >= now() - make_interval(days => $1)))
    ORDER BY c.recorded_at
    LIMIT $2
    FOR UPDATE SKIP LOCKED
), deliveries AS (
    DELETE FROM varco.delivery WHERE change_id = ANY (ARRAY(SELECT id FROM old))
)
DELETE FROM varco.change WHERE id = ANY (ARRAY(SELECT id FROM old));

-- name: prune-records
WITH runs AS (
    DELETE FROM varco.run WHERE started_at < now() - make_interval(days => greatest($1, 1))
), processes AS (
    DELETE FROM varco.process WHERE seen_at < now() - interval '1 day'
), pages AS (
    DELETE FROM varco.page WHERE stored_at < now() - interval '1 hour'
), reloads AS (
    DELETE FROM varco.reload WHERE truncated_at < now() - interval '1 day'
)
DELETE FROM varco.failure WHERE closed_at < now() - make_interval(days => $1) AND lettered_at IS NULL;
