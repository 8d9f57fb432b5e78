select p.id from behest.process_instances p
where p.subscription = (select id from behest.subscriptions where namespace = $1 and name = $2)
  and p.log = (select id from behest.logs where namespace = $1 and tenant = $3)
  and p.due <= $4::bigint and p.state is not null
order by p.due limit $5
