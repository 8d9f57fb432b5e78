import {
  type Context,
  defineCommand,
  defineService,
  handle,
  type Logger,
  reject,
  retryLater,
  unavailable,
} from 'behest';
import { vi } from 'vitest';
import { z } from 'zod';
import { MemoryBroker } from '../../src/broker/memory/memory-broker.js';
import type { Feed, IncomingRecord } from '../../src/broker/port.js';
import { MemoryStore } from '../../src/ledger/memory/memory-store.js';
import { CompletionRate } from '../../src/pipeline/key-queues.js';
import { openClaims } from '../../src/wiring/open-ledger.js';
import { type FaultRates, Host, type HostDependencies } from './host.js';
import { type Parking, watchParking } from './parking-topic.js';
import { Scheduler, sleep } from './scheduler.js';

export const PARTITIONS = 3;
export const ATTEMPTS = 3;
const TIME_LIMIT_MS = 10_000;
const LIMIT_MS = 300_000;
const PARKING_TOPIC = 'test.interleavings.parked';
/** By request. A wait of a second or more is parked. */
const BACKOFF_MS = { work: 20, patient: 2200 };
const PUT_OFF_MS = 1200;

export interface Planned {
  /** The unique values that it claims, with its id as their owner. */
  readonly claims: readonly string[];
  /** How many of its runs throw. */
  readonly throws: number;
  /** How any later run ends. One that hangs ends when its signal is aborted. */
  readonly ending: 'succeeds' | 'rejects' | 'hangs';
  readonly request: keyof typeof BACKOFF_MS;
  /** How long each run takes at least, which keeps its key's next commands waiting. */
  readonly workMs: number;
  /** Its time, counted from the start of the plan. 0 if it is not delayed. */
  readonly runAtMs: number;
  /** With `later` its first run throws `retryLater`. With `dependency` any run during the outage throws `unavailable`. */
  readonly waitsFor: 'nothing' | 'later' | 'dependency';
}

export interface PlannedRecord {
  /** It is taken modulo the number of commands, so that many records are duplicates. */
  readonly command: number;
  readonly partition: number;
  readonly key: string | null;
  /** It is not the command, but its cancellation. */
  readonly cancels: boolean;
  /** The time since the record before. */
  readonly afterMs: number;
}

export interface Plan {
  readonly seed: number;
  readonly commands: readonly Planned[];
  readonly records: readonly PlannedRecord[];
  /** From the start of the plan, the dependency is down for this long. */
  readonly outageMs: number;
  readonly workers: number;
  readonly concurrency: number;
  readonly maxHeldRecords: number;
  /** How many commands are admitted ahead of a turn or a slot. A plan has too few to earn that by its pace. */
  readonly lookahead: number;
  readonly rates: FaultRates;
  /** After this many faults there are no more, so that the run can end. */
  readonly faults: number;
}

export interface Run {
  readonly id: string;
  /** The place in the plan of the record that it came from. */
  readonly record: number;
  readonly attempt: number;
  readonly host: Host;
  /** Places in one order of all starts and ends. */
  readonly start: number;
  /** Counted from the start of the plan. */
  readonly startMs: number;
  end?: number;
  threw?: boolean;
  /** It threw `retryLater` or `unavailable`. */
  waited?: boolean;
}

export interface Answer {
  readonly id: string;
  readonly record: number;
  readonly json: string;
  readonly status: number;
  /** For a success, the place among the runs of the one that gave it. */
  readonly run: number | undefined;
  /** The answer to a cancellation. */
  readonly cancelled: boolean | undefined;
}

/** All that was seen of a run from outside the workers. */
export interface History {
  readonly plan: Plan;
  readonly startedAt: number;
  readonly runs: Run[];
  readonly answers: Answer[];
  /** The records that an offset was committed past before they had a reply or were parked. */
  readonly committedEarly: Set<number>;
  parkings: Parking[];
  /** Who has each value at the end. */
  readonly owners: Map<string, string | undefined>;
  readonly errorsLogged: string[];
  /** Crashes, freezes and stops. */
  troubles: number;
  /** Everything was committed, nothing is parked, and no worker holds a record. */
  drained: boolean;
}

