-- Goes before each statement about one checkpoint.
with target as (
  select s.id as subscription, l.id as log, s.paused, l.head from behest.subscriptions s, behest.logs l
  where s.namespace = $1 and s.name = $2 and l.namespace = $1 and l.tenant = $3
)
