import { lineText, type ParkedEntry } from './entry.js';
import type { LoadedCommand } from './parked-index.js';

export interface Amount {
  count: number;
  bytes: number;
}

/** A parked command that is back in memory. It stays on the topic and in the index until it ends. */
export interface ReturnedCommand extends LoadedCommand {
  /** The member of the index that brought it back, if an alarm did. */
  readonly alarm: string | undefined;
  /** Set for a delayed command with a key. It may not start before this has resolved: see due-places.ts. */
  placing?: Promise<void>;
  /** Set if it must wait on as it is, and so needs no new record. It comes back at `alarm` at the latest. */
  putBack?: { readonly alarm?: number };
}

function addTo(counts: Map<string, number>, name: string, step: number): void {
  const count = (counts.get(name) ?? 0) + step;
  if (count > 0) counts.set(name, count);
  else counts.delete(name);
}

/**
 * The entries that an owner has taken from its index. Only its memory knows, so a lost worker leaves nothing to undo.
 * A read of the index asks for this many more members, and passes over them.
 */
export class Taken {
  /** By name: whether its job has its place in its key's queue yet. */
  readonly #entries = new Map<string, boolean>();
  readonly #byLine = new Map<string, number>();
  readonly #byKey = new Map<string, number>();

  get size(): number {
    return this.#entries.size;
  }

  has(name: string): boolean {
    return this.#entries.has(name);
  }

  hasPlace(name: string): boolean {
    return this.#entries.get(name) === true;
  }

  inLine(line: string): number {
    return this.#byLine.get(line) ?? 0;
  }

  ofKey(key: string): number {
    return this.#byKey.get(key) ?? 0;
  }

  add(entry: ParkedEntry): void {
    this.#entries.set(entry.name, false);
    this.#count(entry, 1);
  }

  placed(entry: ParkedEntry): void {
    this.#entries.set(entry.name, true);
  }

  /** Its job has left its key's queue, but the entry must not come back yet. */
  unplaced(entry: ParkedEntry): void {
    this.#entries.set(entry.name, false);
  }

  delete(entry: ParkedEntry): void {
    if (this.#entries.delete(entry.name)) this.#count(entry, -1);
  }

  #count(entry: ParkedEntry, step: number): void {
    addTo(this.#byLine, lineText(entry), step);
    if (entry.key) addTo(this.#byKey, entry.key, step);
  }
}

/** Where the commands that come back go. */
export interface ReturnHost {
  readonly taken: Taken;
  /** How much more may be in memory. Undefined if nothing. */
  room(): Amount | undefined;
  /** Whether every earlier record of the command partition is in memory, or finished. */
  mayReturn(entry: ParkedEntry): boolean;
  /** Takes as many of the entries as there is room for, from the first. Resolves when they are on their way. */
  bringBack(entries: readonly ParkedEntry[], alarms?: ReadonlyMap<ParkedEntry, string>): Promise<void>;
}