export function idOf({ records, commands }: Plan, record: number): string {
  const { command, cancels } = records[record];
  return `${cancels ? 'cancel-' : ''}${command % commands.length}`;
}

function envelopeOf({ plan, startedAt }: History, record: number): object {
  const { command, cancels } = plan.records[record];
  const place = command % plan.commands.length;
  const { request, runAtMs } = plan.commands[place];
  const address = { id: idOf(plan, record), correlation_id: String(record), reply_to: 'replies' };
  if (cancels) return { ...address, request: 'behest.cancel', data: { id: String(place) } };
  return { ...address, request, meta_data: runAtMs > 0 ? { behest_run_at: startedAt + runAtMs } : {} };
}

function serviceOn(host: Host | undefined, { plan, runs, startedAt }: History, tick: () => number) {
  const planned = (ctx: Context): Planned => plan.commands[Number(ctx.command.id)];
  const handlers = Object.entries(BACKOFF_MS).map(([request, backoffMs]) =>
    handle(defineCommand(request, { input: z.object({}) }), {
      retry: { attempts: ATTEMPTS, backoffMs },
      timeoutMs: TIME_LIMIT_MS,
      unique: (_, ctx) => planned(ctx).claims.map((value) => ({ field: 'name', value, owner: ctx.command.id })),
      async run(_, ctx) {
        if (!host || host.dead) return new Promise(() => {});
        const { id, correlation_id } = ctx.command;
        const startMs = Date.now() - startedAt;
        const run: Run = { id, record: Number(correlation_id), attempt: ctx.attempt, host, start: tick(), startMs };
        const place = runs.push(run) - 1;
        const { throws, ending, workMs, waitsFor } = planned(ctx);
        await host.step();
        if (waitsFor === 'later' ? ctx.attempt === 1 : waitsFor === 'dependency' && startMs < plan.outageMs) {
          Object.assign(run, { waited: true, end: tick() });
          throw waitsFor === 'later' ? retryLater(PUT_OFF_MS) : unavailable('down as planned');
        }
        if (workMs > 0) await sleep(workMs);
        run.threw = runs.filter((other) => other.id === id && other.threw).length < throws;
        if (ending === 'hangs' && !run.threw && !ctx.signal.aborted)
          await new Promise((resolve) => ctx.signal.addEventListener('abort', resolve));
        await host.step();
        run.end = tick();
        if (run.threw) throw new Error('thrown as planned');
        if (ending === 'rejects') throw reject('planned', 'rejected as planned');
        return place;
      },
    }),
  );
  return defineService({ identity: { domain: 'test', context: 'interleavings' }, handlers });
}

/** Runs the plan on the memory adapters. It needs fake timers. */
export async function simulate(plan: Plan): Promise<History> {
  const scheduler = new Scheduler(plan.seed);
  const realRandom = Math.random;
  Math.random = () => scheduler.random();
  const pace = vi.spyOn(CompletionRate.prototype, 'lookahead').mockReturnValue(plan.lookahead);
  try {
    return await play(plan, scheduler);
  } finally {
    Math.random = realRandom;
    pace.mockRestore();
    vi.clearAllTimers();
  }
}

