select o.serial::float8, topic, key, value from behest.outbox o where namespace = $1 order by o.serial limit $2
