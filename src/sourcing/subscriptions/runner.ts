import { Alarm } from '../../async/alarm.js';
import { sharedAbortController, sleep } from '../../async/time.js';
import type { RecordedEvent } from '../../definition/event.js';
import type { EventHandlerContext, Subscription } from '../../definition/subscription.js';
import { type Checkpoint, type EventMark, PAGE_SIZE } from '../../event-store/port.js';
import { messageOf, quote } from '../../protocol/text.js';
import type { SubscriptionDependencies } from '../dependencies.js';
import { decodeEvent, type EventTypes } from '../event-coding.js';
import { isLost, warnOfLostEvents } from '../history.js';
import type { Leases } from '../leases.js';
import { observeRead } from '../observe.js';
import { TenantBacklog } from './backlog.js';
import type { EventAttempt } from './event-attempt.js';
import type { EventPage, HaltReason } from './event-page.js';
import { runInLanes } from './lanes.js';
import { runProcessManager } from './process-managers.js';
import { runTimers } from './process-timers.js';
import { project } from './projections.js';
import { publish } from './publishers.js';
import { TimerTurns } from './timer-turns.js';

/** In case a notification is missed. */
const POLL_MS = 1000;
const PAUSE_AFTER_INTERRUPTION_MS = 200;
const WARN_EVERY_INTERRUPTIONS = 25;
const TENANTS_AT_ONCE = 16;
/** Fewer than `TENANTS_AT_ONCE`, so that timers leave room for events. */
const TENANTS_WITH_TIMERS_AT_ONCE = 8;
/** Pages shrink when they take longer, which bounds what a crash repeats and how long a strong command waits. */
const PAGE_MS = 500;
const TIMERS_IN_A_PAGE = 256;

function consume(page: EventPage): Promise<HaltReason | undefined> {
  const { work } = page.subscription;
  if (work.kind === 'projection') return project(page, work.spec);
  if (work.kind === 'publisher') return publish(page, work.spec);
  if (work.kind === 'process manager') return runProcessManager(page, work.spec);
  const run = (event: RecordedEvent, attempt: EventAttempt): Promise<unknown> => {
    const dispatch = attempt.dispatch.bind(attempt) as EventHandlerContext['dispatch'];
    return attempt.run(() => work.spec.run(event, attempt.context({ dispatch })));
  };
  return runInLanes(page, work.spec.lanes ?? 1, (event) => event.stream, run);
}

interface PageUnderWay {
  readonly from: number;
  readonly halt: AbortController;
  /** Set if it fires timers in place of handling events: when it was last found that it may go on. */
  timersCheckedAt?: number;
  ended?: Promise<void>;
  /** The last event of its page, once that has been read. */
  seen?: EventMark | undefined;
}

/** Runs one subscription, for every tenant, whenever this worker has its lease. */
export class SubscriptionRunner {
  readonly alarm = new Alarm();
  readonly #dependencies: SubscriptionDependencies;
  readonly #subscription: Subscription;
  readonly #types: EventTypes;
  readonly #leases: Leases;
  readonly #halted: AbortSignal;
  readonly #pages = new Map<string, PageUnderWay>();
  /** Undefined unless it is a process manager with `timedOut`. */
  readonly #timers: TimerTurns | undefined;
  /** Undefined while another worker has the lease. */
  #backlog: TenantBacklog | undefined;
  #interruptions = 0;
  #leaseIsNew = false;
  #pageSize = 16;

  constructor(
    dependencies: SubscriptionDependencies,
    subscription: Subscription,
    types: EventTypes,
    leases: Leases,
    halted: AbortSignal,
  ) {
    this.#dependencies = dependencies;
    this.#subscription = subscription;
    this.#types = types;
    this.#leases = leases;
    this.#halted = halted;
    const { work, name } = subscription;
    if (work.kind === 'process manager' && work.spec.timedOut)
      this.#timers = new TimerTurns(dependencies.store.subscriptions, name, dependencies.clock);
  }

