import { defineService } from 'behest';
import { balances } from './balances.js';
import { handlers } from './handlers.js';
import { GetAccount, ListAccounts } from './queries.js';
import { transfers } from './transfers.js';

export default defineService({
  identity: { domain: 'bank', context: 'accounts' },
  handlers,
  subscriptions: [balances, transfers],
  queries: [GetAccount, ListAccounts],
});
