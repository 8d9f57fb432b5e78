import { Fifo } from '../async/fifo.js';
import type { Position } from '../parking/entry.js';
import { makeRoom } from './crowding.js';
import type { Environment } from './environment.js';
import type { Job, Source } from './job.js';
import { CompletionRate, KeyQueue } from './key-queues.js';
import { type Holding, isStoringOutcome, STATES } from './states.js';

const TICK_MS = 250;
/** A command that has waited for this many ticks is not about to start. */
const STALLED_TICKS = 2;

/** Nothing of its key is ahead of it, in memory or parked. */
function isFirst(job: Job): boolean {
  const entry = job.queueEntry;
  return !entry || (entry.ahead === undefined && (job.starts > 0 || !entry.queue.blocks(job)));
}

const wantsAdmission = (job: Job): boolean => job.state === 'queued' && isFirst(job);
const wantsSlot = (job: Job): boolean => (job.state === 'ready' || job.state === 'resuming') && isFirst(job);

/** What its state says, and more where the key's next command, or any other, must not yet run beside it. */
function holdingOf(job: Job): Holding {
  const { state } = job;
  // Its handler may still be running.
  if (job.lingering) return 'place and slot';
  if (isStoringOutcome(state)) {
    // Until the outcome is stored, a crash would count against it.
    if (job.reservation.history.alone) return 'place and slot';
    // The next command would meet its claims.
    if (job.reservation.hasHold) return 'place';
  }
  return STATES[state].holds;
}

/**
 * Decides when a command is admitted, when it starts, when its key's next may, and when its slot is free.
 *
 * A command is admitted only when it is about to start, because every reservation of a lost worker counts as
 * interrupted. That is when it is first of its key and a slot is free, or a little earlier where commands end quickly,
 * so that a hot key or a busy worker waits for no round trip. If that guess proves wrong it gives the reservation back.
 * So two workers that have the same ids in opposite orders never wait for each other for long.
 */
export class Scheduler {
  readonly #env: Environment;
  readonly #size: number;
  readonly #noteQueued: (jobs: Job[]) => void;
  readonly #sources = new Set<Source>();
  /** All three are first come, first served. An entry whose job has moved on is skipped. */
  readonly #forAdmission = new Fifo<Job>();
  /** Those that were admitted before go first, so that none waits for the whole backlog again. */
  readonly #forReadmission = new Fifo<Job>();
  readonly #forSlot = new Fifo<Job>();
  readonly #rate = new CompletionRate();
  /** Hot keys, whose queues are kept while they are empty so that their rate is. */
  readonly #keptQueues = new Set<KeyQueue<Job>>();
  #freeSlots: number;
  #aboutToStart = 0;
  #alone: Job | undefined;
  /** PostgreSQL seems to be away, since it has not answered a durable command's admission. */
  #durableStalled = false;
  #arrivals = 0;
  #tick = 0;
  #timer: NodeJS.Timeout | undefined;
  #dispatching = false;

  /** `noteQueued` gets the commands that have waited long and that Redis has not heard of. */
  constructor(env: Environment, noteQueued: (jobs: Job[]) => void) {
    this.#env = env;
    this.#size = this.#freeSlots = env.settings.concurrency;
    this.#noteQueued = noteQueued;
  }

  /** Gives a job its place among the others of its key. */
  add(job: Job): void {
    if (job.holdsPlace) return;
    job.holdsPlace = true;
    if (job.offset < 0) job.offset = this.#arrivals++;
    if (job.key !== null) job.queueEntry = this.#queueOf(job.source, job.key).add(job);
    this.#sources.add(job.source);
    this.#timer ??= setInterval(() => this.#onTick(), TICK_MS).unref();
  }

  /** Takes back what a job no longer holds in its new state, and moves on whoever can go now. */
  update(job: Job): void {
    const holding = holdingOf(job);
    const queue = job.queueEntry?.queue;
    job.since = this.#tick;
    if (holding !== 'place and slot') this.#freeSlotsOf(job);
    if (holding === 'nothing') this.#passTurn(job);
    else this.#line(job);
    if (queue && job.state !== 'admitting') this.#admitAhead(queue);
    this.#dispatch();
  }

  leaveKey(job: Job): void {
    this.#passTurn(job);
    job.key = null;
    this.add(job);
  }

  block(queue: KeyQueue<Job>, position: Position | undefined): void {
    queue.blockedFrom = position;
    if (!queue.first) return;
    this.#line(queue.first.item);
    this.#admitAhead(queue);
    this.#dispatch();
  }

