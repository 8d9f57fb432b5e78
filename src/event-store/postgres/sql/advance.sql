, moved as (
  insert into behest.checkpoints as old (subscription, log, position)
  select t.subscription, t.log, $5 from target t
  where not t.paused
    and ($4::bigint = 0 or exists (select from behest.checkpoints c where c.subscription = t.subscription and c.log = t.log))
  on conflict (subscription, log) do update set position = excluded.position, error = null where old.position = $4
  returning subscription, log
), forgotten as (
  delete from behest.process_instances i using moved m
  where i.subscription = m.subscription and i.log = m.log and i.state is null and i.position <= $5::bigint
)
select pg_notify($6, 'checkpoints') from moved
