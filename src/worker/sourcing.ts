import { CallOrder } from '../async/call-order.js';
import { sharedAbortController } from '../async/time.js';
import type { Principal } from '../definition/context.js';
import type { Query, QueryOptions, QueryReply } from '../definition/query.js';
import type { SourcedParts } from '../definition/sourced-parts.js';
import type { EventStore } from '../event-store/port.js';
import type { Pipeline } from '../pipeline/pipeline.js';
import { BackgroundWork } from '../sourcing/background.js';
import type { SubscriptionDependencies } from '../sourcing/dependencies.js';
import { type EventLog, eventLog } from '../sourcing/event-log.js';
import { runQuery } from '../sourcing/queries.js';
import { StoreDurableHandlers } from '../sourcing/store-durable-handlers.js';
import { type SubscriptionControls, subscriptionControls } from '../sourcing/subscriptions/controls.js';
import { tenantIn } from '../sourcing/tenant.js';
import { InProcessDispatcher } from './in-process.js';
import { RemoteDispatcher } from './remote.js';

/** The part of a worker that uses PostgreSQL. A service without any never loads this. */
export class Sourcing {
  readonly subscriptions: SubscriptionControls;
  readonly background: BackgroundWork;
  readonly #dependencies: SubscriptionDependencies;
  readonly #durable: StoreDurableHandlers;
  readonly #inProcess: InProcessDispatcher;
  readonly #remote: RemoteDispatcher;
  readonly #order = new CallOrder();
  readonly #stopped = sharedAbortController();
  readonly #queries = new Set<Promise<QueryReply>>();
  /** False once nothing waits for queries any more, since the service may then close what they use. */
  #takesQueries = true;

  constructor(pipeline: Pipeline, parts: SourcedParts, store: EventStore) {
    const { env } = pipeline;
    const { service, settings, broker, ledger } = env;
    this.#durable = pipeline.durable = new StoreDurableHandlers(store, parts.subscriptions, settings);
    this.#inProcess = new InProcessDispatcher(pipeline);
    this.#remote = new RemoteDispatcher(env);
    const dispatch: SubscriptionDependencies['dispatch'] = (command, input, options, origin) => {
      const send = (bearer: string) => this.#inProcess.dispatch(command, input, { ...options, bearer }, origin);
      if (options.to || options.topic) return this.#remote.request(command, input, options);
      return this.#order.run(options.bearer ?? env.credential.get(this.#stopped.signal), send);
    };
    this.#dependencies = {
      service,
      settings,
      store,
      broker,
      claims: ledger.kept,
      clock: ledger.store.clock,
      meter: env.observer.meter,
      stopped: this.#stopped.signal,
      dispatch,
    };
    this.subscriptions = subscriptionControls(store, service);
    this.background = new BackgroundWork(this.#dependencies, parts, env.deadLetters);
  }

  query(query: Query, filters: unknown, options?: QueryOptions, principal?: Principal): Promise<QueryReply> {
    if (!this.#takesQueries) return Promise.reject(new Error('the worker has stopped, and runs no more queries'));
    const running = runQuery(this.#dependencies, query, filters, options, principal);
    this.#queries.add(running);
    return running.finally(() => this.#queries.delete(running));
  }

  events(tenant: string | undefined): EventLog {
    return eventLog(
      this.#dependencies,
      this.#durable.instances,
      tenantIn(this.#dependencies.service, tenant),
      this.#stopped.signal,
    );
  }

  /** Starts no more events, and resolves when those under way, their commands and all queries are done. */
  async drain(): Promise<void> {
    const drained = this.background.drain();
    // Another service may never answer. The next worker sends the command again, under the same id.
    this.#remote.close();
    await drained;
    await this.#inProcess.drain();
    this.#takesQueries = false;
    await Promise.allSettled(this.#queries);
  }

  async close(): Promise<void> {
    this.#takesQueries = false;
    this.#stopped.abort();
    this.#remote.close();
    void this.#inProcess.drain();
    await this.background.close();
    this.#durable.close();
    await this.#dependencies.store.close();
  }
}
