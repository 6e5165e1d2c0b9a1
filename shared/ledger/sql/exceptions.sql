-- name: exceptions
-- Of several that cover the target, the one that counts comes last.
SELECT subject, target, kind, login, reason, actor, made_at, ends_at FROM varco.exception
WHERE subject = ANY ($2) AND target IN ('', $1)
ORDER BY ends_at, made_at;

-- name: list-exceptions
SELECT subject, target, kind,
       coalesce((SELECT min(a.login) FROM varco.account a WHERE a.subject = e.subject AND e.target IN ('', a.target)), login),
       reason, actor, made_at, ends_at
FROM varco.exception e
WHERE coalesce(ends_at > $1, true) AND (target = '' OR $2 IN ('', target)) AND $3 IN ('', subject)
ORDER BY made_at DESC, subject, kind, target
LIMIT nullif($4, 0) OFFSET $5;

-- name: save-exception
INSERT INTO varco.exception AS e (subject, target, kind, login, reason, actor, ends_at) VALUES ($1, $2, $3, $4, $5, $6, $7)
ON CONFLICT (subject, kind, target) DO UPDATE
SET (login, reason, actor, made_at, ends_at) = (excluded.login, excluded.reason, excluded.actor, excluded.made_at, excluded.ends_at)
WHERE coalesce(excluded.ends_at >= e.ends_at, true);

-- name: end-exception
-- To take one target out of an exception for all leaves one for each of the others.
WITH ended AS (
    DELETE FROM varco.exception WHERE subject = $1 AND kind = $3 AND ($2 = '' OR target IN ('', $2)) AND coalesce(ends_at > $4, true)
    RETURNING *
), others AS (
    INSERT INTO varco.exception AS e (subject, target, kind, login, reason, actor, made_at, ends_at)
    SELECT subject, t.name, kind, login, reason, actor, made_at, ends_at FROM ended, varco.target t
    WHERE ended.target = '' AND $2 NOT IN ('', t.name)
    ON CONFLICT (subject, kind, target) DO UPDATE SET ends_at = greatest(e.ends_at, excluded.ends_at)
)
SELECT FROM ended;

-- name: summon
-- The operator's own process delivers it at once, so no other is sent for it in the first half minute.
-- For the same reason, a target that is down may be tried out of turn.
WITH covered AS (
    SELECT name FROM varco.target WHERE name = $2 OR $2 = '' AND (name = ANY ($4) OR name IN (SELECT target FROM varco.route))
), probes AS (
    UPDATE varco.target SET probe_at = now() WHERE name IN (TABLE covered) AND down_since IS NOT NULL
), change AS (
    INSERT INTO varco.change (type, operation, subject, target, state) VALUES ($5, $3, $1, nullif($2, ''), 'dispatched')
    RETURNING id, recorded_at
)
INSERT INTO varco.delivery (change_id, target, subject, bulk, recorded_at, due_at)
SELECT id, name, $1, false, recorded_at, now() + interval '30 seconds' FROM change, covered;

-- name: remembered-logins
SELECT subject FROM varco.account WHERE hashtext(lower(login)) = hashtext(lower($1)) AND lower(login) = lower($1)
UNION
SELECT subject FROM varco.exception WHERE subject = $1 OR lower(login) = lower($1);

-- name: unapplied-blocks
-- Not while the block, or a later change, is only just on its way.
SELECT coalesce(a.login, a.subject) FROM varco.account a
WHERE a.target = $1 AND a.subject = ANY (ARRAY(SELECT subject FROM varco.exception WHERE kind = 'block' AND target IN ('', $1)))
  AND a.entry_id IS NOT NULL AND a.state IN ('active', 'grace')
  AND NOT EXISTS (
      SELECT FROM varco.delivery d
      WHERE d.subject = a.subject AND d.target IS NOT DISTINCT FROM $1 AND d.state IN ('pending', 'sent') AND d.recorded_at > now() - interval '1 minute')
UNION
SELECT coalesce((SELECT login FROM varco.account WHERE subject = e.subject AND target = $1), nullif(e.login, ''), e.subject) FROM varco.exception e
WHERE e.kind = 'block' AND e.target IN ('', $1) AND EXISTS (
    SELECT FROM varco.delivery d
    WHERE d.subject = e.subject AND d.target IS NOT DISTINCT FROM $1 AND d.finished_at IS NULL AND starts_with(d.error, $2))
ORDER BY 1;

-- name: blocked-logins
-- Somebody who has never had an account goes by the login that they were blocked under.
SELECT coalesce(a.login, e.login), $1::text, e.subject
FROM varco.exception e LEFT JOIN varco.account a ON a.subject = e.subject AND a.target = $1
WHERE e.kind = 'block' AND e.target IN ('', $1) AND (a.entry_id IS NULL OR a.gone_at IS NOT NULL)
  AND (a.login IS NOT NULL OR NOT EXISTS (SELECT FROM varco.account WHERE subject = e.subject))
ORDER BY e.made_at, e.subject;

-- name: relink-without-account
-- The targets on which the old key has left only an exception to hand over.
WITH covered AS (
    SELECT name FROM unnest($1::text[]) name
    WHERE EXISTS (SELECT FROM varco.exception WHERE subject = $2 AND target IN ('', name))
      AND NOT EXISTS (SELECT FROM varco.account WHERE subject = $2 AND target = name AND entry_id IS NOT NULL)
), looks AS (
    INSERT INTO varco.change (type, operation, subject, target) SELECT 'REPLAY', 'recheck', $3, name FROM covered
)
SELECT name FROM covered;

-- name: relink-exceptions
-- The old key keeps one for all targets while it keeps an account, as it does on a web service.
WITH copies AS (
    INSERT INTO varco.exception AS e (subject, target, kind, login, reason, actor, made_at, ends_at)
    SELECT $3, target, kind, login, reason, actor, made_at, ends_at FROM varco.exception WHERE subject = $2 AND (target = '' OR target = ANY ($1))
    ON CONFLICT (subject, kind, target) DO UPDATE SET ends_at = greatest(e.ends_at, excluded.ends_at)
)
DELETE FROM varco.exception
WHERE subject = $2 AND (target = ANY ($1) OR target = '' AND NOT EXISTS (SELECT FROM varco.account WHERE subject = $2 AND entry_id IS NOT NULL));
