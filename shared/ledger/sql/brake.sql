-- name: brake-state
-- Locking the target's row makes the count exact across workers. The count
-- needs a statement of its own, to see what the previous holder committed.
SELECT CASE WHEN allowance_until > $2 THEN allowance ELSE 0 END FROM varco.target WHERE name = $1 FOR NO KEY UPDATE;

-- name: brake-counts
-- $3 says which count, and $4 that a view is empty.
SELECT CASE WHEN $3 THEN (SELECT count(*) FROM varco.unannounced WHERE target = $1 AND counted_at > $2)
            ELSE (SELECT count(*) FROM varco.removal WHERE target = $1 AND counted_at > $2) END,
       (SELECT count(*) FROM (SELECT FROM varco.account WHERE target = $1 AND entry_id IS NOT NULL AND $4 LIMIT 11) some_accounts);

-- name: announced-meanwhile
-- A read may see a change whose note is still on its way. $3 are the operations that announce nothing.
SELECT subject FROM varco.change
WHERE state = 'new' AND subject = ANY ($2) AND coalesce(target, $1) = $1 AND operation <> ALL ($3)
UNION
SELECT subject FROM varco.delivery d
WHERE subject = ANY ($2) AND target IS NOT DISTINCT FROM $1 AND state IN ('pending', 'sent') AND NOT spent
  AND (SELECT operation FROM varco.change WHERE id = d.change_id) <> ALL ($3);

-- name: rulings
SELECT subject, false, kind, cause, unasked, NULL, NULL, counted_at, decision, reason, decided_at FROM varco.removal WHERE subject = ANY ($2) AND target = $1
UNION ALL
SELECT subject, true, '', cause, false, former, former_at, counted_at, decision, reason, decided_at FROM varco.unannounced WHERE subject = ANY ($2) AND target = $1;

-- name: save-removal
INSERT INTO varco.removal (target, subject, cause, counted_at, decision, reason, decided_at, kind, unasked) VALUES ($1, $2, $3, $4, $5, $6, $7, $8, $9)
ON CONFLICT (subject, target) DO UPDATE
SET (cause, counted_at, decision, reason, decided_at, kind, unasked) =
    (excluded.cause, excluded.counted_at, excluded.decision, excluded.reason, excluded.decided_at, excluded.kind, excluded.unasked);

-- name: save-unannounced
INSERT INTO varco.unannounced (target, subject, cause, counted_at, decision, reason, decided_at, former, former_at) VALUES ($1, $2, $3, $4, $5, $6, $7, $8, $9)
ON CONFLICT (subject, target) DO UPDATE
SET (cause, counted_at, decision, reason, decided_at, former, former_at) =
    (excluded.cause, excluded.counted_at, excluded.decision, excluded.reason, excluded.decided_at, excluded.former, excluded.former_at);

-- name: vouch
UPDATE varco.unannounced SET former = NULL, former_at = NULL WHERE subject = ANY ($2) AND target = $1;

-- name: clear-decisions
-- Those on the removals of $2 and on the changes of $3, and the previews of $4.
WITH removals AS (
    UPDATE varco.removal SET decision = NULL, reason = NULL, decided_at = NULL WHERE subject = ANY ($2) AND target = $1 AND decision IS NOT NULL
), changes AS (
    UPDATE varco.unannounced SET decision = NULL, reason = NULL, decided_at = NULL WHERE subject = ANY ($3) AND target = $1 AND decision IS NOT NULL
)
DELETE FROM varco.preview WHERE subject = ANY ($4) AND target = $1;

-- name: save-preview
INSERT INTO varco.preview AS p (target, subject, login, name, action, removal, unannounced, differences) VALUES ($1, $2, $3, $4, $5, $6, $7, $8)
ON CONFLICT (subject, target) DO UPDATE
SET (login, name, action, removal, unannounced, differences) =
    (excluded.login, excluded.name, excluded.action, excluded.removal, excluded.unannounced, excluded.differences)
WHERE p IS DISTINCT FROM excluded;

-- name: list-held
WITH held AS (
    SELECT DISTINCT ON (subject) * FROM (
        SELECT subject, kind, reason, decided_at FROM varco.removal WHERE target = $1 AND decision = 'held'
        UNION ALL
        SELECT subject, NULL, reason, decided_at FROM varco.unannounced WHERE target = $1 AND decision = 'held'
    ) either
    WHERE $2::text[] IS NULL OR subject = ANY ($2)
    ORDER BY subject, kind
    LIMIT nullif($3, 0) OFFSET $4
)
SELECT h.subject, coalesce(nullif(p.login, ''), (SELECT login FROM varco.account WHERE subject = h.subject AND target = $1)),
       coalesce(h.kind, p.removal, ''), h.reason, h.decided_at, p.name, p.action, p.unannounced, p.differences
FROM held h
LEFT JOIN LATERAL (SELECT * FROM varco.preview WHERE subject = h.subject AND target = $1 LIMIT 1) p ON true
ORDER BY h.subject;

-- name: decide
-- Approving a named subject for whom nothing is held takes back an earlier rejection.
WITH held AS (
    SELECT subject FROM varco.removal WHERE target = $1 AND decision = 'held'
    UNION
    SELECT subject FROM varco.unannounced WHERE target = $1 AND decision = 'held'
), removals AS (
    UPDATE varco.removal SET decision = $3, decided_at = now()
    WHERE target = $1 AND (decision = 'held' AND ($2::text[] IS NULL OR subject = ANY ($2))
        OR decision = 'rejected' AND decision <> $3 AND subject = ANY ($2) AND subject NOT IN (TABLE held))
    RETURNING subject
), changes AS (
    UPDATE varco.unannounced SET decision = $3, decided_at = now()
    WHERE target = $1 AND (decision = 'held' AND ($2::text[] IS NULL OR subject = ANY ($2))
        OR decision = 'rejected' AND decision <> $3 AND subject = ANY ($2) AND subject NOT IN (TABLE held))
    RETURNING subject
), meant AS ( -- so a view that is empty now is meant to be
    DELETE FROM varco.view_trait WHERE target = $1 AND trait = 'rows' AND $3 = 'approved' AND EXISTS (TABLE removals)
)
INSERT INTO varco.change (type, operation, subject, target, bulk)
SELECT 'REPLAY', 'recheck', subject, $1, true FROM (TABLE removals UNION TABLE changes) decided
RETURNING subject;

-- name: awaits-first-load
-- A few accounts may have come from live changes, between the deployment and the first night.
SELECT accounts = 0 OR accounts <= $2 AND NOT t.loaded AND NOT EXISTS (SELECT FROM varco.reconcile WHERE target = $1 AND covers_until IS NOT NULL)
FROM varco.target t,
     (SELECT count(*) FROM (SELECT FROM varco.account WHERE target = $1 AND (entry_id IS NOT NULL OR state = 'deleted') LIMIT $2 + 1) some_accounts) a (accounts)
WHERE t.name = $1;
