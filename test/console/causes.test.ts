import { expect, test } from 'vitest';
import { treesOf } from '../../src/console/browser/pages/causes.js';

const at = (ms: number) => new Date(1e12 + ms).toISOString();
const command = (id: string, causation_id: string, ms: number, more = {}) => ({
  ...{ id, causation_id, state: 'finished', status: 201, ended_at: at(ms + 5), dead_letters: [] },
  deliveries: [{ time: at(ms) }],
  ...more,
});
const outline = (steps) =>
  steps.map(({ what, steps }) => {
    const name = what.kind === 'command' ? what.command.id : what.kind;
    return steps.length > 0 ? { [name]: outline(steps) } : name;
  });

test('an event comes before its reply whatever the clocks say, and a later follow-up after it', () => {
  const events = [{ id: 'e', causation_id: 'a', time: at(9) }];
  const commands = [command('c', 'e', 30), command('b', 'a', 20), command('a', 'a', 0, { attempts: 2 })];
  expect(outline(treesOf({ commands, events }))).toEqual([
    { a: ['delivery', 'attempts', { event: [{ c: ['reply'] }] }, 'reply', { b: ['reply'] }] },
  ]);
});

test('commands that name each other as their cause are each shown once', () => {
  const commands = [command('a', 'b', 0), command('b', 'a', 10)];
  expect(outline(treesOf({ commands, events: [] }))).toEqual([{ a: ['delivery', 'reply', { b: ['reply'] }] }]);
});

test("one tenant's command is not the cause of another's", () => {
  const commands = [command('a', 'a', 0, { tenant: 'one' }), command('b', 'a', 10, { tenant: 'two' })];
  expect(treesOf({ commands, events: [] })).toHaveLength(2);
});
