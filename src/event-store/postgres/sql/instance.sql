select state::text, position::float8 from behest.process_instances
where subscription = (select id from behest.subscriptions where namespace = $1 and name = $2)
  and log = (select id from behest.logs where namespace = $1 and tenant = $3) and id = $4
