, forgotten as (
  delete from behest.process_instances i using target t where i.subscription = t.subscription and i.log = t.log
), moved as (
  insert into behest.checkpoints as old (subscription, log, position)
  select t.subscription, t.log, least($4::bigint, t.head) from target t
  on conflict (subscription, log) do update
  set position = excluded.position, handled = greatest(old.handled, old.position), error = null
)
select pg_notify($5, 'subscriptions')
