import { randomUUID } from 'node:crypto';
import { Batcher } from '../async/batcher.js';
import { sleep } from '../async/time.js';
import type { Broker, IncomingRecord, Page } from '../broker/port.js';
import { Keys } from '../ledger/keys.js';
import type { Clock, SetCall, SortedSets, Span } from '../ledger/sorted-sets.js';
import { topicOf } from '../protocol/topics.js';
import { MIB } from '../settings/limits.js';
import type { Logger } from '../telemetry/log.js';
import { OutageReport } from '../telemetry/outage.js';
import {
  changeOf,
  editsFor,
  type Json,
  NOTES_PARTITION,
  type Note,
  noteIn,
  recordOf,
  spanOfExpired,
  spanOfKind,
  spanOfNote,
  tombstoneOf,
} from './note-format.js';

export type { Note };

const PAGE_BYTES = 128 * 1024;
const PAGE_MEMBERS = 1000;
const LIMITS = { maxHeaders: 0, maxBatchBytes: 64 * MIB };
const MAINTENANCE_MS = 5000;

export interface NotesOptions {
  readonly broker: Pick<Broker, 'publish' | 'read'>;
  readonly sets: SortedSets;
  readonly namespace: string;
  readonly log: Logger;
  /** What notes expire by. The default is this machine's. */
  readonly clock?: Pick<Clock, 'now'>;
}

export type NoteListener = (notes: Note[]) => Promise<void>;

/** How far the mirror is. As JSON it is the set's version, so it changes, and is lost, together with the members. */
interface Progress {
  /** Tells this mirror from one that was built after a loss. */
  readonly mirror: string;
  readonly topicId?: string;
  /** Every record before it is applied. */
  readonly offset: number;
  /** By kind, the offset up to which listeners were told. It lags when a process without them moves `offset`. */
  readonly told: Readonly<Record<string, number>>;
  /** It has reached the topic's end since it was begun. */
  readonly whole: boolean;
}

const progressIn = (version: string): Progress | undefined => (version === '' ? undefined : JSON.parse(version));

/**
 * Small named values that outlive Redis: pauses, schedules' last slots and cancellations. Partition 0 of the parking
 * topic is the truth. One sorted set mirrors it, and whoever finds that lost or behind catches it up.
 *
 * Calls wait out outages, and reject with `Undeliverable` if the topic is missing or forbidden.
 */
export class Notes {
  readonly #broker: NotesOptions['broker'];
  readonly #sets: SortedSets;
  readonly #log: Logger;
  readonly #clock: Pick<Clock, 'now'>;
  readonly #topic: string;
  readonly #key: string;
  readonly #listeners = new Map<string, NoteListener[]>();
  readonly #catchUps = new Batcher<void, void>(Infinity, () => this.#catchUp().then(() => []));
  #warnedOfStranger = false;

  constructor({ broker, sets, namespace, log, clock = Date }: NotesOptions) {
    this.#broker = broker;
    this.#sets = sets;
    this.#log = log;
    this.#clock = clock;
    this.#topic = topicOf(namespace, 'parked');
    this.#key = new Keys(namespace).notes;
  }

  /**
   * Resolves when the note is on the topic and in the mirror. Null removes it. Put it again only with an expiry that
   * is no earlier, or the former value can return once the new one has expired.
   */
  async put(kind: string, name: string, value: Json, expiresAt?: number): Promise<void> {
    await this.#broker.publish(recordOf(this.#topic, { kind, name, value, expiresAt }));
    await this.catchUp();
  }

