-- Goes before each statement that writes about one checkpoint. The lock keeps the subscription from being removed
-- halfway, and holds up neither a lease nor a pause.
with target as (
  select s.id as subscription, l.id as log, s.paused, l.head from behest.subscriptions s, behest.logs l
  where s.namespace = $1 and s.name = $2 and l.namespace = $1 and l.tenant = $3
  for key share of s
)
