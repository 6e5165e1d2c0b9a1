-- A view follows a table that is renamed, so a swap runs this again.
CREATE OR REPLACE VIEW v_people AS
SELECT pers_id, user_id, surname, mobile, password, end_date, disable_flg FROM person WHERE is_enrolled(pers_id)
UNION ALL
SELECT pers_id, user_id, surname, mobile, password, end_date, disable_flg FROM visitor;

CREATE OR REPLACE VIEW v_groups AS
SELECT pers_id, name, 'cn=' || name || ',ou=Groups' AS dn FROM membership
UNION ALL
SELECT pers_id, course, 'cn=' || course || ',ou=Groups' FROM visitor;
