-- It waits for a commit of the id that is under way, so its answer is final.
insert into behest.commands as old (id, namespace, fenced, expires_at)
values ($2, $1, array[$3::text], now() + interval '30 days')
on conflict (id, namespace) do update set
  fenced = array_remove(old.fenced, $3::text) || $3::text,
  record = case when old.expires_at >= now() then old.record end,
  expires_at = case when old.record is not null and old.expires_at >= now() then old.expires_at else excluded.expires_at end
returning record, position::float8
