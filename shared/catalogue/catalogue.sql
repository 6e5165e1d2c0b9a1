-- name: applications
SELECT id::text, xmin, name, description, url, categories, family, language, state, target, group_name FROM varco.application;

-- name: add
INSERT INTO varco.application (key, name, description, url, categories, family, language, state, target, group_name)
VALUES ($1, $2, $3, $4, $5, $6, $7, $8, $9, $10);

-- name: edit
UPDATE varco.application
SET (key, name, description, url, categories, family, language, state, target, group_name) = ($1, $2, $3, $4, $5, $6, $7, $8, $9, $10)
WHERE id = $11;

-- name: lock
SELECT FROM varco.application WHERE id = $1 AND xmin = $2 FOR UPDATE;

-- name: count-grants
SELECT count(*) FROM varco.app_grant WHERE application = $1 AND NOT ended;

-- name: grant
WITH renewed AS (
    UPDATE varco.app_grant SET (login, reason, actor, made_at, ends_at) = ($5, $6, $7, now(), $8)
    WHERE application = $1 AND subject = $3 AND NOT ended
    RETURNING 1
)
INSERT INTO varco.app_grant (application, target, subject, group_name, login, reason, actor, ends_at)
SELECT $1, $2, $3, $4, $5, $6, $7, $8 WHERE NOT EXISTS (TABLE renewed);

-- name: end-grants
WITH ended AS (
    UPDATE varco.app_grant SET ended = true WHERE application = $1 AND NOT ended RETURNING *
), successors AS (
    INSERT INTO varco.app_grant (application, target, subject, group_name, login, reason, actor, made_at, ends_at)
    SELECT application, target, subject, $2, login, reason, actor, made_at, ends_at FROM ended WHERE $2 <> ''
)
SELECT DISTINCT subject FROM ended;

-- name: grants
-- The caller adds the condition. One that has a successor, or was made anew, is left out.
SELECT coalesce((SELECT name FROM varco.application WHERE id = g.application), ''), target, subject,
       coalesce((SELECT login FROM varco.account WHERE subject = g.subject AND target = g.target), login),
       group_name, reason, actor, made_at, ends_at, ended OR ends_at <= $1,
       EXISTS (
           SELECT FROM varco.delivery d JOIN varco.change c ON c.id = d.change_id
           WHERE d.subject = g.subject AND d.target = g.target AND d.finished_at IS NULL AND c.type = 'GRANT'
       )
FROM (
    SELECT * FROM varco.app_grant g
    WHERE NOT ended OR NOT EXISTS (SELECT FROM varco.app_grant WHERE subject = g.subject AND application = g.application AND NOT ended)
) g

-- name: grants-of
SELECT subject, id::text, group_name, ends_at, ended FROM varco.app_grant WHERE subject = ANY ($2) AND target = $1;

-- name: finish
WITH finished AS (
    DELETE FROM varco.app_grant WHERE id = ANY ($1::text[]::uuid[]) RETURNING *
)
INSERT INTO varco.catalogue_log (actor, action, application, detail, refused)
SELECT 'varco', 'end', a.name, concat(subject, ' (' || nullif(login, '') || ')', ': the account has ended'), false
FROM finished JOIN varco.application a ON a.id = finished.application
WHERE NOT ended;

-- name: expire
-- SKIP LOCKED: whoever has the row is ending or renewing it, and the next run looks again.
WITH expired AS (
    UPDATE varco.app_grant SET ended = true
    WHERE id = ANY (ARRAY(SELECT id FROM varco.app_grant WHERE NOT ended AND ends_at <= $1 FOR UPDATE SKIP LOCKED))
    RETURNING *
), logged AS (
    INSERT INTO varco.catalogue_log (actor, action, application, detail, refused)
    SELECT 'varco', 'end', a.name, concat(subject, ' (' || nullif(login, '') || ')', ': its last day has passed'), false
    FROM expired JOIN varco.application a ON a.id = expired.application
), forgotten AS (
    DELETE FROM varco.catalogue_log
    WHERE id = ANY (ARRAY(SELECT id FROM varco.catalogue_log WHERE at < now() - make_interval(days => greatest($2, 1)) FOR UPDATE SKIP LOCKED))
)
SELECT DISTINCT target, subject FROM expired;

-- name: log
INSERT INTO varco.catalogue_log (actor, action, application, detail, refused) VALUES ($1, $2, $3, $4, $5);

-- name: read-log
SELECT at, actor, action, application, detail, refused FROM varco.catalogue_log
WHERE ($1 = '' OR lower(application) = lower($1)) AND (refused OR NOT $2)
ORDER BY at DESC, id
LIMIT nullif($3, 0) OFFSET $4;

-- name: accounts-in-use
SELECT subject, coalesce(login, ''), state FROM varco.account WHERE target = $1 AND entry_id IS NOT NULL AND state IN ('active', 'grace');
