import { describe, expect, test } from 'vitest';
import { MemoryEventStore } from '../../src/event-store/memory/memory-event-store.js';
import { scratchDatabase } from '../support/postgres.js';
import { appending } from './samples.js';
import { instanceOf, postgresStore, saveInstance } from './stores.js';

const view = { name: 'view', tenant: '' };
const timers = [{ name: 'late\0', due: 5000, position: 1 }];

async function open(kind: string) {
  const store = kind === 'memory' ? new MemoryEventStore() : postgresStore(await scratchDatabase());
  await store.connect(true);
  for (let events = 0; events < 3; events++) await store.commit(appending('stream'));
  await store.subscriptions.register(view.name, 0);
  await store.subscriptions.advance(view, 0, 1, new Map([['a', { state: '1', position: 1, timers }]]));
  return store.subscriptions;
}

describe.each(['memory', 'PostgreSQL'])('in %s', (kind) => {
  test('a late save of a timer neither undoes a later timer nor brings back an instance that has stopped', async () => {
    const subscriptions = await open(kind);
    const save = (state: string | null, fired: number) =>
      saveInstance(subscriptions, view, 1, 'a', { state, position: 1, timers, fired });
    await save('3', 2);
    await save('2', 1);
    expect(await instanceOf(subscriptions, view, 'a')).toEqual({ state: '3', position: 1, timers, fired: 2 });
    await save(null, 3);
    await save('2', 1);
    expect(await instanceOf(subscriptions, view, 'a')).toBeUndefined();
  });
});

test('a release without timers keeps those of an instance that it saves, and ends them when it stops it', async () => {
  const subscriptions = await open('PostgreSQL');
  await saveInstance(subscriptions, view, 1, 'a', { state: '2', position: 2 });
  expect(await subscriptions.nextTimers('view', [])).toMatchObject([{ tenant: '', position: 1, due: 5000 }]);
  expect(await subscriptions.dueInstances(view, 4999, 10)).toEqual([]);
  expect(await subscriptions.dueInstances(view, 5000, 10)).toEqual(['a']);
  await saveInstance(subscriptions, view, 1, 'a', { state: null, position: 3 });
  expect(await subscriptions.nextTimers('view', [])).toEqual([]);
});
