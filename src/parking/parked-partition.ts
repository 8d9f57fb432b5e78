import type { IncomingRecord } from '../broker/port.js';
import type { ParkedIds } from '../ledger/parked-ids.js';
import type { Logger } from '../telemetry/log.js';
import { BlockedKeys, type KeyHost, type KeyInMemory } from './blocked-keys.js';
import { restorePlaces } from './due-places.js';
import type { ParkedEntry, Position } from './entry.js';
import { alarmOf, IndexChange } from './index-layout.js';
import { type LineParts, Lines } from './lines.js';
import type { ParkedIndex } from './parked-index.js';
import { ParkedLog } from './parked-log.js';
import { type ParkedCommand, parkedIdOf } from './record.js';
import { type Amount, type ReturnedCommand, Taken } from './returned.js';
import { PARK_FROM_MS } from './wait.js';

export interface ParkedPartitionParts extends LineParts {
  readonly ids: ParkedIds;
  readonly log: Logger;
}

/** What the parked commands of a partition need of the worker that owns it. */
export interface PartitionOwner {
  /** The offset after all that it has read from the command partition. */
  readonly position: number;
  room(): Amount | undefined;
  hold(bytes: number): void;
  release(bytes: number): void;
  inMemory(key: string): KeyInMemory | undefined;
  /** Sends the commands on their way again, in this order. It must call `finish` for each. */
  submit(commands: readonly ReturnedCommand[]): void;
}

/** One command partition's parked commands, for as long as this worker owns it. */
export class ParkedPartition implements KeyHost {
  readonly log: ParkedLog;
  readonly keys: BlockedKeys;
  readonly lines: Lines;
  readonly taken = new Taken();
  readonly openedAt = performance.now();
  readonly #owner: PartitionOwner;
  readonly #parts: ParkedPartitionParts;
  /** The command partition's end when it was taken over. */
  #end = 0;
  #tie = 0;
  #lastPutAt = -Infinity;
  #confirming: Promise<unknown> | undefined;

  constructor(index: ParkedIndex, owner: PartitionOwner, parts: ParkedPartitionParts) {
    this.#owner = owner;
    this.#parts = parts;
    this.log = new ParkedLog(index, parts.log, parts.clock);
    this.keys = new BlockedKeys(this.log, this);
    this.lines = new Lines(this.log, this, parts);
  }

  /** Whether it has parked anything lately. */
  get isBusy(): boolean {
    return performance.now() - this.#lastPutAt < PARK_FROM_MS;
  }

