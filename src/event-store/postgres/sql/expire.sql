delete from behest.commands where ctid = any (array(
  select ctid from behest.commands where expires_at < now() and namespace = $1 limit 5000 for update skip locked
))
