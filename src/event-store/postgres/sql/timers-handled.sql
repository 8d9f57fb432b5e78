select c.timers_handled::float8 as time from behest.checkpoints c
where c.subscription = (select id from behest.subscriptions where namespace = $1 and name = $2)
  and c.log = (select id from behest.logs where namespace = $1 and tenant = $3)