  get problems(): string[] {
    const whose = (tenant: string): string => (tenant === '' ? '' : ` for the tenant ${quote(tenant)}`);
    return (this.#backlog?.stopped ?? []).map(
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
    const {
      store: { subscriptions },
      clock,
    } = this.#dependencies;
    const unlisten = clock.onJump(() => this.alarm.ring());
    this.#halted.addEventListener('abort', () => {
      unlisten();
      for (const { halt } of this.#pages.values()) halt.abort();
    });
    for (; !this.#halted.aborted; await this.alarm.sleep(this.#sleepMs)) {
      if (!this.#leases.holds(name)) {
        this.#backlog = undefined;
        continue;
      }
      if (this.#leaseIsNew) await subscriptions.retry(name);
      this.#leaseIsNew = false;
      this.#backlog ??= new TenantBacklog(subscriptions, name, this.#timers !== undefined);
      await this.#startDue(this.#backlog);
    }
    await Promise.all([...this.#pages.values()].map((page) => page.ended));
  }

  get #sleepMs(): number {
    const next = this.#backlog && this.#timers?.next;
    return next === undefined ? POLL_MS : Math.max(1, Math.min(POLL_MS, next - this.#dependencies.clock.now()));
  }

  async #startDue(backlog: TenantBacklog): Promise<void> {
    // The checkpoint of a page that ends during the read may be read from before its move.
    const busy = new Map(this.#pages);
    const mayBeRestored = await backlog.look(busy, TENANTS_AT_ONCE);
    // A projection moves its checkpoint as it goes, and each of its attempts starts by checking it.
    const checksItself = this.#subscription.work.kind === 'projection';
    // A page that retries for ever would not find out by itself about a pause, a reset, a deletion or a restore.
    for (const [tenant, page] of busy) {
      if (!this.#pages.has(tenant)) continue;
      if (page.timersCheckedAt !== undefined) {
        await this.#checkTimers(tenant, page);
        continue;
      }
      const position = backlog.positionOf(tenant);
      const moved = checksItself ? position === undefined : position !== page.from;
      if (moved || (mayBeRestored && (await this.#hasLostEvents(tenant, page)))) page.halt.abort();
    }
    if (this.#timers) await this.#startTimers(this.#timers);
    while (this.#pages.size < TENANTS_AT_ONCE && !backlog.isEmpty) {
      const checkpoint = backlog.take();
      if (!checkpoint) return this.alarm.ring();
      // A page can outlast the lease, and so the backlog that it was taken from.
      if (!this.#pages.has(checkpoint.tenant)) this.#start(checkpoint);
    }
  }

  async #startTimers(timers: TimerTurns): Promise<void> {
    const due = await timers.look(this.#pages.keys());
    const firing = [...this.#pages.values()].filter((page) => page.timersCheckedAt !== undefined).length;
    for (const checkpoint of due.slice(0, TENANTS_WITH_TIMERS_AT_ONCE - firing)) this.#start(checkpoint, 'timers');
  }

  /** The backlog knows nothing of a tenant that has caught up, so it cannot tell whether its timers may go on. */
  async #checkTimers(tenant: string, page: PageUnderWay): Promise<void> {
    if (performance.now() - (page.timersCheckedAt ?? 0) < POLL_MS) return;
    page.timersCheckedAt = performance.now();
    const [found] = await this.#dependencies.store.subscriptions.checkpoints({ name: this.#subscription.name, tenant });
    if (found?.position !== page.from || found.paused) page.halt.abort();
  }

  async #hasLostEvents(tenant: string, { seen }: PageUnderWay): Promise<boolean> {
    return seen !== undefined && isLost(this.#dependencies.store, tenant, seen);
  }

  #start(checkpoint: Checkpoint, turn: 'events' | 'timers' = 'events'): void {
    const page: PageUnderWay = { from: checkpoint.position, halt: sharedAbortController() };
    if (turn === 'timers') page.timersCheckedAt = performance.now();
    this.#timers?.noteTurn(checkpoint.tenant, turn);
    const follow = async (): Promise<void> => {
      const halt = await this.#runPage(checkpoint, page).catch(
        (error: unknown): HaltReason => ({ error: messageOf(error) }),
      );
      // These statements fail only when the store has been closed.
      if (halt && !this.#halted.aborted) await this.#afterHalt(checkpoint, page, halt).catch(() => {});
      else this.#interruptions = 0;
      this.#pages.delete(checkpoint.tenant);
      this.alarm.ring();
    };
    this.#pages.set(checkpoint.tenant, page);
    page.ended = follow();
  }

  async #afterHalt(checkpoint: Checkpoint, page: PageUnderWay, halt: HaltReason): Promise<void> {
    const { log } = this.#dependencies.settings;
    const fields = { subscription: checkpoint.name, tenant: checkpoint.tenant || undefined };
    // An event that is gone must not stop the subscription.
    if (await this.#hasLostEvents(checkpoint.tenant, page))
      warnOfLostEvents(log, fields, 'a subscription goes on from its stored checkpoint');
    else if ('error' in halt) return this.#stop(checkpoint, halt.error);
    else if (++this.#interruptions % WARN_EVERY_INTERRUPTIONS === 0)
      log.warn(fields, 'a subscription keeps being interrupted before its checkpoint moves: it will try again');
    await sleep(PAUSE_AFTER_INTERRUPTION_MS, this.#halted);
  }

  async #runPage(checkpoint: Checkpoint, underWay: PageUnderWay): Promise<HaltReason | undefined> {
    const halted = underWay.halt.signal;
    const [dependencies, subscription, size] = [this.#dependencies, this.#subscription, this.#pageSize];
    const { stream, events: listed } = subscription.work.spec;
    const mayGoOn = (): boolean => !halted.aborted && !this.#halted.aborted && this.#leases.holds(subscription.name);
    if (!mayGoOn()) return { interrupted: true };
    const { work } = subscription;
    if (underWay.timersCheckedAt !== undefined && work.kind === 'process manager') {
      const page = { dependencies, subscription, checkpoint, events: [], end: checkpoint.position, halted, mayGoOn };
      return runTimers(page, work.spec, TIMERS_IN_A_PAGE);
    }
    const storedEvents = await observeRead(dependencies.settings, () =>
      dependencies.store.readAll(checkpoint.tenant, checkpoint.position, size),
    );
    const seen = storedEvents.at(-1);
    underWay.seen = seen;
    let end = seen?.position ?? checkpoint.head;
    let unreadable: HaltReason | undefined;
    const events: RecordedEvent[] = [];
    for (const stored of storedEvents) {
      const ignored = this.#types.has(stored.type) && !listed.some(({ type }) => type === stored.type);
      if (ignored || stored.stream !== (stream ?? stored.stream)) continue;
      try {
        events.push(decodeEvent(stored, this.#types));
      } catch (error) {
        unreadable = { error: `${messageOf(error)} (position ${stored.position})` };
        end = stored.position - 1;
        break;
      }
    }

    const startedAt = performance.now();
    const halt = await consume({
      dependencies,
      subscription,
      checkpoint: { ...checkpoint, seen },
      events,
      end,
      halted,
      mayGoOn,
    });
    if (performance.now() - startedAt > PAGE_MS) this.#pageSize = Math.max(16, size >> 1);
    else if (storedEvents.length === size) this.#pageSize = Math.min(PAGE_SIZE, size * 4);
    return halt ?? unreadable;
  }

  async #stop(checkpoint: Checkpoint, error: string): Promise<void> {
    const { name, tenant } = checkpoint;
    await this.#dependencies.store.subscriptions.stop(checkpoint, error);
    this.#dependencies.settings.log.error(
      { subscription: name, tenant: tenant || undefined, cause: error },
      'a subscription has stopped: mend the cause, then deploy again or resume it',
    );
  }
}
