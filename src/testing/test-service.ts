import type { Aggregate } from '../definition/aggregate.js';
import type { Command, CommandTypes } from '../definition/command.js';
import { overDefaults } from '../definition/defaults.js';
import type { AnyEventType, RecordedEvent } from '../definition/event.js';
import { expect, expectOnly, expectWhole } from '../definition/expect.js';
import { facadeOf } from '../definition/facade.js';
import type { Service } from '../definition/service.js';
import { WORKER_OPTIONS, type WorkerOptions } from '../settings/worker.js';
import type { Worker } from '../worker/worker.js';
import { caughtUp } from './caught-up.js';
import type { SentFollowUp } from './follow-ups.js';
import { type Answer, RequestStubs } from './request-stubs.js';
import { openSandbox, type Sandbox } from './sandbox.js';
import { waitForEvent } from './wait-for-event.js';

const SET_BY_THE_KIT = ['backend', 'brokers', 'namespace', 'migrate'] as const;

/**
 * A worker's options, and these. Two defaults differ: `logLevel` is `error`, which shows the cause of a 500, and
 * `stopTimeoutMs` is 500, so that a handler that hangs does not hold up the test's failure.
 */
export interface TestServiceOptions extends Omit<WorkerOptions, (typeof SET_BY_THE_KIT)[number]> {
  /**
   * `memory`, the default, runs no SQL: projections are left out, and queries and `ctx.tx` fail. `real` uses Redis, and
   * PostgreSQL if the service needs it, under a new namespace and schema. Topics are in memory either way.
   */
  readonly stores?: 'memory' | 'real';
  /** Where the clock stands until `advance` moves it. Only in memory. Default: the time of the start. */
  readonly now?: Date | number;
  /** How long a dispatch or a wait may take. Default 4,000, so that it says why before a runner's 5 s are up. */
  readonly timeoutMs?: number;
}

/** A running service for tests. Its functions need no `this`, and they and its facades outlive a `reset`. */
export interface TestService extends Pick<Worker, 'dispatch' | 'query' | 'facade'> {
  /** For claims, the event store and subscriptions' controls. `reset` replaces it. */
  readonly worker: Worker;
  /** The service's time, in epoch milliseconds. */
  now(): number;
  /**
   * Moves the clock that dates events, ends ids, `ttl`s and claims' `ttlMs`, and ends every wait: delays, backoffs,
   * limits, outages, schedules and timers. `caughtUp` then waits for what has fallen due. Time limits and `Date.now()`
   * do not follow it. Throws on real stores, which keep their own time.
   */
  advance(ms: number): void;
  /** The first event of the type that `matches` (default: any), whether it is stored already or comes in time. */
  waitForEvent<Type extends AnyEventType>(
    type: Type,
    matches?: (event: RecordedEvent<Type>) => boolean,
    options?: { readonly tenant?: string; readonly timeoutMs?: number },
  ): Promise<RecordedEvent<Type>>;
  /** An instance's state now: the initial one if it has no events. */
  stateOf<State, Events extends AnyEventType>(
    aggregate: Aggregate<State, Events>,
    id: string,
    options?: { readonly tenant?: string },
  ): Promise<State>;
  /**
   * Waits until subscriptions have handled every event and follow-ups have run, with all that they lead to and
   * all that is due by the clock. It passes
   * over a paused subscription, and fails at once, with the cause, on one that has stopped. It also fails on a
   * follow-up that nothing handles, or whose input is invalid.
   */
  caughtUp(options?: { readonly timeoutMs?: number }): Promise<void>;
  /**
   * Answers `ctx.request` for this command from now on, also after a `reset`. `answer` is the result, or a function of
   * the input, which may throw what `reject` makes. A request to another service that has no answer fails the test.
   */
  givenReply<Types extends CommandTypes>(command: Command<Types>, answer: Answer<NoInfer<Types>>): void;
  /** @internal */
  followUpsOf(commandId: string): readonly SentFollowUp[];
  /** Starts again with no ids, unique values, events or projected rows, and with the clock where it first stood. */
  reset(): Promise<void>;
  /** Stops the worker, and erases what it put in real stores. */
  stop(): Promise<void>;
}

const OPTIONS = [
  ...['stores', 'now', 'timeoutMs'],
  ...WORKER_OPTIONS.filter((name) => !SET_BY_THE_KIT.some((taken) => taken === name)),
];

/** Starts a whole service, with its subscriptions, in this process. By default it needs no server. */
export async function startTestService(service: Service, options: TestServiceOptions = {}): Promise<TestService> {
  expectOnly('a test service', options, OPTIONS);
  const { stores = 'memory', now: start, timeoutMs = 4000, ...given } = options;
  expect(stores === 'memory' || stores === 'real', 'stores', '"memory" or "real"', stores);
  expectWhole('timeoutMs', timeoutMs, 1);
  const expectOwnClock = (): void => {
    if (stores === 'real') throw new TypeError('real stores keep their own time: the clock can be set only in memory');
  };
  if (start !== undefined) expectOwnClock();
  const origin = Number(start ?? Date.now());
  expect(Number.isSafeInteger(origin) && origin > 0, 'now', 'a Date or epoch milliseconds', start);

  let time = origin;
  const clock = stores === 'memory' ? (): number => time : undefined;
  const dispatchDefaults = overDefaults({ timeoutMs }, given.dispatchDefaults ?? {});
  const stubs = new RequestStubs(service);
  const open = (): Promise<Sandbox> =>
    openSandbox(service, { logLevel: 'error', stopTimeoutMs: 500, ...given, dispatchDefaults }, stubs, clock);
  let sandbox = await open();

  const dispatch: Worker['dispatch'] = (command, input, more) =>
    stubs.watch(sandbox.worker.dispatch(command, input, more));
  const query: Worker['query'] = (asked, filters, more) => sandbox.worker.query(asked, filters, more);
  return {
    get worker(): Worker {
      return sandbox.worker;
    },
    dispatch,
    query,
    facade: (parts, defaults) => facadeOf(parts, defaults, { dispatch, query }),
    now: clock ?? Date.now,
    advance(ms) {
      expectOwnClock();
      expectWhole('the time to advance by', ms, 0, Number.MAX_SAFE_INTEGER);
      time += ms;
      sandbox.clockMoved();
    },
    async waitForEvent(type, matches = () => true, more = {}) {
      const known = service.sourced?.events.has(type?.type) === true;
      expect(known, 'the event type', 'one from defineEvent that the service lists', type?.type ?? type);
      const log = sandbox.worker.events({ tenant: more.tenant });
      return stubs.watch(waitForEvent(log, type.type, matches, more.timeoutMs ?? timeoutMs));
    },
    stateOf: async (aggregate, id, more) => (await sandbox.worker.events(more).state(aggregate, id)).state,
    caughtUp: (more) => stubs.watch(caughtUp(sandbox, more?.timeoutMs ?? timeoutMs)),
    givenReply: (command, answer) => stubs.stub(command, answer),
    followUpsOf: (id) => sandbox.followUps.causedBy(id),
    async reset() {
      await sandbox.close();
      stubs.reset();
      time = origin;
      sandbox = await open();
    },
    stop: () => sandbox.close(),
  };
}
