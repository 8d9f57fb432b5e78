update behest.subscriptions set paused = $3 where namespace = $1 and name = $2 returning pg_notify($4, 'subscriptions')
