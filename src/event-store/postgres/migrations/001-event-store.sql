-- Format 1. Names and ids from outside are stored as the inside of a JSON string, and data as json rather than jsonb,
-- because neither text nor jsonb can hold U+0000.

create table behest.logs (
  id bigint generated always as identity primary key,
  namespace text collate "C" not null,
  tenant text collate "C" not null,
  head bigint not null default 0,
  unique (namespace, tenant)
) with (fillfactor = 20);

create table behest.events (
  log bigint not null,
  position bigint not null,
  version bigint not null,
  time timestamptz not null,
  id uuid not null,
  revision integer not null,
  stream text collate "C" not null,
  type text not null,
  data json not null,
  metadata json not null,
  correlation_id text not null,
  causation_id text not null,
  primary key (log, position),
  unique (log, stream, version)
);

-- A row without a record only lists reservations that may no longer commit.
create table behest.commands (
  position bigint not null default 0,
  expires_at timestamptz not null,
  id text collate "C" not null,
  namespace text collate "C" not null,
  record text,
  fenced text[],
  primary key (id, namespace)
);
create index on behest.commands (expires_at);

create table behest.snapshots (
  log bigint not null references behest.logs,
  stream text collate "C" not null,
  version bigint not null,
  revision integer not null,
  state json not null,
  primary key (log, stream)
);

create table behest.outbox (
  namespace text collate "C" not null,
  serial bigint generated always as identity,
  topic text not null,
  key text,
  value text not null,
  primary key (namespace, serial)
);

create table behest.subscriptions (
  id bigint generated always as identity primary key,
  namespace text collate "C" not null,
  name text collate "C" not null,
  paused boolean not null default false,
  owner text,
  leased_until timestamptz not null default '-infinity',
  unique (namespace, name)
);

-- A log without a row here has not been read yet.
create table behest.checkpoints (
  subscription bigint not null references behest.subscriptions on delete cascade,
  log bigint not null references behest.logs,
  position bigint not null default 0,
  handled bigint not null default 0,
  error text,
  primary key (subscription, log)
) with (fillfactor = 50);

create table behest.process_instances (
  subscription bigint not null references behest.subscriptions on delete cascade,
  log bigint not null references behest.logs,
  id text collate "C" not null,
  position bigint not null,
  state json,
  primary key (subscription, log, id)
);
create index on behest.process_instances (subscription, log, position) where state is null;

-- Commits a batch in which no id and no stream comes twice. Each item stands or falls alone.
--
-- A log's row stays locked from here to the end of the transaction, so positions become visible in order and a reader
-- needs no timeout for gaps. The price is one batch at a time for each log, which is why workers send batches.
-- `expected` is a version, -1 for any, or -2 for any but 0.
create function behest.commit(for_namespace text, channel text, commits json, new_events json, entries json)
returns table (item integer, fits boolean, won boolean, stream_version float8, last_position float8)
language plpgsql
-- Plans are kept, and one made while the tables are empty would go on scanning them.
set enable_seqscan = off
set enable_bitmapscan = off
set enable_sort = off
set plan_cache_mode = force_generic_plan
set jit = off
as $$
declare
  tenants text[] := array(
    select distinct c.tenant from json_to_recordset(commits) as c (tenant text, count integer) where c.count > 0 order by 1
  );
  wanted text;
