-- The tenants that have the next timers, each with its first, leaving out those in $3 and those that have stopped.
with soonest as (
  select p.subscription, p.log, p.due from behest.process_instances p
  where p.subscription = (select id from behest.subscriptions where namespace = $1 and name = $2 and not paused)
    and p.due is not null and p.state is not null
    and p.log <> all (array(
      select (select l.id from behest.logs l where l.namespace = $1 and l.tenant = named) from unnest($3::text[]) named
    ))
    and (select c.error is null from behest.checkpoints c where c.subscription = p.subscription and c.log = p.log)
  order by p.due limit 64
)
select $2::text as name, l.tenant, false as paused, null as error, l.head::float8, c.position::float8, c.handled::float8,
  t.due::float8
from (select subscription, log, min(due) as due from soonest group by subscription, log) t
cross join lateral (select l.tenant, l.head from behest.logs l where l.id = t.log limit 1) l
cross join lateral (
  select c.position, c.handled from behest.checkpoints c where c.subscription = t.subscription and c.log = t.log limit 1
) c
order by t.due
