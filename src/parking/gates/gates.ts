import type { Handler } from '../../definition/handler.js';
import type { Limit } from '../../definition/limit.js';
import { Keys } from '../../ledger/keys.js';
import type { LedgerStore } from '../../ledger/port.js';
import type { Sessions } from '../../ledger/sessions.js';
import type { Logger } from '../../telemetry/log.js';
import { OutageReport } from '../../telemetry/outage.js';
import type { Notes } from '../notes.js';
import { type Line, type LineGate, type Room, TRIED } from '../wait.js';
import { type Group, unawaited } from './group.js';
import { Limits } from './limits.js';
import { OPEN_ROOM, OutageGate } from './outage-gate.js';
import { currentOutages, OUTAGE_STATE, type Outage, type OutageState } from './outage-state.js';
import { type Pause, readPauses } from './pauses.js';
import { SharedState, StateStore } from './shared-state.js';

/** How often a worker looks for the pauses and outages that others have begun or ended. */
const POLL_MS = 650;

/** All that can keep one request's commands from starting. */
export interface RequestGates {
  pause: Pause | undefined;
  readonly outage: OutageGate;
  readonly limit: Limit | undefined;
}

export interface GatesOptions {
  readonly namespace: string;
  /** The worker's own. */
  readonly concurrency: number;
  readonly log: Logger;
}

/** Gives a function that calls `look`, unless its last call is still out. */
function oneAtATime(look: () => Promise<void>): () => void {
  let isOut = false;
  return () => {
    if (isOut) return;
    isOut = true;
    unawaited(look().finally(() => (isOut = false)));
  };
}

/** One worker's view of its service's pauses, outages and limits. */
export class Gates implements LineGate {
  readonly limits: Limits;
  readonly #clock: LedgerStore['clock'];
  readonly #log: Logger;
  readonly #outages: SharedState<OutageState>;
  readonly #requests = new Map<string, RequestGates>();
  readonly #ends: (() => void)[] = [];
  /** False if the next look may be left out. An idle worker leaves out every other, and still knows within a second. */
  #mustLook = true;

  constructor(
    handlers: ReadonlyMap<string, Handler>,
    { store, sessions }: { readonly store: LedgerStore; readonly sessions: Sessions },
    { namespace, concurrency, log }: GatesOptions,
  ) {
    const group: Group = {
      store: new StateStore(store, log),
      keys: new Keys(namespace),
      session: () => sessions.current.id,
      lives: (session) => sessions.lives(`${session}.`),
    };
    this.#clock = store.clock;
    this.#log = log;
    this.#outages = new SharedState(group.store, group.keys.outages, OUTAGE_STATE);
    this.limits = new Limits(group);
    for (const [request, { limit }] of handlers) {
      const outage = new OutageGate(request, group, this.#outages, concurrency);
      this.#requests.set(request, { pause: undefined, outage, limit });
    }
  }

  get pauses(): Pause[] {
    return [...this.#requests.values()].flatMap(({ pause }) => pause ?? []);
  }

  get outages(): Outage[] {
    const outages = currentOutages(this.#outages.value, this.#clock.now());
    return outages.filter(({ request }) => this.#requests.has(request));
  }

  /** `request` must be one of the service's. */
  of(request: string): RequestGates {
    this.#mustLook = true;
    return this.#requests.get(request) as RequestGates;
  }

  /** No command may start before this has resolved. `notes` gives nothing while the worker cannot read any. */
  async open(notes: () => Pick<Notes, 'list'> | undefined): Promise<void> {
    const report = new OutageReport('the pauses on the parking topic', this.#log);
    const lookAtPauses = async (): Promise<void> => {
      const readable = notes();
      if (readable) this.#takePauses(await readPauses(readable));
      report.worked();
    };
    await Promise.all([this.#lookAtOutages(), lookAtPauses()]);
    this.#ends.push(this.#clock.onJump(() => this.limits.onJump()));
    const failed = (error: unknown): void => void (this.#ends.length > 0 && report.failed(error));
    // Neither waits for the other, since the pauses may have to wait for Kafka.
    const looks = [() => this.#lookAtOutages(), () => lookAtPauses().catch(failed)].map(oneAtATime);
    const timer = setInterval(() => {
      if (this.#mustLook) for (const look of looks) look();
      this.#mustLook = !this.#mustLook;
    }, POLL_MS).unref();
    this.#ends.push(() => clearInterval(timer));
  }

  close(): void {
    for (const end of this.#ends.splice(0)) end();
    for (const { outage } of this.#requests.values()) outage.close();
  }

  roomIn({ reason, request, by }: Line, returned: number): Room | Promise<Room> {
    const { pause, outage, limit } = this.of(request);
    if (pause) return { count: 0, againMs: POLL_MS };
    // During an outage, a command of any line may be the one that is left to probe.
    if (!outage.isOpen) {
      const room = outage.roomIn(by === TRIED, returned);
      // Another worker's probe may end the outage at any time.
      if (room.count === 0 || reason !== 'limit' || !limit)
        return { count: room.count, againMs: Math.min(room.againMs, POLL_MS) };
    }
    if (reason === 'limit' && limit) return this.limits.of(limit, by).roomIn(returned);
    return { count: Math.max(0, OPEN_ROOM - returned), againMs: POLL_MS };
  }

  async #lookAtOutages(): Promise<void> {
    this.limits.tick();
    const before = this.#outages.value;
    await this.#outages.refresh();
    for (const { outage } of this.#requests.values()) outage.look();
    if (before.outages.length > 0)
      await Promise.all([...this.#requests.values()].map(({ outage }) => outage.checkProber()));
  }

  #takePauses(pauses: readonly Pause[]): void {
    for (const [request, gates] of this.#requests) {
      const pause = pauses.find((one) => one.request === request);
      if (pause && !gates.pause)
        this.#log.warn({ request, reason: pause.reason }, 'a request is paused: its commands wait');
      if (!pause && gates.pause) this.#log.info({ request }, 'a request was resumed');
      gates.pause = pause;
    }
  }
}
