select behest.save_instance(t.subscription, t.log, $4, $5, $6, $7) from target t
