-- name: refusals
-- Those of some subjects, and those that no acceptance has followed.
SELECT subject, sign, witnessed, retry FROM varco.refusal WHERE target = $1 AND subject = ANY ($2)
UNION
(SELECT subject, sign, witnessed, retry FROM varco.refusal WHERE target = $1 AND NOT witnessed AND sign = ANY ($3) LIMIT 1000);

-- name: save-refusal
INSERT INTO varco.refusal (target, subject, sign, witnessed, retry) VALUES ($1, $2, $3, $4, $5)
ON CONFLICT (target, subject) DO UPDATE SET (sign, witnessed, retry, refused_at) = (excluded.sign, excluded.witnessed, excluded.retry, now());

-- name: forget-refusals
DELETE FROM varco.refusal WHERE target = $1 AND subject = ANY ($2);

-- name: witness-refusals
-- The target has accepted somebody. SKIP LOCKED: a row that another worker is writing is left to the next acceptance.
WITH witnessed AS (
    UPDATE varco.refusal SET witnessed = true
    WHERE target = $1 AND subject = ANY (ARRAY(SELECT subject FROM varco.refusal WHERE target = $1 AND NOT witnessed FOR UPDATE SKIP LOCKED))
    RETURNING subject, retry
)
INSERT INTO varco.change (type, operation, subject, target, bulk)
SELECT 'REPLAY', 'recheck', subject, $1, true FROM witnessed w
WHERE retry AND EXISTS (SELECT FROM varco.failure WHERE target = $1 AND subject = w.subject AND closed_at IS NULL);

-- name: doubt-refusals
-- The target has turned out to refuse everybody in this way, so those who failed lately may have been right.
UPDATE varco.refusal SET witnessed = false, retry = true
WHERE target = $1 AND subject = ANY (ARRAY(
    SELECT subject FROM varco.refusal
    WHERE target = $1 AND sign = $2 AND (witnessed AND refused_at > now() - interval '1 hour' OR NOT witnessed AND NOT retry)
    FOR UPDATE SKIP LOCKED));

-- name: unrefused
-- Those with a working account who wait for the target, and whom it has not refused.
SELECT DISTINCT subject FROM (
    SELECT subject FROM varco.delivery d
    WHERE target = $1 AND state IN ('pending', 'sent')
      AND EXISTS (SELECT FROM varco.account WHERE subject = d.subject AND target = $1 AND entry_id IS NOT NULL AND state IN ('active', 'grace'))
      AND NOT EXISTS (SELECT FROM varco.refusal WHERE target = $1 AND subject = d.subject AND NOT witnessed)
    LIMIT $2
) waiting;

-- name: probe-first
-- See next-probe.
UPDATE varco.delivery SET attempts = 0, bulk = false, due_at = to_timestamp(0)
WHERE target = $1 AND change_id = ANY (ARRAY(
    SELECT change_id FROM varco.delivery WHERE subject = ANY ($2) AND target = $1 AND state IN ('pending', 'sent') FOR UPDATE SKIP LOCKED));
