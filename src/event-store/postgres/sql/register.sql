-- $3 is a position, or null for now.
with created as (
  insert into behest.subscriptions (namespace, name) values ($1, $2) on conflict do nothing returning id
)
insert into behest.checkpoints (subscription, log, position)
select created.id, l.id, least($3::bigint, l.head) from created, behest.logs l where l.namespace = $1