begin
  -- In one order, against deadlocks, and one by one: a join planned for a few tenants would read all of them.
  foreach wanted in array tenants loop
    loop
      perform from behest.logs l where l.namespace = for_namespace and l.tenant = wanted for no key update;
      exit when found;
      insert into behest.logs (namespace, tenant) values (for_namespace, wanted) on conflict (namespace, tenant) do nothing;
    end loop;
  end loop;
  if cardinality(tenants) > 0 then
    perform pg_notify(channel, 'events');
  end if;
  if json_array_length(entries) > 0 then
    perform pg_notify(channel, 'outbox');
  end if;

  -- A new statement, so that it sees what the last holder of the lock committed.
  return query
  with given as materialized (
    select c.*, l.id as log, l.head, coalesce((
      select e.version from behest.events e where e.log = l.id and e.stream = c.stream order by e.version desc limit 1
    ), 0) as version
    from json_to_recordset(commits) as c (
      n integer, id text, token text, record text, life float8, tenant text, stream text, expected bigint, count integer
    )
    left join lateral (
      select l.id, l.head from behest.logs l where l.namespace = for_namespace and l.tenant = c.tenant limit 1
    ) l on true
  ), placed as materialized (
    select g.*, case when g.count > 0 then g.head + sum(g.count) over (partition by g.log order by g.n) else 0 end as last
    from given g
    where g.expected in (g.version, -1) or (g.expected = -2 and g.version > 0)
  ), recorded as (
    insert into behest.commands as old (id, namespace, record, position, expires_at, fenced)
    select p.id, for_namespace, p.record, p.last, statement_timestamp() + p.life * interval '1 millisecond', null
    from placed p order by p.id
    on conflict (id, namespace) do update
    set record = excluded.record, position = excluded.position, expires_at = excluded.expires_at
    where (old.record is null or old.expires_at < statement_timestamp())
      and not (select p.token from placed p where p.id = excluded.id) = any (coalesce(old.fenced, '{}'))
    returning old.id
  ), winners as materialized (
    select p.* from placed p where (p.id in (select r.id from recorded r)) is true
  ), appended as (
    insert into behest.events (log, position, version, time, id, revision, stream, type, data, metadata, correlation_id, causation_id)
    select w.log, w.last - w.count + e.place, w.version + e.place, timestamptz 'epoch' + e.time * interval '1 millisecond',
      e.id, e.revision, w.stream, e.type, e.data::json, e.metadata::json, e.correlation, e.causation
    from winners w
    full join json_to_recordset(new_events) as e (
      n integer, place integer, time float8, id uuid, revision integer, type text, data text, metadata text,
      correlation text, causation text
    ) on e.n = w.n
    -- Written so that the join stays a full one, which is never planned as a nested loop.
    where coalesce(w.n, -1) = coalesce(e.n, -2)
  ), moved as (
    -- Always an update. Written as one, it would be such a join.
    insert into behest.logs (id, namespace, tenant, head) overriding system value
    select w.log, for_namespace, w.tenant, max(w.last) from winners w where w.count > 0 group by w.log, w.tenant
    on conflict (id) do update set head = excluded.head
  ), queued as (
    insert into behest.outbox (namespace, topic, key, value)
    select for_namespace, o.topic, o.key, o.value
    from rows from (json_to_recordset(entries) as (n integer, topic text, key text, value text))
      with ordinality as o (n, topic, key, value, place)
    where (o.n in (select w.n from winners w)) is true
    order by o.place
  )
  select g.n, g.n in (select p.n from placed p), w.n is not null, (g.version + coalesce(w.count, 0))::float8, w.last::float8
  from given g full join winners w on w.n = g.n;
end
$$;

-- The next two take turns on the checkpoint's row, so that no instance from before a reset outlives it. They are
-- functions because a single statement would not see what the other committed while it waited.
create function behest.reset(for_subscription bigint, for_log bigint, to_position bigint)
returns void
language plpgsql
set enable_seqscan = off
as $$
begin
  insert into behest.checkpoints as old (subscription, log, position) values (for_subscription, for_log, to_position)
  on conflict (subscription, log) do update
  set position = excluded.position, handled = greatest(old.handled, old.position), error = null;
  delete from behest.process_instances where subscription = for_subscription and log = for_log;
end
$$;

create function behest.save_instance(
  for_subscription bigint, for_log bigint, from_position bigint, for_id text, to_position bigint, to_state json
)
returns void
language plpgsql
set enable_seqscan = off
as $$
begin
  if from_position = 0 then
    insert into behest.checkpoints (subscription, log) values (for_subscription, for_log) on conflict do nothing;
  end if;
  perform from behest.checkpoints
  where subscription = for_subscription and log = for_log and position = from_position for share;
  if found then
    insert into behest.process_instances as old (subscription, log, id, position, state)
    values (for_subscription, for_log, for_id, to_position, to_state)
    on conflict (subscription, log, id) do update set position = excluded.position, state = excluded.state
    where old.position < excluded.position;
  end if;
end
$$;
