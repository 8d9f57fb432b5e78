-- Many streams at once. `item` counts from 1.
select asked.item::integer, e.id, e.type, e.revision, e.data::text, e.metadata::text, e.stream, e.correlation_id, e.causation_id,
  e.version::float8, e.position::float8, round(extract(epoch from e.time) * 1000)::float8 as time
from unnest($2::text[], $3::text[], $4::bigint[], $5::bigint[]) with ordinality as asked (tenant, stream, after, most, item)
cross join lateral (
  select * from behest.events e
  where e.log = (select l.id from behest.logs l where l.namespace = $1 and l.tenant = asked.tenant)
    and e.stream = asked.stream and e.version > asked.after
  order by e.version limit asked.most
) e
