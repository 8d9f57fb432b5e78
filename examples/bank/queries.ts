import { defineQuery } from 'behest';
import { z } from 'zod';
import { accountNumber, decimal } from './fields.js';

type Row = { account_number: string; balance: string; state: 'open' | 'closed' };

export const GetAccount = defineQuery('get_account', {
  filters: z.object({ account_number: accountNumber }),
  async run({ account_number }, { db }) {
    const { rows } = await db.query<Row>('select * from bank_accounts where account_number = $1', [account_number]);
    return rows[0] ?? null;
  },
});

export const ListAccounts = defineQuery('list_accounts', {
  filters: z.object({ state: z.enum(['open', 'closed']), min_balance: decimal, max_balance: decimal }).partial(),
  async run({ state, min_balance, max_balance }, { db, limit, offset }) {
    const { rows } = await db.query<Row>(
      `select * from bank_accounts
       where state = coalesce($1, state) and balance between coalesce($2, balance) and coalesce($3, balance)
       order by account_number limit $4 offset $5`,
      [state, min_balance, max_balance, limit, offset],
    );
    return rows;
  },
});
