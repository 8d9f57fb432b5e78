select behest.reset(t.subscription, t.log, least($4::bigint, t.head)), pg_notify($5, 'subscriptions') from target t
