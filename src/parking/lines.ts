import { Alarm } from '../async/alarm.js';
import { TIMER_SLACK_MS } from '../async/time.js';
import type { Clock, Span } from '../ledger/sorted-sets.js';
import { lineText, type ParkedEntry } from './entry.js';
import { alarmsUpTo, ENTRIES, entriesOf, entriesUpTo, readAlarm, readEntry } from './index-layout.js';
import type { ParkedLog } from './parked-log.js';
import type { ReturnHost } from './returned.js';
import { type LineGate, PARK_FROM_MS, type Reason, type Room, TRIED } from './wait.js';

export interface LineParts {
  readonly clock: Clock;
  readonly gate: LineGate;
  /** The names of the service's requests, by their digests. */
  readonly requests: ReadonlyMap<string, string>;
  readonly maxWaitMs: number;
}

interface LineState {
  readonly text: string;
  readonly first: Pick<ParkedEntry, 'reason' | 'request' | 'by'>;
  /** When to look at it next: by the clock for a line that waits for times, else by `performance.now()`. */
  lookAt: number;
  /** For replies: none has got through since the last that failed. */
  failing: boolean;
}

const TIMED: ReadonlySet<Reason> = new Set(['delayed', 'retry', 'later', 'request']);
/** These come back with their key, or by an alarm. */
const NOT_BY_LINE: ReadonlySet<Reason> = new Set(['key', 'rival', 'duplicate']);

export const isTimed = (reason: Reason): boolean => TIMED.has(reason);

/** Those that have met the outage themselves have an alarm for it. */
const givesUp = ({ first }: LineState): boolean => first.reason === 'unavailable' && first.by !== TRIED;

/** Others set alarms, as to cancel a command, and the owner finds them within this time. */
const POLL_MS = 500;
/** The same once nothing has come or gone for a while, so that commands which wait for days cost next to no CPU. */
const QUIET_POLL_MS = 2000;
const QUIET_AFTER_MS = 5000;
/** With nothing parked, it only makes sure that it is still the owner. */
const IDLE_POLL_MS = 10_000;
/** How soon it looks again at due commands that wait for earlier records of their partition. */
const HELD_BACK_MS = 100;
const MOST_AT_ONCE = 500;
const MOST_LINES_AT_ONCE = 100;
/** A look reads past all that is taken, so one that could add little to that waits this long for more room. */
const GATHER_MS = 50;

/** Brings a partition's parked commands back: each when its time comes, its gate has room or its alarm rings. */
export class Lines {
  readonly #log: ParkedLog;
  readonly #host: ReturnHost;
  readonly #parts: LineParts;
  /** Those that were looked at last come last. */
  readonly #lines = new Map<string, LineState>();
  readonly #alarm = new Alarm();
  #wakesAt = 0;
  #isEmpty = false;
  #additions = 0;
  #lookedAt = 0;
  #activeAt = 0;
  #wantsRoom = false;
  /** Those who wait for the next look, to learn whether it brings anything back. */
  #asking: ((found: boolean) => void)[] = [];

  constructor(log: ParkedLog, host: ReturnHost, parts: LineParts) {
    this.#log = log;
    this.#host = host;
    this.#parts = parts;
  }