  /** No command of the partition may start before this has resolved. */
  async open(): Promise<void> {
    const { index } = this.log;
    const cancelled: string[] = [];
    const mark = async (commands: ParkedCommand[]): Promise<void> => {
      const marks = await this.#parts.ids.restore(commands.flatMap((command) => parkedIdOf(index.name, command) ?? []));
      for (const { name } of marks) cancelled.push(alarmOf(name, Math.floor(this.#parts.clock.now())));
    };
    [this.#end] = await Promise.all([index.commandsEnd(), this.log.open(mark)]);
    // Their alarms were lost with the index.
    while (cancelled.length > 0) await index.call({ add: cancelled.splice(0, 1000) });
    await restorePlaces(this.log);
    await this.keys.open();
    const poll = async (): Promise<boolean> => {
      await this.keys.poll();
      return this.keys.hasMoreMarkers && this.room() !== undefined;
    };
    this.lines.run(poll).catch((error: unknown) => this.log.close(error));
  }

  /** Resolves when the command is safe on the parking topic. `key` is set if it holds its record key. */
  async put(
    command: ParkedCommand,
    record: IncomingRecord,
    key: string | null,
    mark: () => Promise<void>,
  ): Promise<void> {
    this.#lastPutAt = performance.now();
    this.lines.added(await this.log.put(command, record, mark));
    if (key !== null) this.keys.added(key);
  }

  /** For the test kit: whether any parked command could come back now. */
  async hasDue(): Promise<boolean> {
    return (await this.lines.hasDue()) || this.keys.isVisiting;
  }

  /** Rejects if another worker has written the index. */
  confirm(): Promise<unknown> {
    this.#confirming ??= new Promise(setImmediate).then(() => {
      this.#confirming = undefined;
      return this.log.read([]);
    });
    return this.#confirming;
  }

  /** For a delayed command that falls due: behind all that has been read, and all that fell due before. */
  nextPosition(): Position {
    const offset = Math.max(0, this.#owner.position - 1, Math.min(this.log.highest, this.#end - 1));
    this.#tie = Math.max(this.#tie + 1, 1000 * Math.floor(this.#parts.clock.now()));
    return { offset, tie: this.#tie };
  }

  /** A command that came back has ended, has a new record, or is put back. Its key's next has not started yet. */
  async finish({ entry, command, alarm, putBack }: ReturnedCommand, key: string | null): Promise<void> {
    try {
      const add = putBack?.alarm === undefined ? [] : [alarmOf(entry.name, putBack.alarm)];
      const resetting = (alarm || add.length > 0) && this.log.index.call({ remove: alarm ? [alarm] : [], add });
      if (putBack) {
        this.taken.unplaced(entry);
        if (key !== null) this.keys.added(key);
        // Until then its spent alarm could bring it back, and it would set one more.
        if (resetting) await resetting;
        this.taken.delete(entry);
        this.lines.added(entry);
      } else {
        await Promise.all([this.log.end(command), resetting]);
        this.#forget(entry);
      }
    } catch (error) {
      this.log.close(error);
    } finally {
      this.#owner.release(entry.bytes);
    }
  }

  room(): Amount | undefined {
    return this.#owner.room();
  }

  inMemory(key: string): KeyInMemory | undefined {
    return this.#owner.inMemory(key);
  }

  /**
   * A new owner reads again from the committed offset, and those records go first. Any that was there at the takeover
   * may be running in the former owner, so a delayed command takes its place behind them all.
   */
  mayReturn({ reason, key, offset }: ParkedEntry): boolean {
    if (reason === 'delayed') return this.#owner.position >= this.#end;
    return key === '' || this.#owner.position >= Math.min(offset + 1, this.#end);
  }

  async bringBack(wanted: readonly ParkedEntry[], alarms?: ReadonlyMap<ParkedEntry, string>): Promise<void> {
    const room = { count: 0, bytes: 0, ...this.room() };
    const entries: ParkedEntry[] = [];
    for (const entry of wanted) {
      if (room.count <= 0 || room.bytes <= 0) break;
      if (this.taken.has(entry.name)) continue;
      room.count--;
      room.bytes -= entry.bytes;
      this.taken.add(entry);
      this.#owner.hold(entry.bytes);
      entries.push(entry);
    }
    const unused = new Set(entries);
    try {
      const loaded = (await this.log.index.load(entries)).filter((found) => found !== undefined);
      this.log.lost.throwIfAborted();
      for (const { entry } of loaded) {
        unused.delete(entry);
        this.taken.placed(entry);
      }
      this.#owner.submit(loaded.map((found) => ({ alarm: alarms?.get(found.entry), ...found })));
      if (unused.size > 0) await this.#dropIfGone([...unused]);
    } finally {
      for (const { bytes } of unused) this.#owner.release(bytes);
    }
  }

  /** Their records have been compacted away: they were sent twice, or ended while Redis had an old index. */
  async #dropIfGone(missing: readonly ParkedEntry[]): Promise<void> {
    const { index } = this.log;
    await this.log.catchUp();
    const now = await this.log.findIndexed(missing.map(({ name }) => name));
    const gone = missing.filter(({ at }, place) => now[place]?.at === at);
    const change = new IndexChange();
    for (const entry of gone) change.end(entry, undefined);
    await index.call({ remove: change.remove, add: change.add });
    for (const entry of missing) this.#forget(entry);
    if (gone.length === 0) return;
    this.#parts.log.warn(
      { topic: index.topic, partition: index.partition, commands: gone.length },
      'the index named commands that the parking topic no longer has: unless Redis was restored from a backup, records were deleted from that topic',
    );
  }

  #forget(entry: ParkedEntry): void {
    this.taken.delete(entry);
    this.lines.ended(entry);
    if (entry.key) this.keys.visit(entry.key, true);
  }
}
