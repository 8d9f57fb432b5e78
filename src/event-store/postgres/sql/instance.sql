select i.state::text, i.position::float8 from behest.process_instances i
join target t on i.subscription = t.subscription and i.log = t.log where i.id = $4
