// Bank accounts, event-sourced. It needs Kafka, Redis and PostgreSQL:
//
//   behest run examples/bank/service.ts
//   behest send open_account --to bank.accounts --data '{"account_number":"123-456","initial_balance":"100"}'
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