  /** Until the log is closed. `onPoll` is called at each poll while anything is parked, and again soon if it gives true. */
  async run(onPoll: () => Promise<boolean>): Promise<void> {
    const { lost } = this.#log;
    const forget = this.#parts.clock.onJump(() => this.lookNow());
    lost.addEventListener('abort', () => this.#alarm.ring());
    try {
      for await (const first of this.#log.index.lines()) this.added(first);
      for (let pollAt = 0; !lost.aborted; ) {
        this.#wakesAt = 0;
        if (performance.now() + TIMER_SLACK_MS >= pollAt && !this.#isEmpty)
          pollAt = (await onPoll()) ? performance.now() + 2 * TIMER_SLACK_MS : Infinity;
        pollAt = Math.min(pollAt, this.#nextPollAt());
        const ms = Math.min(await this.#bringBackSome(), this.#isEmpty ? Infinity : pollAt - performance.now());
        this.#wakesAt = performance.now() + ms;
        if (ms > 0) await this.#alarm.sleep(ms);
      }
    } finally {
      forget();
    }
  }

  /** The entry is new in the index, or has been put back. */
  added(entry: ParkedEntry): void {
    const wasEmpty = this.#isEmpty;
    this.#isEmpty = false;
    this.#additions++;
    this.#activeAt = performance.now();
    if (NOT_BY_LINE.has(entry.reason)) {
      if (wasEmpty || entry.reason !== 'key') this.#alarm.ring();
      return;
    }
    const text = lineText(entry);
    const line = this.#lines.get(text) ?? { text, first: entry, lookAt: Infinity, failing: true };
    this.#lines.set(text, line);
    if (entry.reason === 'reply') line.failing = true;
    // A gate has just refused it, and has said when to ask again if the line is known.
    const gateAt =
      line.lookAt === Infinity ? performance.now() + (entry.reason === 'reply' ? PARK_FROM_MS : 0) : Infinity;
    line.lookAt = Math.min(line.lookAt, isTimed(entry.reason) ? entry.time : gateAt);
    const nextLookMs = this.#wakesAt ? this.#wakesAt - performance.now() : QUIET_POLL_MS;
    if (wasEmpty || this.#msUntil(line) < nextLookMs) this.#alarm.ring();
  }

  /** The entry has left the index, so there may be room behind it. */
  ended(entry: ParkedEntry): void {
    this.#activeAt = performance.now();
    const line = isTimed(entry.reason) ? undefined : this.#lines.get(lineText(entry));
    if (line) Object.assign(line, { lookAt: 0, failing: false });
    if (line || this.#wantsRoom) this.#alarm.ring();
  }

  lookNow(): void {
    for (const line of this.#lines.values()) line.lookAt = 0;
    this.#alarm.ring();
  }

  /** Looks at every line now, and says whether anything was ready to come back. */
  hasDue(): Promise<boolean> {
    const answer = new Promise<boolean>((resolve) => this.#asking.push(resolve));
    this.#alarm.ring();
    return answer;
  }

  /** All partitions poll at the same moments, so that the process wakes once for them. */
  #nextPollAt(): number {
    const now = performance.now() + TIMER_SLACK_MS;
    const ms = now - this.#activeAt < QUIET_AFTER_MS || this.#wantsRoom ? POLL_MS : QUIET_POLL_MS;
    return ms * (Math.floor(now / ms) + 1);
  }

  #msUntil({ first, lookAt }: LineState, now = this.#parts.clock.now()): number {
    return lookAt - (isTimed(first.reason) ? now : performance.now());
  }

  /** Gives the time until it should be called again. */
  async #bringBackSome(): Promise<number> {
    const { taken } = this.#host;
    const room = Math.min(MOST_AT_ONCE, this.#host.room()?.count ?? 0);
    const gatherMs = room < taken.size / 2 ? this.#lookedAt + GATHER_MS - performance.now() : 0;
    this.#wantsRoom = room === 0 || gatherMs > 0;
    if (this.#wantsRoom) return room === 0 ? PARK_FROM_MS / 10 : gatherMs;
    const asking = this.#asking.splice(0);
    if (asking.length > 0) for (const line of this.#lines.values()) line.lookAt = 0;
    // One reading for the whole look, or a line that was not yet due could be passed by a later time in another.
    const now = this.#parts.clock.now();
    const lines = this.#takeLinesToLookAt(now);
    const share = Math.ceil(room / Math.max(1, lines.filter(({ first }) => !isTimed(first.reason)).length));
    const rooms = await Promise.all(lines.map((line) => this.#roomIn(line)));
    const spans = lines.flatMap((line, place) => this.#spansOf(line, rooms[place], rooms[place] ? share : room, now));
    const additions = this.#additions;
    const [any = [], alarms = [], ...found] = await this.#log.read([
      { limit: 1, ...ENTRIES },
      { limit: room + taken.size, ...alarmsUpTo(now) },
      ...spans,
    ]);
    this.#isEmpty = any.length === 0 && additions === this.#additions;

    const timed: ParkedEntry[] = [];
    const gated: ParkedEntry[][] = [];
    for (const [place, line] of lines.entries()) {
      const [members = [], later = []] = found.splice(0, rooms[place] ? 1 : 2);
      if (members.length + later.length === 0 && line.lookAt === Infinity) this.#lines.delete(line.text);
      const waiting = members.map(readEntry).filter(({ name }) => !taken.has(name));
      if (rooms[place]) gated.push(this.#frontOf(line, waiting, rooms[place], share, now));
      else timed.push(...this.#dueOf(line, waiting, later[0], now));
    }
    const woken = await this.#woken(alarms, room);
    timed.sort((one, other) => one.time - other.time || one.offset - other.offset);
    // No line was read further than `room`, so past that an earlier command may be missing.
    const chosen = inTurns([[...woken.keys()], timed.slice(0, room), ...gated]);
    await this.#host.bringBack(chosen, woken);
    if (timed.length >= room || timed.some(({ name }) => !taken.has(name)))
      for (const line of lines) if (isTimed(line.first.reason)) line.lookAt = 0;
    this.#lookedAt = performance.now();
    for (const answer of asking) answer(chosen.length > 0);

    let ms = this.#isEmpty ? IDLE_POLL_MS : woken.size === room ? 0 : QUIET_POLL_MS;
    for (const line of this.#lines.values()) ms = Math.min(ms, this.#msUntil(line));
    return ms;
  }

  #takeLinesToLookAt(now: number): LineState[] {
    const due = [...this.#lines.values()].filter((line) => this.#msUntil(line, now) <= 0);
    // Delayed commands of one key keep their order only if all timed lines are read together.
    const lines = due.filter(({ first }, place) => isTimed(first.reason) || place < MOST_LINES_AT_ONCE);
    for (const line of lines) {
      line.lookAt = Infinity;
      this.#lines.delete(line.text);
      this.#lines.set(line.text, line);
    }
    return lines;
  }

  /** Undefined for a line that waits for times. */
  async #roomIn({ text, first: { reason, request, by }, failing }: LineState): Promise<Room | undefined> {
    if (isTimed(reason)) return undefined;
    const returned = this.#host.taken.inLine(text);
    const name = this.#parts.requests.get(request);
    if (reason === 'reply' && failing) return { count: returned > 0 ? 0 : 1, againMs: POLL_MS };
    // A command whose handler has gone comes back, to be refused.
    if (name === undefined || (reason !== 'unavailable' && reason !== 'limit' && reason !== 'paused'))
      return { count: Infinity, againMs: POLL_MS };
    return this.#parts.gate.roomIn({ reason, request: name, by }, returned);
  }

  /** What to read of a line: its front or, if it waits for times, those that are due and the first that is not. */
  #spansOf(line: LineState, room: Room | undefined, most: number, now: number): (Span & { limit: number })[] {
    const [taken, all] = [this.#host.taken.inLine(line.text), entriesOf(line.text)];
    if (room) return [{ limit: taken + Math.min(most, Math.max(room.count, givesUp(line) ? 16 : 0)) + 1, ...all }];
    const due = entriesUpTo(line.text, Math.floor(now));
    return [
      { limit: taken + most + 1, ...due },
      { limit: 1, from: due.to, to: all.to },
    ];
  }

  /** Those of a timed line's due entries that may come back. It also notes when to look at the line again. */
  #dueOf(line: LineState, due: readonly ParkedEntry[], next: string | undefined, now: number): ParkedEntry[] {
    const front = due.filter((entry) => this.#host.mayReturn(entry));
    const nextAt = next === undefined ? now + POLL_MS : readEntry(next).time;
    line.lookAt = Math.min(line.lookAt, front.length < due.length ? now + HELD_BACK_MS : nextAt);
    return front;
  }

  /** The same for a line that waits for a gate. */
  #frontOf(line: LineState, waiting: readonly ParkedEntry[], room: Room, share: number, now: number): ParkedEntry[] {
    const givenUpTo = givesUp(line) ? now - this.#parts.maxWaitMs : -Infinity;
    const front = waiting
      .filter(({ time }, place) => place < Math.min(share, room.count) || time <= givenUpTo)
      .filter((entry) => this.#host.mayReturn(entry));
    // There may be no room for all of them, so it looks again at once.
    const soon = front.length > 0 && (room.count > share || front.length > room.count);
    line.lookAt = Math.min(line.lookAt, soon ? 0 : performance.now() + room.againMs);
    return front;
  }

  /** The entries of these alarms, each with its alarm. One whose entry has gone is removed. */
  async #woken(alarms: readonly string[], most: number): Promise<Map<ParkedEntry, string>> {
    const ringing = alarms.filter((alarm) => !this.#host.taken.has(readAlarm(alarm).name)).slice(0, most);
    const woken = new Map<ParkedEntry, string>();
    if (ringing.length === 0) return woken;
    const found = await this.#log.findIndexed(ringing.map((alarm) => readAlarm(alarm).name));
    for (const [place, entry] of found.entries())
      if (entry && this.#host.mayReturn(entry)) woken.set(entry, ringing[place] as string);
    const stale = ringing.filter((_, place) => !found[place]);
    if (stale.length > 0) await this.#log.index.call({ remove: stale });
    return woken;
  }
}

/** One from each list, then the next from each, so that no list's backlog delays another's. */
function inTurns<Item>(lists: readonly (readonly Item[])[]): Item[] {
  const items: Item[] = [];
  for (let place = 0, left = lists; left.length > 0; place++) {
    left = left.filter((list) => place < list.length);
    for (const list of left) items.push(list[place] as Item);
  }
  return items;
}
