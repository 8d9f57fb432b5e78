import { describe, expect, test } from 'vitest';
import { checkBank } from '../chaos/checker/bank/check-bank.js';
import { decimalOf, unitsOf } from '../chaos/checker/bank/decimal.js';
import { tablesOf } from '../chaos/checker/bank/projections.js';
import { makePlan } from '../chaos/plan/plan.js';

const UNANSWERED = 'commands without a reply or dead letter';
const DIFFERING = 'ids with differing outcomes';
const SUM = 'changes in the sum of balances';
const STREAM = 'events that do not follow from their stream';
const NOT_ONCE = 'commands whose events do not exist exactly once';
const REBUILD = 'rows that differ from a rebuild';
const ROWS = 'rows that differ from the events';
const UNEARNED = 'unearned outcomes';
const DEATHS = 'workers that died unasked';

/** Writes the history and the books of a bank in which ann and bob have opened accounts with 100. */
class Bank {
  history = { commands: [], replies: [], deadLetters: [], parked: [], deletedTopics: [], journal: [] };
  events = [];
  /** Changes to the tables, which otherwise agree with the events. */
  alter = { live() {}, rebuilt() {} };

  constructor() {
    for (const account_number of ['ann', 'bob']) {
      const record = this.send(account_number, 'open_account', { account_number, initial_balance: '100' });
      this.append(record, 'account_opened', { account_number, balance: '100' });
      this.reply(record, 201, '100');
    }
  }

  send(id, request, data, { behaviour = 'succeed', consistency } = {}) {
    const order = { behaviour, banking: { request, data, consistency } };
    const record = { id, delivery: `d${this.history.commands.length}`, order };
    this.history.commands.push(record);
    return record;
  }

  reply({ id, delivery }, status, balance) {
    const outcome = JSON.stringify({ response: status, data: balance ? { balance } : null });
    this.history.replies.push({ id, delivery, status, outcome, sentAt: this.history.replies.length });
  }

  append({ id, delivery }, type, data) {
    const stream = `account-${data.account_number}`;
    const version = this.events.filter((event) => event.stream === stream).length + 1;
    this.events.push({ stream, version, type, data, cause: id, delivery });
  }

  /** Asks for 0.1 to go from ann to bob, always under one id. */
  ask({ to = 'bob', ...more } = {}) {
    return this.send('transfer', 'transfer_money', { account_number: 'ann', to, amount: '0.1' }, more);
  }

  debit(record, balance = '99.9') {
    this.append(record, 'transfer_sent', { ...record.order.banking.data, balance });
  }

  credit({ delivery }, type = 'money_deposited', account_number = 'bob', balance = '100.1') {
    this.append({ id: `from-${delivery}`, delivery }, type, { account_number, amount: '0.1', balance });
  }

  /** Answered, with the money on its way. */
  sent(more) {
    const record = this.ask(more);
    this.debit(record);
    this.reply(record, 201, '99.9');
    return record;
  }

  transfer(more) {
    const record = this.sent(more);
    this.credit(record);
    return record;
  }

  raised() {
    const books = { events: this.events, live: tablesOf(this.events), rebuilt: tablesOf(this.events) };
    for (const tables of ['live', 'rebuilt']) this.alter[tables](books[tables]);
    return Object.entries(checkBank(this.history, books)).flatMap(([count, found]) => (found.length > 0 ? count : []));
  }
}

