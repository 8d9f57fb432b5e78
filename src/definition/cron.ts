import type * as Croner from 'croner';
import { messageOf, quote } from '../protocol/text.js';
import { expect } from './expect.js';
import { loadCroner } from './load-croner.cjs';

const EXAMPLE = 'five fields, or six with seconds first, as in "0 3 * * *"';

function isTimeZone(timeZone: unknown): boolean {
  try {
    return typeof timeZone === 'string' && !!new Intl.DateTimeFormat('en', { timeZone });
  } catch {
    return false;
  }
}

/** The times that a cron expression names, in epoch milliseconds. */
export class Slots {
  readonly #cron: Croner.Cron;

  /** Throws, naming `owner`, if the expression or the zone is wrong. */
  constructor(owner: string, cron: string, timeZone: string) {
    // The library also takes a year, and a date in place of an expression.
    const fields = typeof cron === 'string' && !cron.includes(':') ? cron.trim().split(/\s+/).length : 0;
    expect(fields === 5 || fields === 6, `${owner}: cron`, EXAMPLE, cron);
    expect(isTimeZone(timeZone), `${owner}: timeZone`, 'a name such as "Europe/Prague" or "UTC"', timeZone);
    try {
      this.#cron = new (loadCroner() as typeof Croner).Cron(cron.trim(), { timezone: timeZone });
    } catch (error) {
      const cause = messageOf(error).replace(/^CronPattern: /, '');
      throw new TypeError(`${owner}: cron ${quote(cron)} is not valid: ${cause}`);
    }
    expect(this.after(Date.now()) < Infinity, `${owner}: cron`, 'an expression for a day that exists', cron);
  }

  /** The first slot that is later than `time`. */
  after(time: number): number {
    return this.#cron.nextRun(new Date(time))?.getTime() ?? Infinity;
  }

  /** The last slot that is later than `from` and no later than `to`. */
  lastBetween(from: number, to: number): number | undefined {
    let last = this.after(from);
    if (last > to) return undefined;
    // Halving, since a long downtime may have missed millions. No slot is after `end` and within `to`.
    for (let end = to; this.after(last) <= to; ) {
      const middle = Math.floor((last + end) / 2);
      const next = this.after(middle);
      if (next <= to) last = next;
      else end = middle;
    }
    return last;
  }
}
