import { keyDigest, type ParkedEntry, type Position } from './entry.js';
import { KEYED, keyedBy, keyOfMarker, MARKERS, markersOf, readEntry } from './index-layout.js';
import type { ParkedLog } from './parked-log.js';
import type { ReturnHost } from './returned.js';
import { PARK_FROM_MS } from './wait.js';

/** The commands of one key that are in memory. */
export interface KeyInMemory {
  /** How many of them come before `position`. */
  countBefore(position: Position): number;
  /** Keeps those from `position` on from starting. Undefined lets all go. */
  blockFrom(position: Position | undefined): void;
}

export interface KeyHost extends ReturnHost {
  inMemory(key: string): KeyInMemory | undefined;
}

/** Blocks a whole key until Redis has said where its parked commands begin. */
export const UNKNOWN: Position = { offset: -1, tie: 0 };

const MOST_AT_ONCE = 256;
const MARKERS_AT_ONCE = 500;
const MOST_GROWTH = 4;
const PACE_LIFE_MS = 2 * PARK_FROM_MS;

/**
 * Keeps order by key across parking. A key's commands are those in memory and those in the index, in the order of their
 * positions, and one in memory may not pass one that is only in the index. Which keys are blocked is asked of Redis for
 * the keys that are in memory, so a million blocked keys cost a worker nothing.
 */
export class BlockedKeys {
  /** False while no parked command holds a key, which spares asking. */
  any = false;
  readonly #log: ParkedLog;
  readonly #host: KeyHost;
  /** The keys that are blocked in memory, by their digests. */
  readonly #blocked = new Map<string, string>();
  readonly #lastReturn = new Map<string, { readonly count: number; readonly at: number }>();
  /** By digest: whether its marker may be there. An answer for a key that is in here again is out of date. */
  #toVisit = new Map<string, boolean>();
  #visiting = false;
  #additions = 0;
  #lastMarker = '';
  #hadMarkers = true;

  constructor(log: ParkedLog, host: KeyHost) {
    this.#log = log;
    this.#host = host;
  }

  async open(): Promise<void> {
    const [keyed = []] = await this.#log.read([{ ...KEYED, limit: 1 }]);
    this.any = keyed.length > 0;
  }

  /** The key has just come into memory, or its parked commands have changed. */
  ask(key: string): void {
    if (!this.any) return;
    const digest = keyDigest(key);
    this.#blocked.set(digest, key);
    this.#host.inMemory(key)?.blockFrom(UNKNOWN);
    this.visit(digest, false);
  }

  /** One of the key's commands has been parked, or put back. */
  added(key: string): void {
    this.any = true;
    this.#additions++;
    this.ask(key);
  }

  /** One of the key's commands has left memory, so the next that are parked may be wanted. */
  left(key: string): void {
    const digest = this.#blocked.size > 0 ? keyDigest(key) : '';
    if (this.#blocked.has(digest)) this.visit(digest, false);
  }

  visit(digest: string, withMarker: boolean): void {
    this.#toVisit.set(digest, withMarker || this.#toVisit.get(digest) === true);
    if (this.#visiting) return;
    this.#visiting = true;
    setImmediate(() => this.#visitAll().catch((error: unknown) => this.#log.close(error)));
  }

  /** Markers outlive an owner, so they find the keys that nothing in memory would. */
  async poll(): Promise<void> {
    for (const [digest, { at }] of this.#lastReturn)
      if (performance.now() - at > PACE_LIFE_MS) this.#lastReturn.delete(digest);
    if (!this.any && !this.#hadMarkers) return;
    const additions = this.#additions;
    const from = this.#lastMarker || MARKERS.from;
    const [keyed = [], markers = []] = await this.#log.read([
      { ...KEYED, limit: 1 },
      { ...MARKERS, from, limit: MARKERS_AT_ONCE },
    ]);
    if (keyed.length === 0 && additions === this.#additions) this.any = false;
    this.#hadMarkers = markers.length > 0 || this.hasMoreMarkers;
    for (const marker of markers) this.visit(keyOfMarker(marker), true);
    this.#lastMarker = markers.length < MARKERS_AT_ONCE ? '' : (markers.at(-1) as string);
  }

  /** Whether it is finding out which commands may come back. */
  get isVisiting(): boolean {
    return this.#visiting;
  }

  /** Whether `poll` has more markers to get through. */
  get hasMoreMarkers(): boolean {
    return this.#lastMarker !== '';
  }

  async #visitAll(): Promise<void> {
    const { taken } = this.#host;
    while (this.#toVisit.size > 0) {
      const keys = [...this.#toVisit].map(([digest, withMarker]) => {
        const wanted = this.#wantedOf(digest);
        return { digest, withMarker, wanted, limit: taken.ofKey(digest) + wanted };
      });
      this.#toVisit = new Map();
      const marked = keys.filter(({ withMarker }) => withMarker);
      const found = await this.#log.read([
        ...keys.map(({ digest, limit }) => ({ limit, ...keyedBy(digest) })),
        ...marked.map(({ digest }) => ({ limit: 1, ...markersOf(digest) })),
      ]);
      const markers = found.slice(keys.length).values();
      const spent: string[] = [];
      const next = keys.flatMap(({ digest, withMarker, wanted, limit }, place) => {
        const entries = (found[place] ?? []).map(readEntry);
        const marker: readonly string[] = withMarker ? (markers.next().value ?? []) : [];
        if (entries[0]?.reason !== 'key') spent.push(...marker);
        return this.#toVisit.has(digest) ? [] : this.#apply(digest, entries, wanted, entries.length === limit);
      });
      if (spent.length > 0) this.#log.index.call({ remove: spent }).catch(() => {});
      if (next.length > 0) this.#host.bringBack(next).catch((error: unknown) => this.#log.close(error));
    }
    this.#visiting = false;
  }

  /** As many as the key would get through in a second, at its pace since some last came back. */
  #wantedOf(digest: string): number {
    const last = this.#lastReturn.get(digest);
    if (!last) return 1;
    const growth = Math.min(MOST_GROWTH, PARK_FROM_MS / (performance.now() - last.at));
    return Math.min(MOST_AT_ONCE, Math.ceil(growth * last.count));
  }

  /** Tells the key's queue where it is blocked, and gives the entries that should come back now. */
  #apply(digest: string, entries: readonly ParkedEntry[], wanted: number, hasMore: boolean): ParkedEntry[] {
    const { taken } = this.#host;
    const parked = entries.filter(({ name }) => !taken.hasPlace(name));
    const [first] = parked;
    if (!first && hasMore) {
      this.visit(digest, false);
      return [];
    }
    const key = this.#blocked.get(digest);
    const inMemory = key === undefined ? undefined : this.#host.inMemory(key);
    if (!first || !inMemory) this.#blocked.delete(digest);
    inMemory?.blockFrom(first);
    if (first?.reason !== 'key' || taken.has(first.name) || !this.#host.mayReturn(first)) return [];
    if ((inMemory?.countBefore(first) ?? 0) > wanted / 4) return [];
    const end = parked.findIndex((entry) => entry.reason !== 'key' || !this.#host.mayReturn(entry));
    const next = parked.slice(0, Math.min(wanted, end < 0 ? Infinity : end));
    this.#lastReturn.set(digest, { count: next.length, at: performance.now() });
    return next;
  }
}
