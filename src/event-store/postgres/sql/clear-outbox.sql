delete from behest.outbox where namespace = $1 and serial = any ($2::bigint[])
