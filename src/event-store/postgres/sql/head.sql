select head::float8 from behest.logs where namespace = $1 and tenant = $2
