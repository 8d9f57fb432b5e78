import { endsWithin, MAX_TIMER_MS } from '../async/time.js';
import { brokerFor } from '../broker/open.js';
import type { Command, CommandTypes } from '../definition/command.js';
import { overDefaults } from '../definition/defaults.js';
import type { Delayed, DispatchOptions, Reply } from '../definition/dispatch.js';
import { type Facade, type FacadeDefaults, facadeOf } from '../definition/facade.js';
import type { Query, QueryOptions, QueryReply, QueryTypes } from '../definition/query.js';
import type { Returned, Returning } from '../definition/returned.js';
import type { Service } from '../definition/service.js';
import type { HttpHandler, Listener } from '../http/listener.js';
import { Routes } from '../http/routes.js';
import type { KeptClaims } from '../ledger/kept-claims.js';
import { Parking } from '../parking/parking.js';
import { Signatures } from '../parking/signatures.js';
import { Credential } from '../pipeline/credential.js';
import { DeadLetters } from '../pipeline/dead-letters.js';
import type { Environment } from '../pipeline/environment.js';
import { type Counts, Observer } from '../pipeline/observer.js';
import { Pipeline } from '../pipeline/pipeline.js';
import type { WorkerOptions } from '../settings/worker.js';
import type { EventLog } from '../sourcing/event-log.js';
import type { SubscriptionControls } from '../sourcing/subscriptions/controls.js';
import { checkedClaims } from '../wiring/checked-claims.js';
import { avroFor } from '../wiring/open-avro.js';
import { ledgerFor, settingsFor } from '../wiring/open-ledger.js';
import { eventStoreFor } from '../wiring/open-store.js';
import { keepCancellations, withCancelling } from './cancelling.js';
import { faultsOf } from './faults.js';
import { InProcessDispatcher } from './in-process.js';
import { Intake } from './intake.js';
import { TopicReplyInbox } from './reply-inbox.js';
import { Schedules } from './schedules.js';
import { ServiceHooks } from './service-hooks.js';
import type { Sourcing } from './sourcing.js';
import { watchRedis } from './watch-redis.js';

/** What `worker.status()` returns. */
export interface WorkerStatus {
  /**
   * False only when restarting the worker would help. An outage of a server never makes it false. Use it for a liveness
   * probe.
   */
  readonly healthy: boolean;
  /**
   * True when the worker can do all of its work. Data that Redis has lost is listed in `problems` but leaves the worker
   * ready, because no other worker would do better.
   */
  readonly ready: boolean;
  /** What is wrong, in words for people: for example a server that is out of reach, or a partition that has stopped. */
  readonly problems: readonly string[];
  /** The requests that an operator has paused. A pause does not affect `ready`. */
  readonly pauses: readonly {
    /** The request name whose commands wait. */
    readonly request: string;
    /** When the pause began, in epoch milliseconds. */
    readonly since: number;
    /** The reason that the operator gave, if any. */
    readonly reason?: string;
  }[];
  /**
   * The requests whose handlers have thrown `unavailable` or tripped their breakers. An outage does not affect `ready`.
   */
  readonly outages: readonly {
    /** The request name whose commands wait. */
    readonly request: string;
    /** When the outage began, in epoch milliseconds. */
    readonly since: number;
    /** What the handler threw, as text. */
    readonly cause: string;
  }[];
  /** How many records the worker has read from Kafka and not yet finished. */
  readonly held: number;
  /** Totals since this worker started. */
  readonly counts: Readonly<Counts>;
}

