import { randomBytes } from 'node:crypto';
import { PARK_FROM_MS, type Room } from '../wait.js';
import { type Group, type Refusal, unawaited } from './group.js';
import {
  afterFailedProbe,
  afterFailure,
  afterPass,
  type Failure,
  type Outage,
  type OutageState,
  outageOf,
  probeAt,
  withOutage,
} from './outage-state.js';
import { Ramp } from './ramp.js';
import type { Change, SharedState } from './shared-state.js';

/** A doubt becomes an outage after this long, or after several times that while some command could still end it. */
const DOUBT_MS = 100;
const MAX_DOUBT_ROUNDS = 10;
const SOON_MS = 50;
/** How long a command that a line was given room for has to come and probe, before another is fetched. */
const INVITATION_MS = 500;
const LINE_POLL_MS = 250;
/** How many commands of one line may be back at once, when nothing holds them. */
export const OPEN_ROOM = 256;

/**
 * One request's outages, as one worker sees them.
 *
 * The first `unavailable` is only a doubt, which this worker keeps to itself. It starts one more command, and if that
 * or any other that started later passes, the first was just a bad command. Otherwise it is an outage, for all workers.
 * Others that were already running and fail meanwhile prove nothing, since a failure is often quicker than a success.
 */
export class OutageGate {
  /** How often a line that could have probed was told to ask again. The test kit waits while this rises. */
  linesPutOff = 0;
  readonly #request: string;
  readonly #group: Group;
  readonly #shared: SharedState<OutageState>;
  readonly #ramp: Ramp;
  #outage: Outage | undefined;
  /** `start` is the latest attempt that has failed. `isAwaited` if an untried command has asked in this round. */
  #doubt: { start: number; isAwaited: boolean; readonly timer: NodeJS.Timeout } | undefined;
  /** Failures on their way to the shared state: those that will begin an outage, and all. */
  #beginning = 0;
  #reporting = 0;
  /** The shared state has a run of failures, which a pass must end. */
  #hasRun = false;
  /** Attempts are numbered as they start. */
  #starts = 0;
  #lastPassed = 0;
  #running = 0;
  /** The number of the attempt that is probing. `claimed` from when the right to probe is asked for until it starts. */
  #probe: number | 'claimed' | undefined;
  #invitedAt = -Infinity;

  constructor(request: string, group: Group, shared: SharedState<OutageState>, concurrency: number) {
    this.#request = request;
    this.#group = group;
    this.#shared = shared;
    this.#ramp = new Ramp(concurrency);
  }

  /** Any command may start. */
  get isOpen(): boolean {
    return !this.#isClosed && !this.#ramp.isRising;
  }

