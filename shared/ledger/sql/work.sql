-- name: try-lock
SELECT subject FROM unnest($2::text[]) AS subject
WHERE pg_try_advisory_xact_lock(hashtextextended('varco subject ' || $1 || ' ' || subject, 0));

-- name: lock-names
SELECT CASE WHEN exclusive THEN pg_advisory_xact_lock(key) ELSE pg_advisory_xact_lock_shared(key) END
FROM (
    SELECT hashtextextended('varco name ' || name, 0) AS key, exclusive
    FROM unnest($1::text[], $2::boolean[]) AS n (name, exclusive)
    ORDER BY key -- one order for everybody, so no deadlock
    OFFSET 0
) sorted;

-- name: open-deliveries
-- IS NOT DISTINCT FROM is an = that no index can serve. Without statistics, the
-- planner would expect few rows for a target, and read them all for each batch.
SELECT d.subject, d.change_id, d.attempts, d.state = 'failed', d.spent, c.operation, c.bulk, c.force_password, c.columns
FROM varco.delivery d
CROSS JOIN LATERAL (SELECT operation, bulk, force_password, columns FROM varco.change WHERE id = d.change_id OFFSET 0) c
WHERE d.subject = ANY ($2) AND d.target IS NOT DISTINCT FROM $1 AND d.finished_at IS NULL
-- If there are too many for one batch, these come first: what must be done once only, and what a queue is waiting to hear of.
ORDER BY c.force_password DESC, d.state = 'failed', d.sends DESC, d.due_at;

-- name: accounts
SELECT subject, state, login, ends_at, gone_at, grace_ends, due_at, rule_input, entry_id, dn, claim, passwords, memo, passing, digest, due_unannounced, unblocked,
    notes, notes_due, xmin
FROM varco.account
WHERE subject = ANY ($2) AND target = $1;

-- name: save-accounts
INSERT INTO varco.account AS a (target, subject, state, login, ends_at, gone_at, grace_ends, due_at, rule_input, entry_id, dn, claim, passwords, memo, passing,
    digest, due_unannounced, unblocked, notes, notes_due)
SELECT $1, * FROM unnest($2::text[], $3::text[], $4::text[], $5::timestamptz[], $6::timestamptz[], $7::timestamptz[], $8::timestamptz[],
    $9::text[], $10::text[], $11::text[], $12::text[], $13::jsonb[], $14::text[], $15::jsonb[], $16::text[], $17::boolean[], $18::text[],
    $19::text[], $20::timestamptz[])
ON CONFLICT (subject, target) DO UPDATE
SET (state, login, ends_at, gone_at, grace_ends, due_at, rule_input, entry_id, dn, claim, passwords, memo, passing, digest, due_unannounced, unblocked,
     notes, notes_due) =
    (excluded.state, excluded.login, excluded.ends_at, excluded.gone_at, excluded.grace_ends, excluded.due_at, excluded.rule_input,
     excluded.entry_id, excluded.dn, excluded.claim, excluded.passwords, excluded.memo, excluded.passing, excluded.digest, excluded.due_unannounced,
     excluded.unblocked, excluded.notes, excluded.notes_due);

-- name: owners
-- Entries are looked up across targets, since two targets may share a directory.
SELECT entry_id, target, subject FROM varco.account WHERE entry_id = ANY ($2)
UNION ALL
SELECT claim, target, subject FROM varco.account WHERE claim = ANY ($3) AND target IS NOT DISTINCT FROM $1
UNION ALL
SELECT name, target, subject FROM varco.account, jsonb_array_elements_text(passing) name WHERE passing IS NOT NULL AND target = $1 AND name = ANY ($3);

-- name: may-give-way
SELECT EXISTS (SELECT FROM varco.change WHERE state = 'new' AND subject IN ($2, $5))
    OR EXISTS (
        SELECT FROM varco.delivery
        WHERE subject IN ($2, $5) AND target IS NOT DISTINCT FROM $1 AND finished_at IS NULL AND state NOT IN ('failed', 'held')
          AND change_id <> ALL ($3) AND least(attempts, $4) < $6);