  /** The note's value, or undefined if there is none. */
  async get(kind: string, name: string): Promise<Json | undefined> {
    const [note] = (await this.#read(spanOfNote(kind, name), 1)).map(noteIn);
    return note && this.#lives(note) ? note.value : undefined;
  }

  /** All of them at once, so it is for kinds that have few. */
  async list(kind: string): Promise<Note[]> {
    const notes: Note[] = [];
    for (let { from, to } = spanOfKind(kind); ; ) {
      const members = await this.#read({ from, to }, PAGE_MEMBERS);
      notes.push(...members.map(noteIn).filter(this.#lives));
      if (members.length < PAGE_MEMBERS) return notes;
      from = `${members.at(-1)} `;
    }
  }

  /**
   * For each life of the mirror, some process with a listener for `kind` is told at least once of each such record that
   * has not expired, removals included, before any `catchUp` with that listener ends. A listener must not wait for
   * these notes, which wait for it.
   */
  onApply(kind: string, listener: NoteListener): void {
    this.#listeners.set(kind, [...(this.#listeners.get(kind) ?? []), listener]);
  }

  /** Resolves when the mirror has all that the topic had at the call. Concurrent calls share the work. */
  catchUp(): Promise<void> {
    return this.#catchUps.add();
  }

  /** Writes a tombstone for each record that has expired, so that the topic and the mirror stay small. */
  async sweep(signal?: AbortSignal): Promise<void> {
    for (let more = true; more && !signal?.aborted; ) {
      const expired = await this.#read(spanOfExpired(this.#clock.now()), PAGE_MEMBERS);
      await Promise.all(expired.map((member) => this.#broker.publish(tombstoneOf(this.#topic, member))));
      if (expired.length > 0) await this.catchUp();
      more = expired.length === PAGE_MEMBERS;
    }
  }

  /**
   * A worker's share, until `signal` aborts. It catches up now and then, since a writer may have died between the topic
   * and the mirror, and it sweeps. It never rejects.
   */
  async maintain(signal: AbortSignal): Promise<void> {
    const outage = new OutageReport(`the notes on the topic ${this.#topic}`, this.#log);
    while (!signal.aborted) {
      // Workers that started together should not all write the same tombstones.
      await sleep(MAINTENANCE_MS * (0.5 + Math.random()), signal);
      try {
        if (!signal.aborted) await this.catchUp();
        await this.sweep(signal);
        outage.worked();
      } catch (error) {
        if (!signal.aborted) outage.failed(error);
      }
    }
  }

  readonly #lives = ({ expiresAt = Infinity }: Note): boolean => expiresAt > this.#clock.now();

  /** A mirror that is lost, or only partly rebuilt, must not pass for one without the note. */
  async #read(span: Span, limit: number): Promise<string[]> {
    for (;;) {
      const { version, read } = await this.#sets.call(this.#key, { read: [{ ...span, limit }] });
      if (progressIn(version)?.whole) return read[0] ?? [];
      await this.catchUp();
    }
  }

  async #catchUp(): Promise<void> {
    let { version } = await this.#sets.call(this.#key, {});
    const move = async (next: Progress, edits: SetCall): Promise<void> => {
      const call = { ...edits, version: { expected: version, next: JSON.stringify(next) } };
      // If another process has moved it meanwhile, this goes on from there.
      ({ version } = await this.#sets.call(this.#key, call));
    };
    for (let end: number | undefined; ; ) {
      const progress = progressIn(version);
      const from = progress ? this.#firstWanted(progress) : 0;
      if (progress?.whole && end !== undefined && from >= end) return;
      const page = await this.#broker.read(
        { topic: this.#topic, partition: NOTES_PARTITION },
        from,
        PAGE_BYTES,
        LIMITS,
      );
      if (progress && this.#mirrors(progress, page)) {
        end = Math.min(end ?? page.end, page.end);
        if (page.next > from || !progress.whole) await move(...(await this.#apply(progress, { ...page, from, end })));
      } else {
        await move({ mirror: randomUUID(), topicId: page.topicId, offset: 0, told: {}, whole: false }, { clear: true });
      }
    }
  }

  #firstWanted({ offset, told }: Progress): number {
    return Math.min(offset, ...[...this.#listeners.keys()].map((kind) => told[kind] ?? 0));
  }

  #mirrors({ topicId, offset }: Progress, page: Page): boolean {
    if (offset <= page.end && (topicId ?? page.topicId) === (page.topicId ?? topicId)) return true;
    this.#log.warn(
      { topic: this.#topic },
      'the parking topic was made again or has lost records: pauses and cancellations that it lacks no longer hold',
    );
    return false;
  }

  /** Tells the listeners, and gives what must then be done to the mirror. */
  async #apply(progress: Progress, page: Page & { from: number }): Promise<[Progress, SetCall]> {
    const changes = page.records.flatMap((record) => {
      const change = changeOf(record);
      if (!change) this.#ignore(record);
      return change ? [{ ...change, offset: record.offset }] : [];
    });
    const told = { ...progress.told };
    for (const [kind, listeners] of this.#listeners) {
      const from = told[kind] ?? 0;
      // A listener that came while the page was read must start further back.
      if (from < page.from) continue;
      const notes = changes.flatMap(({ note, offset }) => (note?.kind === kind && offset >= from ? [note] : []));
      const living = notes.filter(this.#lives);
      if (living.length > 0) for (const listener of listeners) await listener(living);
      told[kind] = Math.max(from, page.next);
    }
    const offset = Math.max(progress.offset, page.next);
    const next = { ...progress, offset, told, whole: progress.whole || offset >= page.end };
    return [next, editsFor(changes.filter((change) => change.offset >= progress.offset))];
  }

  #ignore({ topic, partition, offset }: IncomingRecord): void {
    if (!this.#warnedOfStranger)
      this.#log.warn({ topic, partition, offset }, 'ignoring records on the parking topic that Behest did not write');
    this.#warnedOfStranger = true;
  }
}
