update behest.subscriptions set owner = $3, leased_until = now() + $4::float8 * interval '1 millisecond'
where id in (
  select id from behest.subscriptions
  where namespace = $1 and name = any ($2::text[]) and (owner = $3 or leased_until <= now())
  order by id for no key update
)
returning name