-- name: add-delivery
-- For a message whose deliveries were all finished, and which still found something to record; or for one more look.
WITH change AS (
    INSERT INTO varco.change (type, operation, subject, target, state) VALUES ('REPLAY', 'recheck', $2, $1, 'dispatched')
    RETURNING id, recorded_at
)
INSERT INTO varco.delivery (change_id, target, subject, bulk, recorded_at)
SELECT id, $1, $2, false, recorded_at FROM change
RETURNING change_id;

-- name: record-deliveries
-- For deliveries that all went the same way. A join with a list of outcomes
-- would, on stale statistics, read that list once for every row of the queue.
WITH recorded AS (
    UPDATE varco.delivery d
    SET state = CASE WHEN $3 = 'done' AND (d.state = 'failed' OR d.outcome = 'failed before') THEN 'fixed' WHEN d.state = 'failed' THEN 'failed' ELSE $3::text END,
        attempts = d.attempts + (d.state <> 'held' OR $3 <> 'held')::integer,
        unheard = 0,
        spent = d.spent OR $9,
        bulk = d.bulk OR $3 = 'held',
        due_at = clock_timestamp() + $4::interval,
        finished_at = CASE WHEN $3 = 'done' THEN clock_timestamp() END,
        outcome = CASE WHEN $3 = 'pending' AND d.outcome = 'failed before' THEN d.outcome ELSE nullif($5::text, '') END,
        error = coalesce(nullif($6::text, ''), d.error),
        warning = nullif($7::text, '')
    WHERE d.change_id = ANY ($2) AND d.target = $1 AND d.finished_at IS NULL
    RETURNING CASE WHEN d.state = 'done' AND NOT d.bulk THEN extract(epoch FROM d.finished_at - d.recorded_at)::double precision END AS delay
), action AS (
    SELECT unnest($8::text[]) AS name
)
INSERT INTO varco.tally AS t (target, hour, created, updated, disabled, enabled, deleted, live, delay_total, delay_max)
SELECT $1, date_trunc('hour', now(), 'UTC'), a.*, d.*
FROM (
    SELECT count(*) FILTER (WHERE name = 'created'), count(*) FILTER (WHERE name = 'updated'), count(*) FILTER (WHERE name = 'disabled'),
           count(*) FILTER (WHERE name = 'enabled'), count(*) FILTER (WHERE name = 'deleted')
    FROM action
) a (created, updated, disabled, enabled, deleted),
     (SELECT count(delay), coalesce(sum(delay), 0), coalesce(max(delay), 0) FROM recorded) d (live, delay_total, delay_max)
ON CONFLICT (target, hour) DO UPDATE
SET created = t.created + excluded.created, updated = t.updated + excluded.updated, disabled = t.disabled + excluded.disabled,
    enabled = t.enabled + excluded.enabled, deleted = t.deleted + excluded.deleted, live = t.live + excluded.live,
    delay_total = t.delay_total + excluded.delay_total, delay_max = greatest(t.delay_max, excluded.delay_max);

-- name: defer-deliveries
-- SKIP LOCKED: the worker that holds the subject is recording that row now.
UPDATE varco.delivery d
SET state = CASE WHEN d.state = 'sent' THEN 'pending' ELSE d.state END, unheard = 0, due_at = clock_timestamp() + interval '200 milliseconds'
WHERE d.target = $1 AND d.change_id = ANY (ARRAY(
    SELECT change_id FROM varco.delivery
    WHERE change_id = ANY ($2) AND target = $1 AND finished_at IS NULL AND state <> 'failed'
    FOR UPDATE SKIP LOCKED));

-- name: open-failures
INSERT INTO varco.failure (target, subject, reason, rival)
SELECT $1, subject, reason, nullif(rival, '') FROM unnest($2::text[], $3::text[], $4::text[]) AS f (subject, reason, rival)
ON CONFLICT (target, subject) WHERE closed_at IS NULL DO UPDATE SET reason = excluded.reason, rival = excluded.rival, updated_at = now();

