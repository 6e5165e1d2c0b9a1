-- name: record
INSERT INTO varco.notice (target, subject, login, event, rule, ends_at, bulk, unannounced, message_id, address, addressee, title, body, state, reason, finished_at)
VALUES ($1, $2, $3, $4, $5, $6, $7, $8, $9, $10, $11, $12, $13, $14, nullif($15, ''), CASE WHEN $14::text = 'dropped' THEN now() END);

-- name: refresh
UPDATE varco.notice
SET (login, address, addressee, title, body) = ($5, $6, $7, $8, $9), state = coalesce(nullif($10, 'new'), state),
    reason = coalesce(nullif($11, ''), reason), finished_at = CASE WHEN $10::text = 'dropped' THEN now() END
WHERE subject = $2 AND target = $1 AND event = $3 AND rule = $4 AND state IN ('new', 'pending', 'held');

-- name: revive-welcome
-- It was dropped because the account was disabled while it waited.
UPDATE varco.notice SET state = 'new', reason = NULL, finished_at = NULL, due_at = now()
WHERE subject = $2 AND target = $1 AND event = 'created' AND state = 'dropped' AND reason = 'the account has ended'
  AND NOT EXISTS (SELECT FROM varco.notice later WHERE later.subject = $2 AND later.target = $1 AND later.event = 'created' AND later.recorded_at > notice.recorded_at);

-- name: any-due
SELECT EXISTS (
    SELECT FROM varco.notice
    WHERE finished_at IS NULL AND target IN (SELECT name FROM varco.target WHERE name = ANY ($1) AND NOT paused)
      AND (state = 'new' OR state = 'pending' AND due_at <= now() AND NOT EXISTS (SELECT FROM varco.mail_outage WHERE due_at > now())));

-- name: admit
-- Counts the new notices of target $1 at the time $3, against its limits: $2 on notices, and $4 on unannounced changes.
-- Those of live changes come first, and are held only in a flood of their own, as of an import that commits each row.
WITH counted AS (
    SELECT count(*) AS every, count(*) FILTER (WHERE unannounced) AS unannounced,
           count(*) FILTER (WHERE NOT bulk AND counted_at > $3::timestamptz - interval '10 minutes') AS live
    FROM varco.notice WHERE target = $1 AND counted_at > $3::timestamptz - interval '24 hours'
), judged AS (
    SELECT id, CASE
        WHEN n.unannounced AND $4::integer > 0 AND c.unannounced + count(*) FILTER (WHERE n.unannounced) OVER w > $4
            THEN 'more than ' || $4 || ' warnings of unannounced ends in 24 hours'
        WHEN bulk AND $2::integer > 0 AND c.every + count(*) OVER w > $2 THEN 'more than ' || $2 || ' notices in 24 hours'
        WHEN NOT bulk AND $2 > 0 AND c.live + count(*) OVER w > $2 THEN 'more than ' || $2 || ' notices in 10 minutes' END AS why
    FROM varco.notice n, counted c WHERE finished_at IS NULL AND state = 'new' AND target = $1
    WINDOW w AS (ORDER BY bulk, id)
), held AS (
    SELECT coalesce(jsonb_object_agg(id, why), '{}') AS whys FROM judged WHERE why IS NOT NULL
)
UPDATE varco.notice
SET (reason, state, counted_at) = (
    SELECT why, CASE WHEN why IS NULL THEN 'pending' ELSE 'held' END, CASE WHEN why IS NULL THEN $3::timestamptz END
    FROM (SELECT (SELECT whys FROM held) ->> id::text) judgement (why))
WHERE state = 'new' AND id = ANY (ARRAY(SELECT id FROM judged));

-- name: next
SELECT id FROM varco.notice
WHERE finished_at IS NULL AND state = 'pending' AND due_at <= now() AND target IN (SELECT name FROM varco.target WHERE name = ANY ($1) AND NOT paused)
ORDER BY bulk, due_at, id
LIMIT $2;

-- name: drop-untrue
-- Drops those of the notices $1 that are no longer true at the time $2; with no ids, of the warnings that are open.
WITH judged AS (
    SELECT n.id, CASE
        WHEN n.event = 'disabled' THEN CASE WHEN a.works THEN 'the account is back' END
        WHEN a.works IS NOT TRUE THEN 'the account has ended'
        WHEN n.ends_at IS DISTINCT FROM a.grace_ends AND n.event = 'ending' THEN 'the end has moved'
        WHEN n.ends_at <= $2 THEN 'the end has passed' END AS why
    FROM varco.notice n
    LEFT JOIN LATERAL (
        SELECT grace_ends, entry_id IS NOT NULL AND coalesce(unblocked, state) IN ('active', 'grace') AS works
        FROM varco.account WHERE subject = n.subject AND target = n.target OFFSET 0) a ON true
    WHERE n.finished_at IS NULL AND (n.id = ANY ($1) OR $1::bigint[] IS NULL AND n.event = 'ending')
), untrue AS (
    SELECT jsonb_object_agg(id, why) AS whys, array_agg(id) AS ids FROM judged WHERE why IS NOT NULL
)
UPDATE varco.notice SET state = 'dropped', finished_at = now(), reason = (SELECT whys FROM untrue) ->> id::text
WHERE id = ANY (ARRAY(SELECT id FROM varco.notice WHERE id = ANY ((SELECT ids FROM untrue)::bigint[]) AND finished_at IS NULL ORDER BY id FOR UPDATE));

