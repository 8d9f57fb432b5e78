import { defineProjection } from 'behest';
import { Closed, Deposited, Opened, Refunded, TransferSent, Withdrawn } from './events.js';

/** Strong, so that a sender who asks for it finds the table up to date when the reply arrives. */
export const balances = defineProjection('balances', {
  events: [Opened, Deposited, Withdrawn, TransferSent, Refunded, Closed],
  consistency: 'strong',
  setUp: (tx) =>
    tx.query(`create table if not exists bank_accounts (
      account_number text primary key, balance numeric not null, state text not null default 'open')`),
  apply: ({ type, data }, { tx }) =>
    type === Closed.type
      ? tx.query("update bank_accounts set state = 'closed' where account_number = $1", [data.account_number])
      : tx.query(
          `insert into bank_accounts (account_number, balance) values ($1, $2)
           on conflict (account_number) do update set balance = excluded.balance`,
          [data.account_number, data.balance],
        ),
  reset: (tx) => tx.query('delete from bank_accounts'),
});
