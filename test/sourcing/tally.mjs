// A small event-sourced domain. It is JavaScript so that a worker process can load it too, with the built package.
import { randomUUID } from 'node:crypto';
import {
  defineAggregate,
  defineCommand,
  defineEvent,
  defineProcessManager,
  defineProjection,
  handle,
  reject,
} from 'behest';
import { z } from 'zod';

export const Added = defineEvent('added', { data: z.object({ amount: z.number().int() }) });
export const Closed = defineEvent('closed', { data: z.object({}) });

export function defineTally(more = {}) {
  const evolve = (state, { data }) => ({ total: state.total + (data.amount ?? 0) });
  return defineAggregate('tally', { events: [Added, Closed], initial: { total: 0 }, evolve, ...more });
}
export const Tally = defineTally();

/** What a handler does before its own work, by the label in its command. */
export const steps = new Map();

export function step(work) {
  const label = randomUUID();
  steps.set(label, work);
  return label;
}

const input = z.object({
  tally: z.string(),
  amounts: z.array(z.number()).default([1]),
  claim: z.string().optional(),
  step: z.string().optional(),
});
const unique = ({ claim, tally }) => (claim ? [{ field: 'name', value: claim, owner: tally }] : []);
const retry = { attempts: 1, backoffMs: 1 };

export const commandNamed = (name) => defineCommand(name, { input, key: ({ tally }) => tally });
export const Add = commandNamed('add');
export const Write = commandNamed('write');
export const Plain = commandNamed('plain');

/** One event for each amount. It refuses to go below zero. */
export function adding(command = Add, more = {}, aggregate = Tally) {
  async function decide({ amounts, step }, state, ctx) {
    await steps.get(step)?.(ctx, state);
    if (amounts.reduce((sum, amount) => sum + amount, state.total) < 0)
      throw reject('below_zero', 'there is too little');
    return amounts.map((amount) => Added({ amount }));
  }
  const result = ({ total }) => ({ total });
  return aggregate.handle(command, {
    instance: 'any',
    id: ({ tally }) => tally,
    unique,
    decide,
    result,
    retry,
    ...more,
  });
}

/** Adds a row to `written` in the command's transaction, and then takes its step. */
export function writing(command = Write, more = {}) {
  async function run({ tally, step }, ctx) {
    await ctx.tx.query('insert into written values ($1)', [tally]);
    await steps.get(step)?.(ctx);
    return { attempt: ctx.attempt, run: randomUUID() };
  }
  return handle(command, { transactional: true, unique, run, retry, ...more });
}

export const plain = handle(Plain, { unique, retry, run: ({ step }, ctx) => steps.get(step)?.(ctx) });

/** Adds a row to `written` for each event, so one that counts twice shows. */
export function projecting(name, after = () => {}, more = {}) {
  return defineProjection(name, {
    events: [Added],
    async apply(event, ctx) {
      await ctx.tx.query('insert into written values ($1)', [name + (ctx.tenant ?? '')]);
      await after(event, ctx);
    },
    reset: (tx, tenant = '') => tx.query('delete from written where label = $1', [name + tenant]),
    retry,
    ...more,
  });
}

/** Answers each event of `tally-source` with two commands, of which the second takes the step `last`. */
export function relaying(last) {
  steps.set('relayed', steps.get(last));
  return defineProcessManager('relay', {
    events: [Added],
    stream: 'tally-source',
    route: () => ({ start: 'only' }),
    initial: 0,
    react(count, _, ctx) {
      ctx.send(Add, { tally: 'first', amounts: [count + 1] });
      ctx.send(Add, { tally: 'second', amounts: [count + 1], step: 'relayed' });
      return count + 1;
    },
  });
}