-- name: put-off
-- Those of $1 that may be about to become untrue, or are so for as long as a block lasts.
UPDATE varco.notice n
SET due_at = now() + interval '1 minute', reason = 'the person is blocked, or has a change on its way'
WHERE id = ANY ($1) AND state = 'pending' AND event <> 'disabled' AND (
    EXISTS (SELECT FROM varco.account WHERE subject = n.subject AND target = n.target AND state = 'disabled')
    OR event = 'ending' AND (
        subject IN (SELECT subject FROM varco.change WHERE state = 'new' AND subject IS NOT NULL)
        OR EXISTS (SELECT FROM varco.delivery WHERE subject = n.subject AND target IS NOT DISTINCT FROM n.target AND state IN ('pending', 'sent', 'held'))));

-- name: list
-- NULL stands for any of the ids $1, the states $2, the targets $3 and the subjects $4. $5 leaves out those that are not due.
SELECT id, recorded_at, finished_at, attempts, message_id, target, subject, login, event, rule, ends_at, address, addressee, title, body, state, coalesce(reason, '')
FROM varco.notice
WHERE ($1::bigint[] IS NULL OR id = ANY ($1)) AND ($2::text[] IS NULL OR state = ANY ($2)) AND ($3::text[] IS NULL OR target = ANY ($3))
  AND ($4::text[] IS NULL OR subject = ANY ($4)) AND (NOT $5 OR due_at <= now())
ORDER BY id
LIMIT nullif($6, 0) OFFSET $7;

-- name: sent
UPDATE varco.notice SET state = 'sent', reason = NULL, attempts = attempts + 1, finished_at = now() WHERE id = $1;

-- name: not-sent
-- From 15 seconds, doubling to an hour, and $3 attempts at most.
UPDATE varco.notice
SET state = CASE WHEN attempts + 1 >= $3 THEN 'failed' ELSE 'pending' END, reason = $2, attempts = attempts + 1,
    due_at = now() + least(interval '15 seconds' * 2 ^ least(attempts, 8), interval '1 hour')
WHERE id = $1 AND state = 'pending';

-- name: outage
-- From two seconds, doubling to five minutes, so that a wrong password does not lock the sender's account.
INSERT INTO varco.mail_outage AS o (reason, due_at) VALUES ($1, now() + interval '2 seconds')
ON CONFLICT (one) DO UPDATE
SET reason = $1, attempts = o.attempts + 1, due_at = now() + least(interval '2 seconds' * 2 ^ least(o.attempts, 8), interval '5 minutes');

-- name: reclaim
WITH outage AS (
    UPDATE varco.mail_outage SET due_at = now()
)
UPDATE varco.notice SET due_at = now()
WHERE id = ANY (ARRAY(SELECT id FROM varco.notice WHERE finished_at IS NULL AND state = 'pending' AND due_at > now() AND target = ANY ($1) FOR UPDATE SKIP LOCKED));

-- name: status
SELECT count(*) FILTER (WHERE state IN ('new', 'pending')), count(*) FILTER (WHERE state = 'pending' AND attempts > 0),
       count(*) FILTER (WHERE state = 'held'), count(*) FILTER (WHERE state = 'failed'),
       count(*) FILTER (WHERE state IN ('new', 'pending') AND reason IS DISTINCT FROM 'the person is blocked, or has a change on its way'),
       (SELECT since FROM varco.mail_outage), coalesce((SELECT reason FROM varco.mail_outage), '')
FROM varco.notice WHERE finished_at IS NULL AND target = ANY ($1);

-- name: count-sent
SELECT count(*) FROM varco.notice WHERE finished_at > now() - $2::interval AND state = 'sent' AND target = ANY ($1);

-- name: drop
UPDATE varco.notice SET state = 'dropped', finished_at = now(), reason = concat_ws('; ', 'dropped by ' || $2, reason) WHERE id = ANY ($1) AND finished_at IS NULL;

-- name: rewrite
-- Its one row, if any, says that the notice is queued.
WITH rewritten AS (
    UPDATE varco.notice
    SET (login, address, addressee, title, body, state, reason) = ($2, $3, $4, $5, $6, $7, nullif($8, '')), attempts = 0, due_at = now(),
        finished_at = CASE WHEN $7::text = 'dropped' THEN now() END
    WHERE id = $1 AND state = ANY ($9)
    RETURNING state
)
SELECT FROM rewritten WHERE state = 'pending';

-- name: due-accounts
-- The worker sets the next time. SKIP LOCKED: one is saving that account now.
UPDATE varco.account SET notes_due = NULL
WHERE target = $1 AND subject = ANY (ARRAY(SELECT subject FROM varco.account WHERE target = $1 AND notes_due <= $2 FOR UPDATE SKIP LOCKED))
RETURNING subject;

-- name: prune
-- Those of the last day count against its limit. Their texts are people's, and go with the rest of the history.
DELETE FROM varco.notice
WHERE id = ANY (ARRAY(SELECT id FROM varco.notice WHERE finished_at < now() - make_interval(days => greatest($1, 1)) LIMIT 10000 FOR UPDATE SKIP LOCKED));