  /** Why a command cannot start now. If there is no reason and the gate is not open, it must still `enter`. */
  refusal(tried: boolean): Refusal | undefined {
    const soon = { ms: SOON_MS * (1 + Math.random()), expectedMs: SOON_MS };
    const outage = this.#outage;
    if (!this.#isClosed) return this.#running < this.#ramp.width ? undefined : soon;
    if (this.#doubt && !tried) this.#doubt.isAwaited = true;
    if (!outage) return this.#beginning > 0 || tried || this.#probe ? soon : undefined;
    const dueInMs = probeAt(outage, tried) - this.#group.store.now();
    if (dueInMs <= 0 && !this.#probe && !this.#isAnothers(outage)) return undefined;
    if (!tried) this.#noteUntried(outage);
    return { ms: PARK_FROM_MS, expectedMs: Math.max(dueInMs, SOON_MS) };
  }

  /** Gives the attempt's number if the command may start, which it then must. During an outage it is the probe. */
  enter(tried: boolean): number | Refusal | Promise<number | Refusal> {
    const refusal = this.refusal(tried);
    if (refusal) return refusal;
    if (this.#outage) return this.#claimProbe(tried);
    if (this.#doubt) this.#probe = this.#starts + 1;
    return this.start();
  }

  /** As `enter`, while the gate is open. */
  start(): number {
    this.#running++;
    return ++this.#starts;
  }

  passed(start: number): void {
    const wasProbe = this.#end(start);
    if (start > this.#lastPassed) this.#lastPassed = start;
    if (this.#doubt && start > this.#doubt.start) this.#dropDoubt();
    if (this.#ramp.isRising) this.#ramp.passed();
    if (wasProbe && this.#isClosed) unawaited(this.#endOutage());
    else if (this.#hasRun || this.#reporting > 0) {
      this.#hasRun = false;
      unawaited(this.#update((state) => afterPass(state, this.#request, false)));
    }
  }

  /** The attempt says nothing of the dependency: it was refused, put off or lost. The next may probe at once. */
  inconclusive(start: number): void {
    if (this.#end(start) && this.#outage) unawaited(this.#asProber((state) => this.#withoutProber(state)));
  }

  /**
   * The attempt waits for another command, which may need the probe or room on the ramp to end. Gives the function to
   * call when it goes on.
   */
  stepAside(start: number): () => void {
    this.inconclusive(start);
    return () => void this.#running++;
  }

  /**
   * `after` is 1 for `unavailable`, the breaker's number for another error, and undefined if there is no breaker.
   * Gives whether the command has met an outage, and so is not to blame.
   */
  async failed(start: number, failure: Failure, after: number | undefined, isCertain: boolean): Promise<boolean> {
    const wasProbe = this.#end(start);
    if (wasProbe && this.#outage) {
      const session = this.#group.session();
      await this.#asProber((state) => afterFailedProbe(state, failure, session));
      return after !== undefined;
    }
    if (after === undefined || (!this.#outage && this.#lastPassed > start)) return false;
    if (failure.tried || this.#outage || !(isCertain || this.#doubt)) return this.#report(failure, after);
    if (wasProbe || this.#beginning > 0 || failure.retryAfterMs > 0) return this.#begin(failure);
    if (this.#doubt) this.#doubt.start = Math.max(this.#doubt.start, start);
    else this.#beginDoubt(start, failure);
    return true;
  }

  roomIn(tried: boolean, returned: number): Room {
    const againMs = LINE_POLL_MS * (0.5 + Math.random());
    if (!this.#isClosed) return { count: Math.max(0, Math.min(2 * this.#ramp.width, OPEN_ROOM) - returned), againMs };
    const refusal = this.refusal(tried);
    if (refusal) return { count: 0, againMs: Math.min(againMs, refusal.expectedMs) };
    // By lot, so that the lines of all partitions and workers take turns.
    if (performance.now() - this.#invitedAt < INVITATION_MS || Math.random() < 0.5) {
      this.linesPutOff++;
      return { count: 0, againMs: SOON_MS };
    }
    this.#invitedAt = performance.now();
    return { count: 1, againMs };
  }

  /** Takes in what the shared state says now. */
  look(): void {
    const state = this.#shared.value;
    const outage = outageOf(state, this.#request);
    if (this.#outage && !outage) this.#ramp.begin();
    if (outage) this.#dropDoubt();
    this.#outage = outage;
    this.#hasRun = state.failed.some(({ request }) => request === this.#request);
  }

  /** Frees the probe of a worker that has died. */
  async checkProber(): Promise<void> {
    const prober = this.#outage?.prober;
    if (!prober || (prober === this.#group.session() ? this.#probe : await this.#group.lives(prober))) return;
    await this.#update((state) => (this.#probe ? state : this.#withoutProber(state, prober)));
  }

  close(): void {
    this.#dropDoubt();
  }

  get #isClosed(): boolean {
    return this.#outage !== undefined || this.#doubt !== undefined || this.#beginning > 0;
  }

  #isAnothers({ prober }: Outage): boolean {
    return prober !== '' && prober !== this.#group.session();
  }

  #withoutProber(state: OutageState, session = this.#group.session()): OutageState {
    return withOutage(state, this.#request, ({ prober }) => (prober === session ? { prober: '' } : {}));
  }

  /** Gives whether the attempt was the probe. */
  #end(start: number): boolean {
    this.#running--;
    if (this.#probe !== start) return false;
    this.#probe = undefined;
    return true;
  }

  async #update(change: Change<OutageState>): Promise<void> {
    await this.#shared.update(change);
    this.look();
  }

  /** No other command of this worker probes until the change is made. */
  async #asProber(change: Change<OutageState>): Promise<void> {
    this.#probe = 'claimed';
    await this.#update(change);
    this.#probe = undefined;
  }

  async #claimProbe(tried: boolean): Promise<number | Refusal> {
    const prober = this.#group.session();
    this.#probe = 'claimed';
    this.#invitedAt = -Infinity;
    await this.#update((state, now) =>
      withOutage(state, this.#request, (outage) =>
        probeAt(outage, tried) <= now && !this.#isAnothers(outage) ? { prober } : {},
      ),
    );
    this.#probe = this.#outage?.prober === prober ? this.#starts + 1 : undefined;
    return this.#probe ? this.start() : this.enter(tried);
  }

  #noteUntried(outage: Outage): void {
    if (outage.untriedWaits) return;
    this.#outage = { ...outage, untriedWaits: true };
    unawaited(this.#update((state) => withOutage(state, this.#request, () => ({ untriedWaits: true }))));
  }

  #beginDoubt(start: number, failure: Failure): void {
    let rounds = 0;
    const endRound = (): void => {
      const mayPass = doubt.isAwaited || (this.#running > 0 && this.#starts > doubt.start);
      doubt.isAwaited = false;
      if (!mayPass || ++rounds >= MAX_DOUBT_ROUNDS) unawaited(this.#begin(failure));
    };
    const doubt = { start, isAwaited: false, timer: setInterval(endRound, DOUBT_MS).unref() };
    this.#doubt = doubt;
  }

  #dropDoubt(): void {
    clearInterval(this.#doubt?.timer);
    this.#doubt = undefined;
  }

  async #begin(failure: Failure): Promise<boolean> {
    this.#dropDoubt();
    this.#beginning++;
    await this.#report(failure, 1);
    this.#beginning--;
    return true;
  }

  async #report(failure: Failure, after: number): Promise<boolean> {
    const id = randomBytes(6).toString('base64url');
    const prober = this.#group.session();
    this.#reporting++;
    await this.#update((state) =>
      // The probe of a doubt may still be running.
      withOutage(afterFailure(state, failure, after, id), this.#request, (outage) =>
        outage.id === id && this.#probe ? { prober } : {},
      ),
    );
    this.#reporting--;
    if (this.#outage?.id === id) {
      const fields = { request: this.#request, cause: failure.cause };
      this.#group.store.log.warn(
        fields,
        'an outage has begun: the commands of this request wait, and one at a time probes',
      );
    }
    return this.#outage !== undefined;
  }

  async #endOutage(): Promise<void> {
    let ended: Outage | undefined;
    await this.#asProber((state) => {
      ended = outageOf(state, this.#request) ?? ended;
      return afterPass(state, this.#request, true);
    });
    if (!ended) return;
    const fields = {
      request: this.#request,
      lasted_ms: this.#group.store.now() - ended.since,
      probes: ended.probes + 1,
    };
    this.#group.store.log.info(fields, 'a probe passed: the commands of this request run again');
  }
}
