import { randomUUID } from 'node:crypto';
import { Alarm } from '../async/alarm.js';
import { sleep } from '../async/time.js';
import { type IncomingRecord, type OutgoingRecord, type Page, Undeliverable } from '../broker/port.js';
import type { Clock, SetCall } from '../ledger/sorted-sets.js';
import { MIB } from '../settings/limits.js';
import type { Logger } from '../telemetry/log.js';
import { entryNamed, type ParkedEntry } from './entry.js';
import {
  ENTRIES,
  entriesOf,
  IndexChange,
  lossAt,
  NO_PROGRESS,
  type Progress,
  progressIn,
  readEntry,
  versionOf,
} from './index-layout.js';
import { PAST_THE_END, type ParkedIndex } from './parked-index.js';
import {
  commandRecord,
  type Ending,
  endRecord,
  fenceRecord,
  type ParkedCommand,
  readParkingRecord,
  type Writer,
} from './record.js';

/** Another worker has taken the partition over, or Redis or Kafka has lost what this one knew of it. */
export class OwnershipLost extends Error {
  override readonly name = 'OwnershipLost';
}

/** A record of this owner's that it has not yet read back. */
interface Pending {
  readonly ending: Ending;
  /** Runs before a command is indexed, and rejects if its id could not be marked. */
  readonly mark: (() => Promise<void>) | undefined;
  readonly resolve: (entry: ParkedEntry) => void;
  readonly reject: (error: unknown) => void;
  acknowledged: boolean;
}

const PAGE_BYTES = MIB / 2;
/** A new leader shows an acknowledged record only once its followers have caught up. */
const READ_BACK_MS = 10_000;
const LONG_CATCH_UP = 10_000;

/**
 * The owner's side of one command partition's parked commands: it writes them, and keeps their index.
 *
 * Kafka does not fence a worker that was paused, so each owner begins with a fence record, and a command that an earlier
 * owner wrote after it is ignored. An owner learns which side of a fence its own record fell on by reading it back.
 * Only then is it indexed, and only then may its offset be committed. So the index follows from the topic alone.
 */
export class ParkedLog {
  readonly index: ParkedIndex;
  /** Aborts with the reason when it can go on no longer. */
  readonly #lost = new AbortController();
  readonly #log: Logger;
  readonly #clock: Clock;
  readonly #owner = randomUUID();
  readonly #pending = { command: new Map<string, Pending>(), end: new Map<string, Pending>() };
  readonly #written = new Alarm();
  #writer: Writer;
  #progress = NO_PROGRESS;
  #version = '';
  #isOwner = false;
  #unread = 0;
  #reading: Promise<unknown> = Promise.resolve();

