// Users with unique names and addresses. It needs Kafka, Redis and PostgreSQL:
//
//   behest run examples/accounts/service.ts
//
// serve-web.ts starts its web front.
import { defineService } from 'behest';
import { handlers } from './handlers.js';
import { UserByEmail, UserByUsername } from './queries.js';
import { users } from './users.js';

export default defineService({
  identity: { domain: 'conduit', context: 'accounts' },
  handlers,
  subscriptions: [users],
  queries: [UserByUsername, UserByEmail],
});
