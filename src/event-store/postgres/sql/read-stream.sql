select id, type, revision, data::text, metadata::text, stream, correlation_id, causation_id,
  e.version::float8, e.position::float8, round(extract(epoch from time) * 1000)::float8 as time
from behest.events e
where log = (select id from behest.logs where namespace = $1 and tenant = $2) and stream = $3 and e.version > $4
order by e.version limit $5
