import { defineCommand, defineSchedule, defineService, handle } from 'behest';
import { describe, expect, test } from 'vitest';
import { z } from 'zod';
import { contractOf } from '../../src/cli/commands/describe/contract.js';
import { contractAsText } from '../../src/cli/commands/describe/text.js';
import { Slots } from '../../src/definition/cron.js';

const command = defineCommand('close_books', { input: z.object({}) });
const nightly = (more = {}) => defineSchedule('nightly', { cron: '0 3 * * *', command, ...more });
const service = (schedules, handlers = [handle(command, { run() {} })]) =>
  defineService({ identity: { domain: 'shop', context: 'books' }, handlers, schedules });
const at = (time: string) => Date.parse(`2027-${time}Z`);
const short = (time: number | undefined) => time && new Date(time).toISOString().slice(5, 16);

test.each([
  [{ cron: '0 3 * *' }, 'the schedule nightly: cron must be five fields, or six'],
  [{ cron: '0 0 3 * * * 2030' }, 'the schedule nightly: cron must be five fields, or six'],
  [{ cron: undefined }, 'the schedule nightly: cron must be five fields, or six'],
  [{ cron: '61 3 * * *' }, /the schedule nightly: cron "61 3 \* \* \*" is not valid: .*minute/],
  [{ cron: '0 0 30 2 *' }, 'cron must be an expression for a day that exists'],
  [{ timeZone: 'Europe/Praha' }, 'the schedule nightly: timeZone must be a name such as'],
  [{ timezone: 'UTC' }, 'the schedule nightly has no option "timezone"'],
  [{ command: 'close_books' }, 'the schedule nightly: command must be a command from defineCommand'],
  [{ input: {} }, 'the schedule nightly: input must be a function'],
  [{ tenants: [''] }, "the schedule nightly: tenants must be a list of tenants' names"],
])('a schedule with %j is refused by name', (given, message) => {
  expect(() => nightly(given)).toThrow(message);
});

test('a service refuses a schedule that it could not run', () => {
  expect(() => service([nightly(), [nightly()]])).toThrow('two schedules have the name nightly');
  expect(() => service([nightly()], [])).toThrow('sends close_books, which the service has no handler for');
  expect(() => service([nightly({ tenants: ['a'] })])).toThrow('has tenants, but the service has no tenant function');
  expect(() => service([{ name: 'nightly' }])).toThrow('a schedule from defineSchedule()');
});

test('describe shows a schedule', () => {
  const lines = contractAsText(contractOf(service([nightly({ timeZone: 'Europe/Prague' })]), () => {}));
  expect(lines.slice(-2)).toEqual(['nightly (schedule)', '  Sends close_books at "0 3 * * *" in Europe/Prague.']);
});

describe('when the clocks change', () => {
  /** The slots that a worker finds, whichever minute it looks in. */
  function slotsFrom(cron: string, start: string, hours: number) {
    const slots = new Slots('test', cron, 'Europe/Prague');
    const looks = Array.from({ length: hours * 6 }, (_, index) => at(start) + index * 600_000);
    return [...new Set(looks.map((time) => short(slots.after(time))))];
  }

  test('a daily time that is skipped runs once, at the end of the gap', () => {
    expect(slotsFrom('30 2 * * *', '03-27T23:00', 4)).toEqual(['03-28T01:00', '03-29T00:30']);
  });

  test('a daily time that comes twice runs once, the first time', () => {
    expect(slotsFrom('30 2 * * *', '10-30T23:00', 4)).toEqual(['10-31T00:30', '11-01T01:30']);
  });

  test('an hourly schedule stays an hour apart', () => {
    expect(slotsFrom('0 * * * *', '10-30T23:00', 3)).toEqual(['10-31T00:00', '10-31T01:00', '10-31T02:00']);
    expect(slotsFrom('0 * * * *', '03-27T23:00', 3)).toEqual(['03-28T00:00', '03-28T01:00', '03-28T02:00']);
  });
});

test('the last of millions of missed slots is found, with both ends as stated', () => {
  const slots = new Slots('test', '* * 3 ? * *', 'UTC');
  expect(slots.lastBetween(0, at('06-01T12:00'))).toBe(at('06-01T03:59:59'));
  expect(slots.lastBetween(0, at('06-01T03:00'))).toBe(at('06-01T03:00'));
  expect(slots.lastBetween(at('06-01T03:59:59'), at('06-01T12:00'))).toBeUndefined();
});
