-- Without the bound, a planner that takes the outbox for nearly empty would read the whole backlog.
delete from behest.outbox
where namespace = $1 and serial = any ($2::bigint[]) and serial <= (select max(s) from unnest($2::bigint[]) s)