  constructor(index: ParkedIndex, log: Logger, clock: Clock) {
    this.index = index;
    this.#clock = clock;
    this.#log = log;
    this.#writer = {
      parkingTopic: index.stores.parkingTopic,
      topic: index.topic,
      partition: index.partition,
      epoch: 0,
    };
  }

  get lost(): AbortSignal {
    return this.#lost.signal;
  }

  get highest(): number {
    return this.#progress.highest;
  }

  /** Takes over, and brings the index up to date. `mark` gets the parked commands whose ids may not say so. */
  async open(mark: (commands: ParkedCommand[]) => Promise<void>): Promise<void> {
    for (let tries = 1; !(await this.#takeOver()); tries++) await sleep(Math.min(1000, 10 * tries), this.lost);
    await this.#markIds(mark);
    this.#readBack().catch((error: unknown) => this.close(error));
  }

  /** Resolves when the command is on the topic and in the index. Rejects with `Undeliverable` if Kafka refuses it. */
  put(command: ParkedCommand, original: IncomingRecord, mark: () => Promise<void>): Promise<ParkedEntry> {
    return this.#write(this.#pending.command, commandRecord(this.#writer, command, original), command, mark);
  }

  /** A tombstone states a fact, so it counts whoever writes it, and is written even after the partition has gone. */
  async end(ending: Ending): Promise<void> {
    const record = endRecord(this.#writer, ending);
    await (this.lost.aborted
      ? this.index.stores.broker.publish(record)
      : this.#write(this.#pending.end, record, ending));
  }

  /** Rejects if Redis no longer has what this owner has written, or if `change` came after another owner's fence. */
  async read(spans: NonNullable<SetCall['read']>, change?: Pick<SetCall, 'add'>): Promise<string[][]> {
    const known = this.#progress;
    const { version, read } = await this.index.call({ read: spans, ...change });
    const { epoch, indexed } = progressIn(version);
    if (epoch !== known.epoch || indexed < known.indexed) throw indexChanged();
    this.lost.throwIfAborted();
    return read;
  }

  /** The entries of these names. It waits for the write under way, since an id is marked before its entry is indexed. */
  async findIndexed(names: readonly string[]): Promise<(ParkedEntry | undefined)[]> {
    await this.#reading;
    const found = await this.read(names.map((name) => ({ limit: 1, ...entriesOf(name) })));
    return found.map(([member]) => (member === undefined ? undefined : readEntry(member)));
  }

  /** Applies all that is on the topic now. */
  async catchUp(): Promise<void> {
    while (!(await this.#applyNextPage()));
  }

  close(reason: unknown): void {
    this.#lost.abort(reason);
    this.#written.ring();
    for (const pending of Object.values(this.#pending)) {
      for (const { reject } of pending.values()) reject(this.lost.reason);
      pending.clear();
    }
  }

  /** False if it met another worker's fence or write, and must try again. */
  async #takeOver(): Promise<boolean> {
    const { topic, partition } = this.index;
    const [{ end, topicId = '' }, { version }] = await Promise.all([
      this.index.page(PAST_THE_END, 0),
      this.index.call({}),
    ]);
    this.lost.throwIfAborted();
    const stored = progressIn(version);
    // Any fence that is before `end` has a lower epoch.
    this.#writer = { ...this.#writer, epoch: end };
    this.#version = version;
    this.#progress = stored;
    this.#isOwner = false;
    try {
      await this.index.stores.broker.publish(fenceRecord(this.#writer, this.#owner));
      if (stored.topicId !== topicId && stored.topicId !== '' && topicId !== '') await this.#forgetFormerTopic(topicId);
      else if (stored.topicId !== topicId || stored.indexed > (await this.index.page(PAST_THE_END, 0)).end)
        await this.#store({ ...NO_PROGRESS, topicId }, { clear: true });
      const records = end - this.#progress.indexed;
      if (records > LONG_CATCH_UP) this.#log.info({ topic, partition, records }, 'indexing the parked commands');
      while (!(await this.#applyNextPage()) && !this.#isOwner);
      return this.#isOwner;
    } catch (error) {
      if (error instanceof OwnershipLost && !this.lost.aborted) return false;
      throw error;
    }
  }

  /** The ids of its commands are still marked as parked, and the time of the loss shows that those marks are void. */
  async #forgetFormerTopic(topicId: string): Promise<void> {
    const { topic, partition, stores } = this.index;
    const [commands] = (await this.index.call({ count: [ENTRIES] })).count;
    await this.#store({ ...NO_PROGRESS, topicId }, { clear: true, add: [lossAt(Math.floor(this.#clock.now()))] });
    if (!commands) return;
    this.#log.error(
      { topic, partition, commands },
      `the topic ${stores.parkingTopic} was deleted, and the commands that were parked there are lost: their senders must send them again`,
    );
  }

  /** A second pass, so that only the commands that are still parked are marked. */
  async #markIds(mark: (commands: ParkedCommand[]) => Promise<void>): Promise<void> {
    while (this.#progress.marked < this.#progress.indexed) {
      const { records, next } = await this.index.page(this.#progress.marked, PAGE_BYTES);
      const commands = records
        .map(readParkingRecord)
        .flatMap((record) => (record?.kind === 'command' && record.topic === this.index.topic ? [record] : []));
      const found = await this.findIndexed(commands.map(({ name }) => name));
      await mark(commands.filter((_, place) => found[place]));
      await this.#store({ ...this.#progress, marked: Math.min(next, this.#progress.indexed) }, {});
    }
  }

  #write(
    waiting: Map<string, Pending>,
    record: OutgoingRecord,
    ending: Ending,
    mark?: Pending['mark'],
  ): Promise<ParkedEntry> {
    return new Promise((resolve, reject) => {
      this.lost.throwIfAborted();
      const key = record.key as string;
      const pending = { ending, mark, resolve, reject, acknowledged: false };
      waiting.set(key, pending);
      this.index.stores.broker.publish(record, mark && this.lost).then(
        () => {
          if (waiting.get(key) !== pending) return;
          pending.acknowledged = true;
          this.#unread++;
          this.#written.ring();
        },
        (error: unknown) => {
          waiting.delete(key);
          // What the index says of a topic that has gone would keep keys blocked.
          if (error instanceof Undeliverable && error.reason === 'missing') this.close(error);
          reject(error);
        },
      );
    });
  }

  async #readBack(): Promise<void> {
    for (let quietSince = performance.now(); !this.lost.aborted; ) {
      const before = this.#progress.indexed;
      const isIdle = this.#unread === 0;
      if (isIdle) await this.#written.sleep(2 ** 31 - 1);
      else await this.#applyNextPage();
      if (isIdle || this.#progress.indexed > before) quietSince = performance.now();
      else if (performance.now() - quietSince < READ_BACK_MS) await sleep(20);
      else throw new OwnershipLost('Kafka has lost records that it had acknowledged');
    }
  }

  /** One at a time. True if it has reached the end. */
  #applyNextPage(): Promise<boolean> {
    const applying = this.#reading.then(async () => {
      const page = await this.index.page(this.#progress.indexed, PAGE_BYTES);
      this.lost.throwIfAborted();
      if ((page.topicId ?? this.#progress.topicId) !== this.#progress.topicId)
        throw new OwnershipLost('the parking topic was deleted and made again');
      if (page.next > this.#progress.indexed) await this.#apply(page);
      return page.next >= page.end;
    });
    this.#reading = applying.catch(() => {});
    return applying;
  }

  async #apply({ records, next }: Page): Promise<void> {
    const change = new IndexChange();
    const own: [Pending, ParkedEntry][] = [];
    let { epoch, highest, marked } = this.#progress;
    let isMarked = marked === this.#progress.indexed;
    try {
      for (const record of records) {
        const pending = this.#takePending(record);
        const found = pending ? undefined : readParkingRecord(record);
        const ending = pending?.ending ?? (found?.topic === this.index.topic ? found : undefined);
        if (!ending) continue;
        if ('owner' in ending) {
          if (ending.epoch <= epoch) continue;
          if (this.#isOwner) throw new OwnershipLost('another worker has taken the partition over');
          epoch = ending.epoch;
          this.#isOwner = ending.owner === this.#owner && epoch === this.#writer.epoch;
          continue;
        }
        const entry = entryNamed(ending.name, record.offset);
        if (pending) own.push([pending, entry]);
        if (record.value === null) {
          change.end(entry, ending.alarm);
        } else if (found && found.epoch < epoch) {
          this.#discard(ending);
        } else {
          change.put(entry, ending.alarm, !pending);
          if (entry.key) highest = Math.max(highest, entry.offset);
          isMarked &&= this.#isOwner;
        }
      }
      await Promise.all(own.map(([{ mark }]) => mark?.()));
      if (isMarked) marked = next;
      const { remove, add } = change;
      await this.#store({ ...this.#progress, epoch, indexed: next, marked, highest }, { remove, add });
    } catch (error) {
      for (const [{ reject }] of own) reject(error);
      throw error;
    }
    for (const [{ resolve }, entry] of own) resolve(entry);
  }

  #takePending({ key, value }: IncomingRecord): Pending | undefined {
    const waiting = value === null ? this.#pending.end : this.#pending.command;
    if (waiting.size === 0) return undefined;
    const text = String(key);
    const pending = waiting.get(text);
    waiting.delete(text);
    if (pending?.acknowledged) this.#unread--;
    return pending;
  }

  /** Without a tombstone it would count once compaction has removed the fence before it. */
  #discard(late: Ending): void {
    const { topic, partition, stores } = this.index;
    this.#log.warn({ topic, partition }, 'ignored a command that a replaced worker parked late');
    // The next owner meets it again if this fails.
    stores.broker.publish(endRecord(this.#writer, late)).catch(() => {});
  }

  async #store(progress: Progress, change: Pick<SetCall, 'clear' | 'remove' | 'add'>): Promise<void> {
    this.lost.throwIfAborted();
    const next = versionOf(progress);
    const { version } = await this.index.call({ version: { expected: this.#version, next }, ...change });
    if (version !== next) throw indexChanged();
    this.#version = next;
    this.#progress = progress;
  }
}

const indexChanged = (): Error => new OwnershipLost('the index in Redis was lost, or written by another worker');
