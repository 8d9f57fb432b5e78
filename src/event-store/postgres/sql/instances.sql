-- No row unless the checkpoint is at $4. A row without an id says that it is, when none of the instances exists.
select i.id, i.state::text, i.position::float8, i.timers::text, i.fired::float8
from (
  select (select id from behest.subscriptions where namespace = $1 and name = $2) as subscription,
    (select id from behest.logs where namespace = $1 and tenant = $3) as log
  offset 0
) t
left join lateral (
  select p.* from unnest($5::text[]) as asked (id)
  cross join lateral (
    select * from behest.process_instances p where p.subscription = t.subscription and p.log = t.log and p.id = asked.id limit 1
  ) p
  offset 0
) i on true
where t.subscription is not null
  and $4::bigint = coalesce((select c.position from behest.checkpoints c where c.subscription = t.subscription and c.log = t.log), 0)
