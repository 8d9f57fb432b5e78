select * from behest.commit($1, $2, $3, $4, $5)
