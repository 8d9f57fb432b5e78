select id, record, position::float8 from behest.commands
where id = any ($2::text[]) and namespace = $1 and record is not null and expires_at >= now()
