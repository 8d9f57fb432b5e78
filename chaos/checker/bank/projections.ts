import { groupBy } from '../group.js';
import { balanceOf } from './balances.js';
import type { BankEvent, Tables } from './books.js';
import { decimalOf, unitsOf } from './decimal.js';

/** The tables that the events call for. */
export function tablesOf(events: readonly BankEvent[]): Tables {
  const streams = [...groupBy(events, ({ stream }) => stream)];
  return {
    accounts: streams.map(([, own]) => ({
      account_number: own[0].data.account_number,
      balance: decimalOf(balanceOf(own)),
      state: own.some(({ type }) => type === 'account_closed') ? 'closed' : 'open',
    })),
    counts: streams.map(([stream, own]) => ({ stream, count: own.length })),
  };
}

function rowsOf({ accounts, counts }: Tables): Map<string, string> {
  const rows = new Map<string, string>();
  for (const { account_number, balance, state } of accounts) {
    rows.set(`the account ${account_number}`, `${state} with ${decimalOf(unitsOf(balance))}`);
  }
  for (const { stream, count } of counts) rows.set(`the count of ${stream}`, String(count));
  return rows;
}

export function* differingRows(live: Tables, reference: Tables): Generator<string> {
  const [found, due] = [rowsOf(live), rowsOf(reference)];
  for (const row of new Set([...found.keys(), ...due.keys()])) {
    if (found.get(row) !== due.get(row))
      yield `${row} is ${found.get(row) ?? 'missing'}, against ${due.get(row) ?? 'no row'}`;
  }
}