/** A running member of a service's consumer group. `startWorker` makes one. */
export interface Worker {
  /**
   * Runs a command in this process, unless `delayMs` or `runAt` names a time in the future. Such a command is put on
   * the service's topic, and its reply has the status 202 and an undefined `result`.
   */
  dispatch<Types extends CommandTypes, Asked extends Returning = Returning>(
    command: Command<Types> | string,
    input: NoInfer<Types>['sent'],
    options: DispatchOptions<NoInfer<Types>, Asked> & Delayed,
  ): Promise<Reply<Returned<Types['result'], NoInfer<Asked>> | undefined>>;
  /**
   * Runs a command in this process, without Kafka, and resolves with its reply, also when that is a refusal. Ids,
   * unique values and retries work as usual. Dispatches with the same key keep their order among themselves, but not
   * with commands from Kafka.
   *
   * The command leaves no dead letter, and is not run again if the process dies. If a limit, a pause or an outage would
   * hold it for over a second, the reply is a 429 or 503 with `retryAfterMs`. Rejects with `DispatchTimeout` after
   * `timeoutMs`, while the command runs on.
   */
  dispatch<Types extends CommandTypes, Asked extends Returning = Returning>(
    command: Command<Types> | string,
    input: NoInfer<Types>['sent'],
    options?: DispatchOptions<NoInfer<Types>, Asked>,
  ): Promise<Reply<Returned<Types['result'], NoInfer<Asked>>>>;
  /** Validates the filters and runs one of the service's queries. Resolves with its result or its errors. */
  query<Types extends QueryTypes>(
    query: Query<Types>,
    filters: NoInfer<Types>['sent'],
    options?: QueryOptions<NoInfer<Types>>,
  ): Promise<QueryReply<Types['result']>>;
  /**
   * Turns an object of commands and queries into an object of methods that call `dispatch` and `query`. `defaults`
   * apply to the commands only.
   */
  facade<Parts extends Record<string, Command | Query>, Usual extends Returning = Returning>(
    parts: Parts,
    defaults?: FacadeDefaults<Usual>,
  ): Facade<Parts, unknown, NoInfer<Usual>>;
  /** Looks up, releases and imports the service's unique values, outside any command. */
  readonly claims: KeptClaims;
  /**
   * Opens the service's event store, to read or append events outside any command. Throws in a service that does not
   * use PostgreSQL.
   */
  events(options?: {
    /** Whose events to open. It is required in a service with tenants. */
    readonly tenant?: string;
  }): EventLog;
  /**
   * Returns the controls that list, pause and reset subscriptions. Throws in a service that does not use PostgreSQL.
   */
  subscriptions(): SubscriptionControls;
  /** Returns the worker's health as it knows it now, without asking any server. */
  status(): WorkerStatus;
  /** @internal What the test kit waits for. */
  readonly waits: { readonly parking: Parking; readonly schedules: Schedules; readonly intake: Intake };
  /**
   * Resolves with the text that `/metrics` serves, in Prometheus's format. Rejects if metrics are off, as they are
   * unless the worker has a `port` or `metrics: true`.
   */
  metrics(): Promise<string>;
  /**
   * Serves the command and query routes in an HTTP server of your own, whether or not the service has `http: true`. Any
   * other path gets 404, including the probes and `/metrics`. You can pass it around without binding.
   */
  readonly fetch: (request: Request) => Promise<Response>;
  /** The address of the worker's listener, such as `http://127.0.0.1:8080`. Undefined without the option `port`. */
  readonly url: string | undefined;
  /**
   * Stops the worker gracefully. Call it on SIGTERM, because the worker listens for no signal itself.
   *
   * The worker starts no new command, hands its partitions over, and gives running commands `stopTimeoutMs` to finish.
   * Those that still run then are aborted, and another worker runs them again. A worker with a listener first goes on
   * serving requests for `stopDelayMs`.
   *
   * The service's `onStop` is called last. If that throws, this rejects after everything else has closed.
   */
  stop(): Promise<void>;
}

/**
 * Starts a worker for a service in this process. It creates the service's topics if they are missing, calls `onStart`,
 * joins the consumer group and begins to run commands.
 *
 * Rejects if a setting is wrong or a server is out of reach. Once it has started, the worker waits out any outage.
 *
 * @example
 * ```ts
 * const worker = await startWorker(service, { concurrency: 32 });
 * process.once('SIGTERM', () => worker.stop());
 * ```
 */
export function startWorker(service: Service, options: WorkerOptions = {}): Promise<Worker> {
  return startWorkerUnless(new AbortController().signal, service, options);
}

/**
 * @internal Rejects with the reason of `cancelled` if that aborts before the service's `onStart` has ended. Later the
 * start is not cut short, because commands may be running before it ends.
 */
