import type { Case } from '../cases.js';
import { groupBy } from '../group.js';
import type { BankEvent } from './books.js';
import { decimalOf, unitsOf } from './decimal.js';

/** What an event adds to its account, by its amount and not by the balance that it claims. */
function changeOf({ type, data }: BankEvent): bigint {
  if (type === 'account_opened') return unitsOf(data.balance);
  if (type === 'money_deposited' || type === 'transfer_refunded') return unitsOf(data.amount);
  if (type === 'money_withdrawn' || type === 'transfer_sent') return -unitsOf(data.amount);
  return 0n;
}

export function balanceOf(events: readonly BankEvent[]): bigint {
  return events.reduce((sum, event) => sum + changeOf(event), 0n);
}

export function* changedSum(cases: readonly Case[], events: readonly BankEvent[]): Generator<string> {
  const paidIn = cases.reduce((sum, { order }) => sum + unitsOf(order.banking?.data.initial_balance ?? '0'), 0n);
  const held = balanceOf(events);
  if (held !== paidIn) yield `the accounts opened with ${decimalOf(paidIn)}, and now hold ${decimalOf(held)}`;
}

/** Finds an event that was decided on an old state, as when two workers write to one stream. */
export function* brokenStreams(events: readonly BankEvent[]): Generator<string> {
  for (const [stream, own] of groupBy(events, (event) => event.stream)) {
    let [before, closed] = [0n, false];
    for (const [index, event] of own.entries()) {
      const { version, type, data } = event;
      const where = `${type} at version ${version} of ${stream}`;
      const due = before + changeOf(event);
      before = unitsOf(data.balance);
      if (version !== index + 1) yield `${where} is the stream's event number ${index + 1}`;
      else if (stream !== `account-${data.account_number}`) yield `${where} is about ${data.account_number}`;
      else if (before !== due) yield `${where} has the balance ${data.balance}, not ${decimalOf(due)}`;
      else if ((type === 'account_opened') !== (index === 0))
        yield `${where} breaks the rule that an account opens first`;
      else if (closed && type !== 'transfer_refunded') yield `${where} comes after the account closed`;
      closed ||= type === 'account_closed';
    }
  }
}
