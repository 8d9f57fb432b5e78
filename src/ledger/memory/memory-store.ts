import type { Beat, ClaimCall, LedgerStore, Swap, Swapped } from '../port.js';
import { ExpiringMap } from './expiring-map.js';
import { MemoryClaims } from './memory-claims.js';
import { MemoryClock } from './memory-clock.js';
import { MemorySets } from './memory-sets.js';

interface SessionTable {
  lastBeat: number;
  readonly sessions: Map<string, { deadline: number; readonly timeoutMs: number }>;
}

/** A ledger in this process, shared by every worker that is given it. It mirrors the scripts in ../redis. */
export class MemoryStore implements LedgerStore {
  readonly reachable = true;
  readonly sets = new MemorySets();
  readonly clock: MemoryClock;
  readonly #now: () => number;
  readonly #records: ExpiringMap<string>;
  readonly #tables = new Map<string, SessionTable>();
  readonly #spaces = new Map<string, MemoryClaims>();

  /** Records and values expire by `now`; sessions by the real clock. */
  constructor(now: () => number = () => Date.now()) {
    this.#now = now;
    this.clock = new MemoryClock(now);
    this.#records = new ExpiringMap(now);
  }

  async connect(): Promise<void> {}

  async swap(swaps: readonly Swap[]): Promise<Swapped[]> {
    let fenced = false;
    return swaps.map(({ key, expected, next, lifeMs, settles }) => {
      const current = this.#records.get(key) ?? '';
      if (next === '') return current;
      if (current === next) return true;
      if ((current === expected || (settles && current === '')) && !(settles && fenced)) {
        this.#records.set(key, next, lifeMs);
        return true;
      }
      fenced ||= settles;
      return current;
    });
  }

  async beat({ key, session, timeoutMs, action, retired }: Beat): Promise<string[]> {
    const now = Date.now();
    const table: SessionTable = this.#tables.get(key) ?? { lastBeat: now, sessions: new Map() };
    const { sessions } = table;
    const silence = now - table.lastBeat;
    const usual = Math.min(timeoutMs / 2, 2500);
    table.lastBeat = now;
    this.#tables.set(key, table);
    sessions.delete(retired);
    if (action === 'close') sessions.delete(session);
    else if (action === 'open' || sessions.has(session))
      sessions.set(session, { deadline: now + timeoutMs, timeoutMs });
    for (const [id, lease] of sessions) {
      if (silence > Math.max(lease.timeoutMs / 2, usual)) lease.deadline = now + lease.timeoutMs;
      else if (lease.deadline < now) sessions.delete(id);
    }
    return [...sessions.keys()];
  }

  async claims(calls: readonly ClaimCall[]): Promise<unknown[]> {
    return calls.map((call) => {
      const space = this.#spaces.get(call.space) ?? new MemoryClaims(this.#now);
      this.#spaces.set(call.space, space);
      return space.run(call);
    });
  }

  /** It outlives each of its users, and holds nothing that needs closing. */
  async close(): Promise<void> {}
}