-- name: replay-collisions
-- A collision also ends when the other subject changes, which no change of the failed one announces.
-- So does a reference to an entry that is missing, when any target makes it.
INSERT INTO varco.change (type, operation, subject, target)
SELECT 'REPLAY', 'recheck', subject, target FROM varco.failure WHERE target = $1 AND rival = ANY ($2) AND closed_at IS NULL
UNION
SELECT 'REPLAY', 'recheck', subject, target FROM varco.failure
WHERE target = ANY (ARRAY(SELECT name FROM varco.target)) AND rival = ANY ($3) AND closed_at IS NULL;

-- name: close-failures
UPDATE varco.failure SET closed_at = now() WHERE target = $1 AND subject = ANY ($2) AND closed_at IS NULL;

-- name: health
SELECT paused, down_since, down_reason, coalesce(probe_at <= now(), false) FROM varco.target WHERE name = $1;

-- name: take-probe
-- The probe's answer replaces this wait, which only spaces out those who find its lock taken.
UPDATE varco.target SET probe_at = now() + interval '3 seconds' WHERE name = $1 AND (down_since IS NULL OR probe_at <= now());

-- name: lock-probe
SELECT pg_try_advisory_xact_lock(hashtextextended('varco probe ' || $1, 0));

-- name: target-down
-- Back off from one second, with jitter, to 45 s: with a probe's own time, about a minute.
-- Only the target itself can ask for longer. Only a probe ($4) doubles the wait:
-- six batches that meet the same restart would otherwise make it 45 s at once.
UPDATE varco.target
SET down_since = coalesce(down_since, now()), down_reason = $2, probes = probes + 1, probe_sent_at = NULL,
    probe_at = clock_timestamp() + greatest(least(2 ^ least(probes, 6) * (1 + random() / 2), 45) * interval '1 second', $3)
WHERE name = $1 AND (down_since IS NULL OR $4 OR $3 > interval '0');

-- name: target-up
UPDATE varco.target SET down_since = NULL, down_reason = NULL, probes = 0, probe_at = NULL, probe_sent_at = NULL
WHERE name = $1 AND down_since IS NOT NULL;

-- name: unidentified
SELECT dn, target, subject FROM varco.account WHERE subject = ANY ($2) AND target <> $1 AND entry_id IS NULL AND dn IS NOT NULL;

-- name: owners-by-dn
SELECT name, a.* FROM unnest($2::text[]) AS name, LATERAL (
    SELECT target, subject FROM varco.account WHERE hashtext(lower(dn)) = hashtext(lower(name)) AND lower(dn) = lower(name) OFFSET 0) a
WHERE a.target = ANY ($1);

-- name: owners-by-login
SELECT name, a.target, a.subject FROM unnest($2::text[]) AS name, LATERAL (
    SELECT target, subject, state, entry_id FROM varco.account WHERE hashtext(lower(login)) = hashtext(lower(name)) AND lower(login) = lower(name) OFFSET 0) a
WHERE a.target = ANY ($1) AND a.entry_id IS NOT NULL AND a.state IN ('active', 'grace');

-- name: inserted
SELECT subject FROM varco.change WHERE state = 'new' AND subject = ANY ($2) AND operation IN ('insert', 'notify')
UNION
SELECT subject FROM varco.delivery d
WHERE subject = ANY ($2) AND target IS NOT DISTINCT FROM $1 AND (SELECT operation FROM varco.change WHERE id = d.change_id) IN ('insert', 'notify');

-- name: read-pace
SELECT coalesce((SELECT free_at - clock_timestamp() FROM varco.pace WHERE target = $1), interval '0');

-- name: take-pace
INSERT INTO varco.pace AS p (target, free_at) VALUES ($1, clock_timestamp() + $3::interval + $2::interval)
ON CONFLICT (target) DO UPDATE SET free_at = greatest(p.free_at, clock_timestamp() + $3) + $2
RETURNING free_at - $2 - clock_timestamp();
