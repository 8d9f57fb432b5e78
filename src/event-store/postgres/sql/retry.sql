with cleared as (
  update behest.checkpoints set error = null
  where error is not null and subscription = (select id from behest.subscriptions where namespace = $1 and name = $2)
)
select pg_notify($3, 'subscriptions')
