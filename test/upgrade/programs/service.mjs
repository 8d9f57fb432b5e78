// A service that stores something of every kind. Every release runs it, so it may use only what the oldest one has.
import { appendFileSync, existsSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import * as behest from 'behest';
import { z } from 'zod';

const { defineCommand, handle } = behest;
const { WORKER_NAME: worker = 'cli', SHARED_FOLDER: folder, WITH_TENANTS: withTenants } = process.env;

// Written at once and to one file, so that it survives SIGKILL and has one order across processes.
function note(event, id, attempt) {
  appendFileSync(join(folder, 'journal'), `${JSON.stringify({ event, id, worker, attempt })}\n`);
}

/** A gate is open once a file has its name. */
export const isOpen = (gate) => existsSync(join(folder, gate));

/** Does what a command's data says: see `Work` in group.ts. */
async function obey({ gate, ms, refuse, failsUntil, release }, ctx) {
  note('start', ctx.command.id, ctx.attempt);
  while (gate && !isOpen(gate)) await sleep(20);
  if (ms) await sleep(ms);
  if (release) await ctx.release(release);
  note('end', ctx.command.id, ctx.attempt);
  if (refuse) throw behest.reject('as_asked', `refused by ${worker}`, { field: 'refuse' });
  if (failsUntil && !isOpen(failsUntil)) throw new Error(`thrown by ${worker}`);
}

const input = z.looseObject({});
const retry = { attempts: Number(process.env.ATTEMPTS ?? 2), backoffMs: Number(process.env.BACKOFF_MS ?? 1) };
const steps = { unique: ({ claims = [] }) => claims, retry, timeoutMs: 600_000 };
const Work = defineCommand('work', { input });
const Add = defineCommand('add', { input });

async function run(data, ctx) {
  await obey(data, ctx);
  if (data.followUp) ctx.send(Add, data.followUp, { bearer: data.followUp.bearer });
  return { worker, attempt: ctx.attempt, principal: ctx.principal?.id, echo: data.echo };
}

const Added = behest.defineEvent('added', { data: z.looseObject({ amount: z.number() }) });

export const Tally = behest.defineAggregate('tally', {
  events: [Added],
  initial: { total: 0, foldedBy: [] },
  // A state that names another worker came from that worker's snapshot.
  evolve: ({ total, foldedBy }, { data }) => ({ total: total + data.amount, foldedBy: [...foldedBy, worker] }),
  snapshot: { every: 2 },
});

const adding = Tally.handle(Add, {
  ...steps,
  instance: 'any',
  id: ({ tally }) => tally,
  async decide(data, _, ctx) {
    await obey(data, ctx);
    return Added({ amount: data.amount ?? 1, echo: data.echo, relay: data.relay });
  },
  result: (state) => ({ ...state, worker }),
});

const rows = behest.defineProjection('rows', {
  events: [Added],
  consistency: 'strong',
  setUp: (tx) => tx.query('create table if not exists projected (event_id text)'),
  apply: (event, { tx }) => tx.query('insert into projected values ($1)', [event.id]),
  reset: (tx) => tx.query('delete from projected'),
});

const noting = (name) =>
  behest.defineEventHandler(name, {
    events: [Added],
    stream: Tally.stream('watched'),
    run: (event) => note(name, event.id),
  });

/** Counts the events of one stream, and passes each count on in two commands. The second can wait at a gate. */
const relay = behest.defineProcessManager('relay', {
  events: [Added],
  stream: Tally.stream('source'),
  route: () => ({ start: 'only' }),
  initial: { count: 0 },
  timeoutMs: 600_000,
  react({ count }, { data }, ctx) {
    ctx.send(Add, { tally: 'first', amount: count + 1 });
    ctx.send(Add, { tally: 'second', amount: count + 1, ...data.relay });
    return { count: count + 1 };
  },
});

let running;
export function runsIn(started) {
  running = started;
}

/** What the worker's own interface says is stored. */
async function look({ stream }, { tenant }) {
  const log = running.events({ tenant });
  const events = [];
  for await (const event of log.readAll()) events.push(event);
  const subscriptions = await running.subscriptions().list();
  return { events, subscriptions, snapshot: stream && (await log.snapshot(stream)) };
}

export default behest.defineService({
  identity: { domain: 'test', context: 'upgrade' },
  ...(withTenants && { authenticate: (bearer) => ({ id: bearer }), tenant: () => 'Åland & Co' }),
  handlers: [
    handle(Work, { ...steps, run }),
    handle(defineCommand('write', { input }), { ...steps, run, transactional: true }),
    handle(defineCommand('look', { input }), { run: look }),
    adding,
  ],
  subscriptions: [rows, relay, noting('noted'), noting('paused')],
});
