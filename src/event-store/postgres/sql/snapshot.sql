-- Many streams at once. `item` counts from 1.
select asked.item::integer, s.version::float8, s.revision, s.state::text
from unnest($2::text[], $3::text[]) with ordinality as asked (tenant, stream, item)
cross join lateral (
  select * from behest.snapshots s
  where s.log = (select l.id from behest.logs l where l.namespace = $1 and l.tenant = asked.tenant) and s.stream = asked.stream
  limit 1
) s
