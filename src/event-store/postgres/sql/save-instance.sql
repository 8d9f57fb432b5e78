insert into behest.process_instances as old (subscription, log, id, position, state)
select t.subscription, t.log, $5, $6, $7::json from target t
where $4::bigint = coalesce((select c.position from behest.checkpoints c where c.subscription = t.subscription and c.log = t.log), 0)
on conflict (subscription, log, id) do update set position = excluded.position, state = excluded.state
where old.position < excluded.position