async function play(plan: Plan, scheduler: Scheduler): Promise<History> {
  const history: History = {
    plan,
    startedAt: Date.now(),
    parkings: [],
    runs: [],
    answers: [],
    committedEarly: new Set(),
    owners: new Map(),
    errorsLogged: [],
    troubles: 0,
    drained: false,
  };
  const [broker, store] = [new MemoryBroker(), new MemoryStore()];
  const quiet = (): void => {};
  const error = (fields: unknown, message = ''): void => {
    if (!/^a command failed|^a handler is still running/.test(message))
      history.errorsLogged.push(`${message} ${JSON.stringify(fields)}`);
  };
  const log: Logger = { debug: quiet, info: quiet, warn: quiet, error, child: () => log };
  const { concurrency, maxHeldRecords } = plan;
  const options = { topic: 'commands', deadLetterTopic: 'dead', log, concurrency, maxHeldRecords, stopTimeoutMs: 100 };
  await Promise.all([
    broker.ensureTopic('commands', PARTITIONS),
    broker.ensureTopic('replies', 1),
    broker.ensureTopic('dead', 1),
  ]);
  await broker.ensureCompactedTopic(PARKING_TOPIC, ['commands'], true);
  const parkings = await watchParking(broker, PARKING_TOPIC);

  const feeds: Feed[] = [];
  const limits = { maxHeaders: 0, maxBatchBytes: 0 };
  await broker.tail({ topics: ['replies'], limits, onFeed: (feed) => feeds.push(feed) });
  const readReplies = (): void => void history.answers.push(...feeds[0].take(Infinity, Infinity).map(answerIn));

  const byPartition = Array.from({ length: PARTITIONS }, (_, partition) =>
    [...plan.records.keys()].filter((record) => plan.records[record].partition === partition),
  );
  const committed = byPartition.map(() => 0);
  const hosts: Host[] = [];
  let faultsLeft = plan.faults;
  let ticks = 0;
  const addHost = async (): Promise<void> => {
    await sleep(scheduler.below(scheduler.chance(0.5) ? 20 : 1500));
    const host = new Host(`worker-${hosts.length}`, dependencies);
    hosts.push(host);
    await host.start(
      serviceOn(host, history, () => ticks++),
      options,
    );
  };
  const dependencies: HostDependencies = {
    scheduler,
    broker,
    store,
    strikes(fault) {
      if (faultsLeft === 0 || !scheduler.chance(plan.rates[fault])) return false;
      faultsLeft--;
      if (fault !== 'rebalance' && fault !== 'lostAnswer') history.troubles++;
      return true;
    },
    onGone: () => void addHost(),
    onCommit(partition, offset) {
      readReplies();
      const parked = parkings().filter(({ ended }) => !ended);
      committed[partition] = Math.max(committed[partition], offset);
      for (const record of byPartition[partition].slice(0, offset)) {
        const isSafe = [...history.answers, ...parked].some((other) => other.record === record);
        if (!isSafe) history.committedEarly.add(record);
      }
    },
  };

  for (let count = 0; count < plan.workers; count++) void addHost();
  void (async () => {
    for (const [record, { partition, key, afterMs }] of plan.records.entries()) {
      await (afterMs > 0 ? sleep(afterMs) : scheduler.delay());
      const value = JSON.stringify(envelopeOf(history, record));
      await broker.publish({ topic: 'commands', partition, key, value, headers: [] });
    }
  })();
  const isDrained = (): boolean =>
    byPartition.every((records, partition) => committed[partition] === records.length) &&
    parkings().every(({ ended }) => ended) &&
    hosts.every((host) => host.dead || !host.worker?.status().held);
  history.drained = await scheduler.runUntil(isDrained, LIMIT_MS);
  history.parkings = parkings();
  readReplies();

  // A claim that is left provisional for good would keep this import waiting.
  let audited = false;
  faultsLeft = 0;
  void (async () => {
    const backend = { kind: 'memory', broker, store } as const;
    const { claims } = await openClaims(
      serviceOn(undefined, history, () => 0),
      { backend, log, sessionTimeoutMs: 1000 },
    );
    for (const value of new Set(plan.commands.flatMap((command) => command.claims))) {
      const { taken } = await claims.import([{ field: 'name', value, owner: 'auditor' }]);
      history.owners.set(value, taken.length > 0 ? (await claims.get({ field: 'name', value }))?.owner : undefined);
    }
    audited = true;
  })();
  history.drained &&= await scheduler.runUntil(() => audited, LIMIT_MS);
  return history;
}

function answerIn({ value }: IncomingRecord): Answer {
  const { correlation_id, ...reply } = JSON.parse(String(value));
  return {
    id: reply.causation_id,
    record: Number(correlation_id),
    json: JSON.stringify(reply),
    status: reply.response,
    run: typeof reply.data === 'number' ? reply.data : undefined,
    cancelled: reply.data?.cancelled,
  };
}