  makeRoom(source: Source): void {
    if (!source.parked || !this.#env.ledger.reachable) return;
    const crowded = source.crowded === true && this.#freeSlots > 0 && !this.#durableStalled;
    if (crowded || source.parked.keys.any) makeRoom(source, this.#tick, crowded);
  }

  #queueOf({ keyQueues, parked }: Source, key: string): KeyQueue<Job> {
    const known = keyQueues.get(key);
    if (known) return known;
    const queue = new KeyQueue(keyQueues, key, this.#tick);
    parked?.keys.ask(key);
    return queue;
  }

  #line(job: Job): void {
    const isAdmitting = job.state === 'admitting' && !job.wait && !(this.#durableStalled && job.handler.durable);
    this.#count(job, (isAdmitting && isFirst(job)) || wantsSlot(job));
    if (wantsAdmission(job)) (job.admissions > 0 ? this.#forReadmission : this.#forAdmission).push(job);
    else if (wantsSlot(job)) this.#forSlot.push(job);
  }

  #count(job: Job, aboutToStart: boolean): void {
    this.#aboutToStart += Number(aboutToStart) - Number(job.aboutToStart);
    job.aboutToStart = aboutToStart;
  }

  #freeSlotsOf(job: Job): void {
    this.#freeSlots += job.slots;
    job.slots = 0;
    if (this.#alone === job) this.#alone = undefined;
  }

  #passTurn(job: Job): void {
    if (!job.holdsPlace) return;
    const entry = job.queueEntry;
    job.holdsPlace = false;
    job.queueEntry = undefined;
    this.#count(job, false);
    // A job that was refused or dropped on the way says nothing of how quickly the others will go.
    const hadTurn = entry?.ahead === undefined && job.admissions > 0 && !job.dropped && !job.wait;
    if (hadTurn) this.#rate.count(this.#tick);
    if (!entry) return;
    const { queue } = entry;
    queue.remove(entry);
    if (hadTurn) queue.rate.count(this.#tick);
    if (queue.first && !entry.ahead) this.#line(queue.first.item);
    else if (!queue.first && queue.rate.lookahead(this.#tick) > 0) this.#keptQueues.add(queue);
    else queue.forgetIfEmpty();
  }

  #admitAhead(queue: KeyQueue<Job>): void {
    const lookahead = this.#alone ? 0 : queue.rate.lookahead(this.#tick);
    if (lookahead === 0) return;
    for (let next = queue.nextToAdmit; next && queue.first; next = queue.nextToAdmit) {
      const { state } = next.item;
      const notYetQueued = state === 'decoding' || state === 'routing' || state === 'authenticating';
      if (notYetQueued || queue.blocks(next.item) || next.number - queue.first.number > lookahead) return;
      queue.nextToAdmit = next.behind;
      if (state === 'queued' && !next.item.dropped) next.item.move('due');
    }
  }

  /** A loop, and not recursion: a handler that is synchronous has ended, and passed its turn, when `move` returns. */
  #dispatch(): void {
    if (this.#dispatching) return;
    this.#dispatching = true;
    try {
      while (this.#startNext() || this.#admitNext());
    } finally {
      this.#dispatching = false;
    }
  }

  #startNext(): boolean {
    const job = this.#forSlot.first;
    if (!job) return false;
    const wanted = wantsSlot(job) && !(job.dropped && job.state === 'ready');
    const slots = wanted && job.runsAlone ? this.#size : 1;
    if (wanted && slots > this.#freeSlots) return false;
    this.#forSlot.shift();
    if (!wanted) return true;
    this.#freeSlots -= slots;
    job.slots = slots;
    if (job.runsAlone) this.#clearTheWayFor(job);
    job.move('start');
    return true;
  }

  #admitNext(): boolean {
    const line = this.#forReadmission.first ? this.#forReadmission : this.#forAdmission;
    const job = line.first;
    if (!job) return false;
    const wanted = wantsAdmission(job) && !job.dropped;
    const lookahead = this.#alone ? 0 : this.#rate.lookahead(this.#tick);
    if (wanted && this.#aboutToStart >= this.#freeSlots + lookahead) return false;
    line.shift();
    if (wanted) job.move('due');
    return true;
  }

  /** If the command kills the worker again, no other must be counted as interrupted for it. */
  #clearTheWayFor(alone: Job): void {
    this.#alone = alone;
    for (const job of this.#placeHolders())
      if (job.state === 'ready' && job.starts === 0 && !job.runsAlone) job.move('stalled');
  }

  /** It also forgets the sources that have none. */
  #placeHolders(): Job[] {
    return [...this.#sources].flatMap((source) => {
      const jobs = [...source.jobs].filter((job) => job.holdsPlace);
      if (jobs.length === 0) this.#sources.delete(source);
      return jobs;
    });
  }

  #onTick(): void {
    this.#tick++;
    const stalled = this.#placeHolders().filter((job) => this.#tick - job.since >= STALLED_TICKS);
    // An outage of PostgreSQL must not hold up the commands that do without it.
    this.#durableStalled = stalled.some((job) => job.state === 'admitting' && job.handler.durable);
    for (const job of stalled) {
      if (job.state === 'admitting' && job.handler.durable) this.#count(job, false);
      if (job.state === 'ready' && job.starts === 0 && job !== this.#forSlot.first) job.move('stalled');
    }
    for (const source of this.#sources) this.makeRoom(source);
    this.#noteQueued(stalled.filter((job) => job.state === 'queued' && job.lastSeen === undefined && !job.returned));
    this.#forAdmission.keep(wantsAdmission);
    this.#forReadmission.keep(wantsAdmission);
    this.#forSlot.keep(wantsSlot);
    for (const queue of this.#keptQueues) {
      if (queue.rate.lookahead(this.#tick) > 0) continue;
      queue.forgetIfEmpty();
      this.#keptQueues.delete(queue);
    }
    this.#dispatch();
    if (this.#sources.size > 0 || this.#rate.lookahead(this.#tick) > 0) return;
    clearInterval(this.#timer);
    this.#timer = undefined;
  }
}
