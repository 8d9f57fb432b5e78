import type { Banking } from '../../order.js';
import type { Case } from '../cases.js';
import { groupBy } from '../group.js';
import type { Reply } from '../history.js';
import type { BankEvent } from './books.js';

const ARRIVALS = ['money_deposited', 'transfer_refunded'];

function describe({ type, data }: { type: string; data: Partial<BankEvent['data']> }): string {
  return [type, data.account_number, data.to, data.amount, data.balance].filter(Boolean).join(' ');
}

function list(events: readonly Parameters<typeof describe>[0][]): string {
  return events.map(describe).join(', ') || 'no events';
}

/** The events that a reply vouches for, down to the balance that it gave. */
function eventsDue({ request, data }: Banking, { status, outcome }: Reply): string {
  if (status !== 201) return list([]);
  const balance = (JSON.parse(outcome) as { data: { balance: string } | null }).data?.balance;
  const type = { open_account: 'account_opened', close_account: 'account_closed', transfer_money: 'transfer_sent' }[
    request
  ];
  const due = [{ type, data: { ...data, balance } }];
  if (request === 'transfer_money' && balance?.startsWith('-')) {
    due.push({ type: 'account_overdrawn', data: { account_number: data.account_number, balance } });
  }
  return list(due);
}

/** A success has its events once and a failure has none. Each transfer ends in one deposit or one refund. */
export function* eventsNotOnce(cases: readonly Case[], events: readonly BankEvent[]): Generator<string> {
  const byCause = groupBy(
    events.filter(({ type }) => !ARRIVALS.includes(type)),
    ({ cause }) => cause,
  );
  for (const { id, order, replies } of cases) {
    const found = list(byCause.get(id) ?? []);
    byCause.delete(id);
    // A command without a reply has a count of its own.
    if (!order.banking || !replies[0]) continue;
    const due = eventsDue(order.banking, replies[0]);
    if (found !== due) yield `${id} got ${replies[0].status} and should have ${due}, but has ${found}`;
  }
  for (const [cause, strays] of byCause) yield `${cause} was never sent, but has ${list(strays)}`;

  const arrivals = groupBy(
    events.filter(({ type }) => ARRIVALS.includes(type)),
    ({ delivery }) => delivery,
  );
  for (const transfer of events.filter(({ type }) => type === 'transfer_sent')) {
    const found: BankEvent[] = arrivals.get(transfer.delivery) ?? [];
    arrivals.delete(transfer.delivery);
    if (found.length !== 1 || !found.every((arrival) => completes(arrival, transfer))) {
      yield `${transfer.cause} (${describe(transfer)}) ended in ${list(found)}`;
    }
  }
  for (const [delivery, strays] of arrivals) yield `${delivery} sent no money, but has ${list(strays)}`;
}

function completes({ type, data }: BankEvent, transfer: BankEvent): boolean {
  const payee = type === 'money_deposited' ? transfer.data.to : transfer.data.account_number;
  return data.account_number === payee && data.amount === transfer.data.amount;
}

/** A deposit that failed because of a fault would be refunded, and keep the sum right. */
export function* unearnedRefunds(events: readonly BankEvent[]): Generator<string> {
  const open = new Set<string | undefined>();
  const transfers = new Map<string, BankEvent>();
  for (const event of events) {
    if (event.type === 'account_opened') open.add(event.data.account_number);
    if (event.type === 'account_closed') open.delete(event.data.account_number);
    if (event.type === 'transfer_sent') transfers.set(event.delivery, event);
    const refunded = event.type === 'transfer_refunded' && transfers.get(event.delivery);
    if (refunded && open.has(refunded.data.to))
      yield `${refunded.cause} was refunded, though ${refunded.data.to} was open`;
  }
}
