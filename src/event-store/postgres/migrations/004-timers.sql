-- Gives process instances their timers. They are in the instance's row, so they commit with its state and go with it.
-- Times are epoch milliseconds. The columns have no default, so no row is rewritten, and the index starts empty.

-- `due` is that of the first of `timers`. `fired` counts the timers that have fired, and so orders two saves that have
-- the same `position`.
alter table behest.process_instances add column timers json, add column due bigint, add column fired bigint;
create index on behest.process_instances (subscription, due) where due is not null;

-- Every timer that was due by this time had fired before the last reset.
alter table behest.checkpoints add column timers_handled bigint;

create or replace function behest.reset(for_subscription bigint, for_log bigint, to_position bigint)
returns void
language plpgsql
set enable_seqscan = off
as $$
begin
  insert into behest.checkpoints as old (subscription, log, position) values (for_subscription, for_log, to_position)
  on conflict (subscription, log) do update
  set position = excluded.position, handled = greatest(old.handled, old.position), error = null;
  with forgotten as (
    delete from behest.process_instances where subscription = for_subscription and log = for_log returning due
  )
  update behest.checkpoints c
  set timers_handled = greatest(c.timers_handled, least(
    floor(extract(epoch from statement_timestamp()) * 1000)::bigint, (select min(f.due) - 1 from forgotten f)
  ))
  where c.subscription = for_subscription and c.log = for_log;
end
$$;

-- As before, but an instance may have `timers`, `due` and `fired`. One without `timers`, as from an earlier release,
-- keeps those that it has until it stops.
create or replace function behest.advance(
  for_namespace text, for_name text, for_tenant text, from_position bigint, to_position bigint,
  seen_position bigint, seen_id uuid, instances json, channel text
)
returns boolean
language plpgsql
set enable_seqscan = off
set enable_bitmapscan = off
set plan_cache_mode = force_generic_plan
set jit = off
as $$
declare
  for_subscription bigint;
  for_log bigint;
  moves boolean;
begin
  select l.id into for_log from behest.logs l
  where l.namespace = for_namespace and l.tenant = for_tenant and l.head >= to_position;
  -- The lock keeps the subscription from being removed halfway, and holds up neither a lease nor a pause.
  select s.id, not s.paused into for_subscription, moves from behest.subscriptions s
  where s.namespace = for_namespace and s.name = for_name for key share;
  if for_log is null or for_subscription is null then
    return false;
  end if;
  if seen_id is not null then
    perform from behest.events e where e.log = for_log and e.position = seen_position and e.id = seen_id;
    if not found then
      return false;
    end if;
  end if;
  if from_position = 0 then
    insert into behest.checkpoints (subscription, log) values (for_subscription, for_log) on conflict do nothing;
  end if;
  -- This takes turns with a reset, so that no instance from before it outlives it.
  perform from behest.checkpoints c
  where c.subscription = for_subscription and c.log = for_log and c.position = from_position for no key update;
  if not found then
    return false;
  end if;

  if instances is not null then
    insert into behest.process_instances as old (subscription, log, id, position, state, timers, due, fired)
    select for_subscription, for_log, i.id, i.position, i.state::json, i.timers::json, i.due, i.fired
    from json_to_recordset(instances) as i (id text, position bigint, state text, timers text, due bigint, fired bigint)
    left join lateral (
      select p.id from behest.process_instances p
      where p.subscription = for_subscription and p.log = for_log and p.id = i.id limit 1
    ) stored on true
    where stored.id is not null or (
      -- An instance that starts and stops behind the new checkpoint needs no row.
      (i.state is not null or i.position > to_position or not moves)
      -- A timer does not move the checkpoint, so a late save of one must not bring back an instance that has stopped.
      and (i.fired is null or i.position > from_position)
    )
    on conflict (subscription, log, id) do update
    set position = excluded.position, state = excluded.state, fired = excluded.fired,
      timers = case when excluded.state is not null then coalesce(excluded.timers, old.timers) end,
      due = case when excluded.state is null then null when excluded.timers is null then old.due else excluded.due end
    where (old.position, coalesce(old.fired, 0)) < (excluded.position, coalesce(excluded.fired, 0));
  end if;
  if moves then
    update behest.checkpoints c set position = to_position, error = null
    where c.subscription = for_subscription and c.log = for_log;
    delete from behest.process_instances p
    where p.subscription = for_subscription and p.log = for_log and p.state is null and p.position <= to_position;
    perform pg_notify(channel, 'checkpoints');
  end if;
  return moves;
end
$$;
