// A small service with one of everything that the kit has to deal with.
import {
  defineAggregate,
  defineCommand,
  defineEvent,
  defineEventHandler,
  defineProjection,
  defineQuery,
  defineService,
  handle,
  reject,
} from 'behest';
import { z } from 'zod';

const amount = z.object({ id: z.string(), by: z.number() });

export const Added = defineEvent('added', { data: z.object({ by: z.number(), unit: z.string().default('item') }) });
export const Cleared = defineEvent('cleared', { data: z.object({}) });
export const Add = defineCommand('add', { input: amount, result: z.object({ total: z.number() }) });
export const AddLater = defineCommand('add_later', { input: amount.extend({ to: z.string().optional() }) });
export const Clear = defineCommand('clear', { input: z.object({ id: z.string() }) });
export const Reserve = defineCommand('reserve', { input: z.object({ name: z.string() }) });
export const Crash = defineCommand('crash', { input: z.object({}) });

export const Counter = defineAggregate('counter', {
  events: [Added, Cleared],
  initial: { total: 0 },
  evolve: ({ total }, event) => ({ total: event.type === 'added' ? total + event.data.by : 0 }),
});

export const Sum = defineQuery('sum', {
  filters: z.object({}),
  run: async (_, { db }) => (await db.query('select coalesce(sum(by), 0)::int as sum from additions')).rows[0].sum,
});

const additions = defineProjection('additions', {
  events: [Added],
  setUp: (tx) => tx.query('create table if not exists additions (by integer)'),
  apply: ({ data }, { tx }) => tx.query('insert into additions values ($1)', [data.by]),
  reset: (tx) => tx.query('delete from additions'),
});

const identity = { domain: 'kit', context: 'counters' };
const onCounter = { instance: 'any', id: ({ id }) => id } as const;

export const reserve = handle(Reserve, {
  unique: ({ name }) => [{ field: 'name', value: name, ttlMs: 60_000 }],
  run: () => undefined,
});

const handlers = [
  Counter.handle(Add, {
    ...onCounter,
    decide({ by }) {
      if (by < 0) throw reject('negative', 'it can only grow', { field: 'by' });
      return by === 0 ? [] : Added({ by });
    },
    result: (state) => state,
  }),
  Counter.handle(Clear, { ...onCounter, decide: () => Cleared({}) }),
  Counter.handle(AddLater, {
    ...onCounter,
    decide: ({ to, ...input }, _, ctx) => ctx.send(Add, input, to ? { to: { ...identity, context: to } } : {}),
  }),
  handle(Crash, { retry: { attempts: 1 }, run: () => Promise.reject(new Error('the disk is on fire')) }),
  reserve,
];

/** `onCleared` is an event handler's `run`. */
export function counters(onCleared = () => {}, more = {}) {
  const watcher = defineEventHandler('watcher', { events: [Cleared], retry: { attempts: 1 }, run: onCleared });
  return defineService({ identity, handlers, subscriptions: [additions, watcher], queries: [Sum], ...more });
}
