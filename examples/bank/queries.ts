import { defineQuery } from 'behest';
import { z } from 'zod';
import { accountNumber, decimal } from './fields.js';

const ACCOUNTS = 'select account_number, balance, state from bank_accounts';

// pg gives a numeric column as text, so the balance stays exact.
type Row = { account_number: string; balance: string; state: 'open' | 'closed' };

export const GetAccount = defineQuery('get_account', {
  filters: z.object({ account_number: accountNumber }),
  async run({ account_number }, { db }) {
    const { rows } = await db.query<Row>(`${ACCOUNTS} where account_number = $1`, [account_number]);
    return rows[0] ?? null;
  },
});

export const ListAccounts = defineQuery('list_accounts', {
  filters: z.object({ state: z.enum(['open', 'closed']), min_balance: decimal, max_balance: decimal }).partial(),
  async run({ state, min_balance, max_balance }, { db, limit, offset }) {
    const { rows } = await db.query<Row>(
      `${ACCOUNTS}
       where state = coalesce($1, state) and balance between coalesce($2, balance) and coalesce($3, balance)
       order by account_number limit $4 offset $5`,
      [state, min_balance, max_balance, limit, offset],
    );
    return rows;
  },
});
