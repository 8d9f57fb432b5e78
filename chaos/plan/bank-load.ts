import type { Banking, Behaviour } from '../order.js';
import { BEHAVIOURS, Load, type PlannedCommand } from './load.js';
import type { Random } from './random.js';

const ACCOUNTS = 100;
/** The last few accounts close, one by one. They send nothing, so that each command's status is known beforehand. */
const CLOSING = 10;

function numbered(account: number): string {
  return `100-${String(account).padStart(3, '0')}`;
}

/** Transfers among accounts that the prelude opens. No money enters or leaves the bank after that. */
export class BankLoad extends Load {
  protected readonly reach = Number.POSITIVE_INFINITY;
  readonly #total: number;
  #closed = 0;

  constructor(random: Random, total: number) {
    super(random);
    this.#total = total;
  }

  override prelude(): PlannedCommand[] {
    return Array.from({ length: ACCOUNTS }, (_, index) => {
      const key = numbered(index + 1);
      const banking: Banking = { request: 'open_account', data: { account_number: key, initial_balance: '1000.01' } };
      return {
        id: `open-${key}`,
        order: { key, sequence: index - ACCOUNTS, behaviour: 'succeed', workMs: 0, banking },
      };
    });
  }

  plain(behaviour: Behaviour, workMs = this.workMs()): PlannedCommand {
    return this.#transfer(behaviour, workMs, undefined);
  }

  #transfer(behaviour: Behaviour, workMs: number, delayMs: number | undefined): PlannedCommand {
    const { random } = this;
    // The bank refuses a missing sender itself. Any other refusal comes from middleware, after the events are made.
    const isMissing = behaviour === 'reject' && random.chance(0.5);
    const key = isMissing ? this.#missing() : numbered(random.between(1, ACCOUNTS - CLOSING));
    const to = random.chance(0.03) ? this.#missing() : numbered(random.between(1, ACCOUNTS));
    // Some amounts have more digits than a double holds.
    const amount = `${random.between(0, 200)}.${random.chance(0.1) ? '0'.repeat(18) : ''}${random.between(1, 99)}`;
    const banking: Banking = {
      request: 'transfer_money',
      data: { account_number: key, to, amount },
      keyless: random.chance(0.15),
      consistency: random.chance(0.1) ? 'strong' : undefined,
    };
    return this.add({ key, behaviour, workMs, banking, delayMs });
  }

  protected next(): PlannedCommand {
    const isTimeToClose = this.#closed < CLOSING && this.count >= (this.#closed * this.#total) / CLOSING;
    if (!isTimeToClose) return this.#transfer(this.random.weighted(BEHAVIOURS), this.workMs(), this.delayMs());
    const key = numbered(ACCOUNTS - this.#closed++);
    const banking: Banking = { request: 'close_account', data: { account_number: key } };
    return this.add({ key, behaviour: 'succeed', workMs: 0, banking });
  }

  #missing(): string {
    return numbered(ACCOUNTS + this.random.between(1, 20));
  }
}
