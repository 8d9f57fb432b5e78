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
 * The options of `startTestService`, which include most of a worker's. Two of those have other defaults: `logLevel` is
 * `error`, which shows the cause of a 500, and `stopTimeoutMs` is 500, so that a handler that hangs does not hold up
 * the test.
 */
export interface TestServiceOptions extends Omit<WorkerOptions, (typeof SET_BY_THE_KIT)[number]> {
  /**
   * `memory` needs no server but runs no SQL: projections are left out, and queries and `ctx.tx` fail. `real` uses
   * Redis, and PostgreSQL if the service needs it, under a new namespace and schema. Topics are in memory either way.
   * Default: `memory`.
   */
  readonly stores?: 'memory' | 'real';
  /**
   * The time at which the service's clock stands until `advance` moves it. It cannot be set with real stores. Default:
   * the time of the start.
   */
  readonly now?: Date | number;
  /**
   * How long a dispatch or a wait may take, in milliseconds. Default: 4,000, so that the kit reports the cause before a
   * test runner's usual 5 s are up.
   */
  readonly timeoutMs?: number;
}

/**
 * A service that runs for a test. `startTestService` makes one. You can destructure its functions, and they and its
 * facades go on working after a `reset`.
 */
export interface TestService extends Pick<Worker, 'dispatch' | 'query' | 'facade'> {
  /** The service's worker, for its `claims`, `events()` and `subscriptions()`. `reset` replaces it with a new one. */
  readonly worker: Worker;
  /** Returns the time on the service's clock, in epoch milliseconds. */
  now(): number;
  /**
   * Moves the service's clock forward by `ms` milliseconds. Call `caughtUp` afterwards to wait for what has fallen due.
   *
   * Delays, backoffs, limits, outages, schedules and timers follow this clock, as do the times of events and the expiry
   * of ids, `ttl`s and claims. Time limits and `Date.now()` do not. Throws with real stores, which keep their own time.
   */
  advance(ms: number): void;
  /**
   * Resolves with the first event of this type for which `matches` is true, whether it is stored already or comes
   * later. Without `matches`, any event of the type will do. Rejects if none comes in time, and lists the latest
   * events.
   */
  waitForEvent<Type extends AnyEventType>(
    type: Type,
    matches?: (event: RecordedEvent<Type>) => boolean,
    options?: {
      /** Whose events to look at. It is required in a service with tenants. */
      readonly tenant?: string;
      /** How long to wait, in milliseconds. Default: the test service's `timeoutMs`. */
      readonly timeoutMs?: number;
    },
  ): Promise<RecordedEvent<Type>>;
  /** Resolves with the current state of an aggregate's instance, which is the initial state if it has no events. */
  stateOf<State, Events extends AnyEventType>(
    aggregate: Aggregate<State, Events>,
    id: string,
    options?: {
      /** Whose instance is meant. It is required in a service with tenants. */
      readonly tenant?: string;
    },
  ): Promise<State>;
  /**
   * Waits until the service has nothing left to do: subscriptions have handled every event, and follow-ups and all that
   * is due by the clock have run. It does not wait for a paused subscription.
   *
   * Rejects with the cause if a subscription has stopped, or if a follow-up has no handler or an invalid input.
   */
  caughtUp(options?: {
    /** How long to wait, in milliseconds. Default: the test service's `timeoutMs`. */
    readonly timeoutMs?: number;
  }): Promise<void>;
  /**
   * Stubs the reply that `ctx.request` gets for this command from now on, also after a `reset`. `answer` is the result,
   * or a function of the input that returns the result or throws what `reject` makes. A request to another service that
   * has no stub fails the test.
   */
  givenReply<Types extends CommandTypes>(command: Command<Types>, answer: Answer<NoInfer<Types>>): void;
  /** @internal */
  followUpsOf(commandId: string): readonly SentFollowUp[];
  /**
   * Starts the service again with no ids, unique values, events or projected rows, and with the clock where it first
   * stood.
   */
  reset(): Promise<void>;
  /** Stops the worker, and erases what it has put in real stores. */
  stop(): Promise<void>;
}

const OPTIONS = [
  ...['stores', 'now', 'timeoutMs'],
  ...WORKER_OPTIONS.filter((name) => !SET_BY_THE_KIT.some((taken) => taken === name)),
];

/**
 * Starts a whole service in this process for a test, with its subscriptions and a clock that the test can move. By
 * default it needs no server. Call `stop` when the test ends.
 *
 * @example
 * ```ts
 * const app = await startTestService(service);
 * const reply = await app.dispatch(PlaceOrder, { order_id: 'o1', quantity: 2 });
 * await app.caughtUp();
 * await app.stop();
 * ```
 */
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
