select s.name, l.tenant, s.paused, c.error, l.head::float8,
  coalesce(c.position, 0)::float8 as position, coalesce(c.handled, 0)::float8 as handled
from behest.subscriptions s
join behest.logs l on l.namespace = s.namespace
left join behest.checkpoints c on c.subscription = s.id and c.log = l.id
where s.namespace = $1 and ($2::text is null or s.name = $2) and ($3::text is null or l.tenant = $3)
  and (not $4 or coalesce(c.position, 0) < l.head) and (not $5 or c.error is not null)
order by s.name, l.tenant
