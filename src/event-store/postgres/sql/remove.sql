delete from behest.subscriptions where namespace = $1 and name = $2
