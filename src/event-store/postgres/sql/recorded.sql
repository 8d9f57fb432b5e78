-- "is true" keeps the planner off the index on expires_at, which old statistics can make look the shorter way.
select id, record, position::float8 from behest.commands
where id = any ($2::text[]) and namespace = $1 and record is not null and (expires_at >= statement_timestamp()) is true
