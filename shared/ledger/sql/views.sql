-- name: view-traits
-- A target that has no account yet has nothing to lose.
SELECT trait FROM varco.view_trait WHERE target = $1 AND view = $2 AND EXISTS (SELECT FROM varco.account WHERE target = $1);

-- name: note-view-traits
INSERT INTO varco.view_trait (target, view, trait) SELECT $1, $2, unnest($3::text[]) ON CONFLICT DO NOTHING;

-- name: feeds-many
SELECT count(*) > $2 FROM (SELECT FROM varco.account WHERE target = $1 AND entry_id IS NOT NULL AND state IN ('active', 'grace') LIMIT $2 + 1) some_accounts;

-- name: reloading
SELECT relation::regclass::text FROM varco.reload WHERE relation IN (SELECT relation FROM pg_locks WHERE pid = pg_backend_pid()) LIMIT 1;
