import { Alarm } from '../async/alarm.js';
import { Semaphore } from '../async/semaphore.js';
import { sleep } from '../async/time.js';
import type { RecordedEvent } from '../definition/event.js';
import type { EventHandlerContext, Subscription } from '../definition/subscription.js';
import { type Checkpoint, PAGE_SIZE } from '../event-store/port.js';
import { messageOf, quote } from '../protocol/text.js';
import type { EventAttempt } from './event-attempt.js';
import { decodeEvent, type EventTypes } from './event-coding.js';
import { runInLanes } from './lanes.js';
import type { Leases } from './leases.js';
import type { Halt, Pass, Surroundings } from './pass.js';
import { manage } from './process-managers.js';
import { project } from './projections.js';
import { publish } from './publishers.js';

/** In case a notification is missed. */
const POLL_MS = 1000;
const PAUSE_AFTER_INTERRUPTION_MS = 200;
const TENANTS_AT_ONCE = 16;
/** Pages shrink when they take longer, which bounds what a crash repeats and how long a strong command waits. */
const PAGE_MS = 500;

function consume(pass: Pass): Promise<Halt | undefined> {
  const { work } = pass.subscription;
  if (work.kind === 'projection') return project(pass, work.spec);
  if (work.kind === 'publisher') return publish(pass, work.spec);
  if (work.kind === 'process manager') return manage(pass, work.spec);
  const run = (event: RecordedEvent, attempt: EventAttempt): Promise<unknown> => {
    const dispatch = attempt.dispatch.bind(attempt) as EventHandlerContext['dispatch'];
    return attempt.run(() => work.spec.run(event, attempt.context({ dispatch })));
  };
  return runInLanes(pass, work.spec.lanes ?? 1, (event) => event.stream, run);
}

/** Runs one subscription, for every tenant, whenever this worker has its lease. */
export class Follower {
  readonly alarm = new Alarm();
  readonly #around: Surroundings;
  readonly #subscription: Subscription;
  readonly #types: EventTypes;
  readonly #leases: Leases;
  readonly #halted: AbortSignal;
  readonly #passes = new Map<string, Promise<void>>();
  readonly #room = new Semaphore(TENANTS_AT_ONCE);
  #stopped: readonly Checkpoint[] = [];
  #leaseIsNew = false;
  #pageSize = 16;

  constructor(
    around: Surroundings,
    subscription: Subscription,
    types: EventTypes,
    leases: Leases,
    halted: AbortSignal,
  ) {
    this.#around = around;
    this.#subscription = subscription;
    this.#types = types;
    this.#leases = leases;
    this.#halted = halted;
  }

  get problems(): string[] {
    const whose = (tenant: string): string => (tenant === '' ? '' : ` for the tenant ${quote(tenant)}`);
    return this.#stopped.map(
      ({ name, tenant, error }) => `the subscription ${name} has stopped${whose(tenant)}: ${error}`,
    );
  }

  /** A new holder may be new code, so it tries again where the last one stopped. */
  onLeaseGained(): void {
    this.#leaseIsNew = true;
    this.alarm.ring();
  }

  /** Resolves once it has been halted and its events under way are done. */
  async run(): Promise<void> {
    const { name } = this.#subscription;
    const { subscriptions } = this.#around.store;
    for (; !this.#halted.aborted; await this.alarm.sleep(POLL_MS)) {
      if (!this.#leases.holds(name)) {
        this.#stopped = [];
        continue;
      }
      if (this.#leaseIsNew) await subscriptions.retry(name);
      this.#leaseIsNew = false;
      // The checkpoint of a pass that ends during the read may be read from before its move.
      const busy = new Set(this.#passes.keys());
      const behind = await subscriptions.checkpoints({ name, behind: true });
      this.#stopped = behind.filter((checkpoint) => checkpoint.error !== undefined);
      for (const checkpoint of behind) {
        if (!checkpoint.paused && checkpoint.error === undefined && !busy.has(checkpoint.tenant))
          this.#start(checkpoint);
      }
    }
    await Promise.all(this.#passes.values());
  }

  #start(checkpoint: Checkpoint): void {
    const follow = async (): Promise<void> => {
      await this.#room.acquire();
      const halt = await this.#pass(checkpoint).catch((error: unknown): Halt => ({ error: messageOf(error) }));
      this.#room.release();
      if (halt && 'error' in halt && !this.#halted.aborted) await this.#stop(checkpoint, halt.error).catch(() => {});
      else if (halt) await sleep(PAUSE_AFTER_INTERRUPTION_MS, this.#halted);
      this.#passes.delete(checkpoint.tenant);
      this.alarm.ring();
    };
    this.#passes.set(checkpoint.tenant, follow());
  }

  async #pass(checkpoint: Checkpoint): Promise<Halt | undefined> {
    const [around, subscription, halted, size] = [this.#around, this.#subscription, this.#halted, this.#pageSize];
    const { stream, events: listed } = subscription.work.spec;
    const mayGoOn = (): boolean => !halted.aborted && this.#leases.holds(subscription.name);
    if (!mayGoOn()) return { interrupted: true };
    const page = await around.store.readAll(checkpoint.tenant, checkpoint.position, size);
    let end = Math.max(page.at(-1)?.position ?? 0, page.length < size ? checkpoint.head : 0);
    let unreadable: Halt | undefined;
    const events: RecordedEvent[] = [];
    for (const stored of page) {
      const ignored = this.#types.has(stored.type) && !listed.some(({ type }) => type === stored.type);
      if (ignored || stored.stream !== (stream ?? stored.stream)) continue;
      try {
        events.push(decodeEvent(stored, this.#types));
      } catch (error) {
        unreadable = { error: messageOf(error) };
        end = stored.position - 1;
        break;
      }
    }

    const startedAt = performance.now();
    const halt = await consume({ around, subscription, checkpoint, events, end, halted, mayGoOn });
    if (performance.now() - startedAt > PAGE_MS) this.#pageSize = Math.max(16, size >> 1);
    else if (page.length === size) this.#pageSize = Math.min(PAGE_SIZE, size * 4);
    return halt ?? unreadable;
  }

  async #stop(checkpoint: Checkpoint, error: string): Promise<void> {
    const { name, tenant } = checkpoint;
    await this.#around.store.subscriptions.stop(checkpoint, error);
    this.#around.settings.log.error(
      { subscription: name, tenant: tenant || undefined, cause: error },
      'a subscription has stopped: mend the cause, then deploy again or resume it',
    );
  }
}
