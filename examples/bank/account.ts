import { defineAggregate } from 'behest';
import { Closed, Deposited, Opened, Overdrawn, Refunded, TransferSent, Withdrawn } from './events.js';

export type AccountState = { balance: string; closed: boolean };

export const Account = defineAggregate('account', {
  events: [Opened, Deposited, Withdrawn, TransferSent, Refunded, Overdrawn, Closed],
  initial: { balance: '0', closed: false },
  // Every event carries the balance after it, so no reader has to do sums.
  evolve: (state, event) => ({ balance: event.data.balance, closed: state.closed || event.type === Closed.type }),
  snapshot: { every: 100 },
  evictAfter: (event) => event.type === Closed.type,
});