export async function startWorkerUnless(
  cancelled: AbortSignal,
  declared: Service,
  options: WorkerOptions = {},
): Promise<Worker> {
  const settings = settingsFor(declared, options);
  const service = withCancelling(declared, () => env);
  const { log, namespace, topics } = settings;
  const broker = await brokerFor(options.backend, settings, namespace);
  const store = await eventStoreFor(service, options.backend, settings);
  const ledger = await ledgerFor(service, options.backend, settings, store);
  const observer = new Observer(service, settings);
  const { meter, counts } = observer;
  const avro = avroFor(service, settings);
  const deadLetters = new DeadLetters(broker, settings, observer);
  const credential = new Credential(settings);
  const parking = new Parking(broker, ledger, settings, service.handlers);
  const signatures = new Signatures(parking.notes, settings);
  const replyInbox = new TopicReplyInbox(broker, settings);
  const env: Environment = {
    service,
    settings,
    ledger,
    broker,
    parking,
    signatures,
    avro,
    deadLetters,
    observer,
    credential,
    replyInbox,
  };
  keepCancellations(env);
  const schedules = new Schedules(env);
  const pipeline = new Pipeline(env);
  const intake = new Intake(pipeline);
  const inProcess = new InProcessDispatcher(pipeline);
  const sourcing =
    store && service.sourced && new (await import('./sourcing.js')).Sourcing(pipeline, service.sourced, store);
  const sourced = (): Sourcing => {
    if (sourcing) return sourcing;
    throw new TypeError(
      'this service declares no aggregates, events, subscriptions or queries, so it has no event store',
    );
  };
  ledger.onSessionLost(() => {
    log.warn('session lost: the worker was taken for dead, so its running commands are aborted and will be run again');
    if (meter) meter.sessionsLost++;
    intake.rewind();
  });

  let started = false;
  let stopped: Promise<void> | undefined;
  const faults = (): string[] => faultsOf(env, sourcing);
  const problems = (): string[] => {
    if (stopped) return ['the worker is stopping'];
    if (!started) return ['the worker is starting'];
    return [
      ...(ledger.store.problems ?? []),
      ...intake.problems,
      ...pipeline.authentication.problems,
      ...avro.problems,
      ...(sourcing?.background.problems ?? []),
      ...faults(),
    ];
  };
  const status = (): WorkerStatus => {
    const found = problems();
    const healthy = faults().length === 0;
    return {
      healthy,
      ready: found.length === 0,
      problems: ledger.store.loss ? [...found, ledger.store.loss] : found,
      pauses: parking.gates.pauses,
      outages: parking.gates.outages.map(({ request, since, cause }) => ({ request, since, cause })),
      held: intake.held.count,
      counts: { ...counts },
    };
  };
  const ready = (): boolean => problems().length === 0;
  const metrics = meter && (await import('./metrics.js')).scraper({ env, meter, intake, store, ready });

  const routes = new Routes({
    env,
    replies: pipeline.replies,
    run: (...given) => inProcess.run(...given),
    query: (...given) => sourced().query(...given),
    canQuery: () => (service.sourced?.queries.size ?? 0) > 0 && store?.reachable === true,
  });
  const hooks = new ServiceHooks(service.spec, settings);
  let listener: Listener | undefined;
  const stop = async (): Promise<void> => {
    const limitMs = Math.min(MAX_TIMER_MS, routes.stopDelayMs + settings.stopTimeoutMs);
    const deadline = performance.now() + limitMs;
    const served = routes.drain(listener, () => inProcess.drain());
    // Subscriptions go last, since replies may be waiting for them.
    const drained = Promise.all([intake.drain(), served, schedules.drain()]).then(() => sourcing?.drain());
    if (!(await endsWithin(limitMs, drained))) {
      log.warn({ held: intake.held.count }, 'the stop ran out of time: unfinished commands pass to another worker');
    }
    routes.close();
    parking.close();
    replyInbox.close();
    try {
      await Promise.all([ledger.close(), sourcing?.close()]);
      await intake.leave();
      await broker.close();
      avro.close();
    } finally {
      // The listener closes last, so that probes are answered while the worker stops.
      await hooks.stop(drained, deadline).finally(() => listener?.close());
    }
  };

  try {
    const { port } = settings;
    // First, so that a port in use disturbs no group, and probes are answered during a slow start.
    if (port !== undefined) {
      const health = { faults, problems, obstacles: () => routes.obstacles, metrics };
      const probes = (await import('../http/probes.js')).probes(health);
      const httpHandlers: HttpHandler[] = [probes, (request) => routes.handle(request)];
      listener = await (await import('../http/listener.js')).listen({ ...settings, port }, httpHandlers, log);
    }
    await avro.start();
    await Promise.all([ledger.open(), broker.connect(), store?.connect(settings.migrate)]);
    await Promise.all(topics.map((topic) => broker.ensureTopic(topic, settings.partitions)));
    await broker.ensureTopic(settings.deadLetterTopic, 1);
    await parking.open();
    await watchRedis(ledger.store, broker, settings);
    await hooks.start(cancelled);
    await sourcing?.background.start();
    await schedules.start();
    await intake.start();
  } catch (error) {
    // The first error says why the start failed. One from `onStop` has been logged.
    await stop().catch(() => {});
    throw error;
  }
  started = true;
  routes.open();
  log.info({ group: namespace, topics, url: listener?.url, requests: [...declared.handlers.keys()] }, 'worker started');

  const dispatch = async (command: Command | string, input: unknown, given: DispatchOptions = {}): Promise<Reply> =>
    inProcess.dispatch(command, input, overDefaults(options.dispatchDefaults, given));
  const query = async (asked: Query, filters: unknown, given?: QueryOptions): Promise<QueryReply> =>
    sourced().query(asked, filters, given);
  return {
    dispatch: dispatch as Worker['dispatch'],
    query: query as Worker['query'],
    facade: (parts, defaults) => facadeOf(parts, defaults, { dispatch, query }),
    claims: checkedClaims(ledger.kept, declared, settings.log),
    events: (given) => sourced().events(given?.tenant),
    subscriptions: () => sourced().subscriptions,
    status,
    waits: { parking, schedules, intake },
    metrics:
      metrics ??
      (() => Promise.reject(new TypeError('metrics are off: set the option metrics, or BEHEST_METRICS=true'))),
    fetch: (request) => routes.fetch(request),
    url: listener?.url,
    stop() {
      stopped ??= stop().then(() => log.info('worker stopped'));
      return stopped;
    },
  };
}
