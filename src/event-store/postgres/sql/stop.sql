insert into behest.checkpoints (subscription, log, error) select t.subscription, t.log, $4 from target t
on conflict (subscription, log) do update set error = excluded.error
