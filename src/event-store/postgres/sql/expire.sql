-- Of any namespace: the ids of a service that no longer runs would stay for ever, and every other's search would have
-- to step over them.
delete from behest.commands where ctid = any (array(
  select ctid from behest.commands where expires_at < now() order by expires_at limit 5000 for update skip locked
))
