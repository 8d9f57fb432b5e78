import { Locks } from '../async/locks.js';
import type { Subscription } from '../definition/subscription.js';
import type { Commit, Committed, EventStore, OutboxEntry } from '../event-store/port.js';
import type { Attempt } from '../pipeline/attempt/attempt.js';
import type { DurableHandlers } from '../pipeline/attempt/durable-handlers.js';
import type { FollowUp, PendingChange } from '../pipeline/effects.js';
import type { Job } from '../pipeline/job.js';
import type { Envelope } from '../protocol/envelope.js';
import { refusal } from '../protocol/rejection.js';
import type { WorkerSettings } from '../settings/worker.js';
import { ConflictBackoff } from './aggregates/conflicts.js';
import { type DecisionParts, decide } from './aggregates/decision.js';
import { Instances } from './aggregates/instances.js';
import { observeCommit } from './observe.js';
import { seal } from './outbox/seal.js';
import { withTrace } from './stored-trace.js';
import { ConsistencyWaits } from './subscriptions/consistency.js';
import { runInTransaction } from './transactional.js';

/** A projection cannot run on a store without SQL, and is left out there. */
export function runsOn(store: EventStore, { work }: Subscription): boolean {
  return store.hasSql || work.kind !== 'projection';
}

/** Runs and commits durable handlers on an event store. */
export class StoreDurableHandlers implements DurableHandlers {
  readonly instances: Instances;
  readonly #parts: DecisionParts;
  readonly #settings: WorkerSettings;
  readonly #subscriptions: ReadonlyMap<string, Subscription>;
  readonly #consistency: ConsistencyWaits;

  constructor(store: EventStore, subscriptions: ReadonlyMap<string, Subscription>, settings: WorkerSettings) {
    this.instances = new Instances(store, settings);
    this.#consistency = new ConsistencyWaits(store, settings);
    this.#parts = {
      store,
      instances: this.instances,
      locks: new Locks(),
      conflicts: new ConflictBackoff(settings.log),
      consistency: this.#consistency,
    };
    this.#settings = settings;
    this.#subscriptions = subscriptions;
  }

  checkDispatchOptions({ command, handler }: Job): void {
    const { consistency, returning } = command.meta_data;
    const named = Array.isArray(consistency) && consistency.every((name) => this.#subscriptions.has(name));
    if (!named && (consistency ?? 'eventual') !== 'eventual' && consistency !== 'strong') {
      throw refusal(
        'InvalidField',
        "must be eventual, strong or a list of the service's subscriptions",
        'meta_data.consistency',
      );
    }
    if (!handler.decider || returning === undefined || returning === null) return;
    const allowed = new Set<unknown>(['result', 'nothing', ...(handler.decider.spec.returning ?? [])]);
    if (!allowed.has(returning))
      throw refusal('InvalidField', `must be one of ${[...allowed].join(', ')}`, 'meta_data.returning');
  }

  run(attempt: Attempt, input: unknown): unknown {
    const { decider } = attempt.job.handler;
    // Middleware may call `next` again.
    attempt.change?.abandon();
    attempt.change = undefined;
    return decider ? decide(this.#parts, attempt, decider, input) : runInTransaction(this.#parts.store, attempt, input);
  }

  commit(
    commit: Commit,
    change: PendingChange | undefined,
    keep: boolean,
    followUps: readonly FollowUp[],
  ): Promise<Committed> {
    const store = (whole: Commit): Promise<Committed> =>
      observeCommit(this.#settings, () => (change ? change.commit(whole, keep) : this.#parts.store.commit(whole)));
    if (followUps.length === 0) return store(commit);
    const entries = followUps.map((followUp) => this.#outboxEntryOf(followUp));
    return Promise.all(entries).then((outbox) => store({ ...commit, outbox }));
  }

  async caughtUp(
    command: Envelope,
    { tenant, position }: { tenant: string; position: number },
    except: string | undefined,
  ): Promise<boolean> {
    if (except !== undefined) await this.#consistency.expectStored(command, tenant, position);
    const { consistency } = command.meta_data;
    if (consistency !== 'strong' && !Array.isArray(consistency)) return true;
    const names = [...this.#subscriptions.values()]
      .filter(({ name, work }) =>
        consistency === 'strong' ? work.spec.consistency === 'strong' : consistency.includes(name),
      )
      .filter((subscription) => subscription.name !== except && runsOn(this.#parts.store, subscription))
      .map((subscription) => subscription.name);
    return names.length === 0 || this.#consistency.reached(names, command, tenant, position);
  }

  close(): void {
    this.#consistency.close();
  }

  async #outboxEntryOf({ topic, key, value, hasBearer }: FollowUp): Promise<OutboxEntry> {
    return {
      topic,
      key: await key,
      value: hasBearer ? seal(withTrace(value), this.#settings.followUpSecret) : withTrace(value),
    };
  }
}
