delete from behest.snapshots where log = (select id from behest.logs where namespace = $1 and tenant = $2) and stream = $3