describe("the bank's checker", () => {
  const lateDuplicate = (consistency) => (b) => {
    b.transfer({ consistency });
    b.reply(b.ask({ consistency }), 202, '99.9');
  };
  const altered =
    (change, ...tables) =>
    (b) => {
      for (const name of tables) b.alter[name] = change;
    };
  const countTwice = ({ counts }) => counts[0].count++;
  const closeBob = (b) => {
    const record = b.send('close', 'close_account', { account_number: 'bob' });
    b.append(record, 'account_closed', { account_number: 'bob', balance: '100' });
    b.reply(record, 201, '100');
  };
  const refund = (b, record) => b.credit(record, 'transfer_refunded', 'ann', '100');

  // Each story is followed by the counts that it must raise, and it must raise no other.
  const stories = [
    ['accepts a transfer that arrives', (b) => b.transfer()],
    ['accepts a refund from a missing account', (b) => refund(b, b.sent({ to: 'nobody' }))],
    ['accepts a refund from a closed account', (b) => [closeBob(b), refund(b, b.sent())]],
    ['finds a refund from an open account', (b) => refund(b, b.sent()), UNEARNED],
    ['finds a deposit in a closed account', (b) => [closeBob(b), b.transfer()], STREAM],
    ['finds a duplicate that was never answered', (b) => [b.transfer(), b.ask()], UNANSWERED],
    ['finds a duplicate with another balance', (b) => [b.transfer(), b.reply(b.ask(), 201, '99.8')], DIFFERING],
    ['takes a 202 for its 201', lateDuplicate('strong')],
    ['does not if the command waited for nothing', lateDuplicate(undefined), DIFFERING, UNEARNED],
    ['finds a transfer that never arrives', (b) => b.sent(), SUM, NOT_ONCE],
    ['finds a deposit made twice', (b) => b.credit(b.transfer(), 'money_deposited', 'bob', '100.2'), SUM, NOT_ONCE],
    ['finds a transfer both deposited and refunded', (b) => refund(b, b.transfer()), SUM, NOT_ONCE, UNEARNED],
    ['finds a deposit in the wrong account', (b) => b.credit(b.sent(), 'money_deposited', 'ann', '100'), NOT_ONCE],
    ['finds a deposit without a transfer', (b) => b.credit({ delivery: 'none' }), SUM, NOT_ONCE],
    ['finds a success without events', (b) => b.reply(b.ask(), 201, '99.9'), NOT_ONCE],
    [
      'finds a failure with events',
      (b) => {
        const record = b.ask({ behaviour: 'reject' });
        b.debit(record);
        b.credit(record);
        b.reply(record, 400);
      },
      NOT_ONCE,
    ],
    [
      'finds a transfer made twice, though the sum and the replies agree',
      (b) => {
        b.transfer();
        const again = b.ask();
        b.debit(again, '99.8');
        b.credit(again, 'money_deposited', 'bob', '100.2');
        b.reply(again, 201, '99.9');
      },
      NOT_ONCE,
    ],
    [
      'finds a balance that is off by less than a double can show',
      (b) => b.credit(b.sent(), 'money_deposited', 'bob', '100.10000000000000000001'),
      STREAM,
    ],
    ['finds a gap in a stream', (b) => [b.transfer(), b.events.at(-1).version++], STREAM],
    ['finds an event that a projection applied twice', altered(countTwice, 'live'), REBUILD, ROWS],
    ['finds that also if the rebuild does the same', altered(countTwice, 'live', 'rebuilt'), ROWS],
    ['finds a wrong balance', altered(({ accounts }) => (accounts[0].balance = '1'), 'live'), REBUILD, ROWS],
    ['finds a missing row', altered(({ accounts }) => accounts.pop(), 'live'), REBUILD, ROWS],
    [
      'finds a row that a reset left',
      altered(({ counts }) => counts.push({ stream: 'stale', count: 0 }), 'rebuilt'),
      REBUILD,
    ],
    ['finds a worker that fell over', (b) => b.history.journal.push({ type: 'exited', worker: 1, status: 1 }), DEATHS],
  ];
  for (const [name, tell, ...expected] of stories) {
    test(name, () => {
      const bank = new Bank();
      tell(bank);
      expect(bank.raised()).toEqual(expected);
    });
  }

  test.each(['0', '100', '-0.5', '-49.77', '10.00000000000000000001'])('keeps the decimal %s exactly', (text) => {
    expect(decimalOf(unitsOf(text))).toBe(text);
  });
});

test("the bank's plan has each kind of command, and sends old ones again after a flush", () => {
  const { prelude, rounds } = makePlan(1, 3000, 14, 'bank');
  const orders = rounds.flatMap(({ steady, burst }) => [...steady, ...burst]).map(({ order }) => order.banking);
  const opened = new Set(prelude.map(({ order }) => order.key));
  const closed = new Set(orders.filter((it) => it.request === 'close_account').map((it) => it.data.account_number));
  expect([opened.size, closed.size]).toEqual([100, 10]);
  expect(orders.some(({ data }) => closed.has(data.to))).toBe(true);
  expect(orders.some(({ data }) => data.to && !opened.has(data.to))).toBe(true);
  expect(orders.some(({ keyless }) => keyless)).toBe(true);
  expect(orders.some(({ consistency }) => consistency === 'strong')).toBe(true);
  expect(rounds.find(({ fault }) => fault?.kind === 'flush-redis').fault.commands).not.toEqual([]);
});
