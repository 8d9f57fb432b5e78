// What the topics and the event store have of an id.
import { rangesOf } from '../broker/kafka/read-range.js';
import type { IncomingRecord } from '../broker/port.js';
import { readDeadLetter } from '../codec/dead-letter.js';
import { type EventHeading, relatedEvents } from '../event-store/postgres/related-events.js';
import { fingerprintOf } from '../ledger/keys.js';
import { normalizeId } from '../protocol/command-id.js';
import type { Mask } from '../protocol/mask.js';
import { messageOf } from '../protocol/text.js';
import { type LetterSummary, summaryOf } from './letter-view.js';
import { maskOf } from './masking.js';
import { scan } from './scan.js';
import type { Progress, ServiceConnections } from './service-connections.js';

export interface SearchOptions {
  readonly id: string;
  readonly tenant?: string;
  /** Epoch milliseconds. */
  readonly since?: number;
  /** The most that is kept of each kind, beside what has the id itself. It bounds the memory. */
  readonly limit: number;
}

/** A record that holds a command. Only its mask keeps any of the command's data. */
export interface CommandRecord extends Pick<IncomingRecord, 'topic' | 'partition' | 'offset' | 'timestamp'> {
  readonly id: string;
  /** Empty in a service without tenants, and undefined if it cannot be told. */
  readonly tenant: string | undefined;
  readonly correlationId: string;
  /** These three are undefined if its envelope cannot be read. */
  readonly causationId: string | undefined;
  readonly request: string | undefined;
  readonly fingerprint: string | undefined;
  readonly replyTopic: string | undefined;
  /** Undefined if it has nothing to hide. */
  readonly mask: Mask | undefined;
  /** Set if it was seen as a dead letter. */
  readonly letter?: LetterSummary;
}

export class CommandSearch {
  readonly records: CommandRecord[] = [];
  readonly events: EventHeading[] = [];
  /** What could not be searched. */
  readonly problems = new Set<string>();
  /** Some were left out, for the limit. */
  limited = false;
  readonly note = (error: unknown): void => void this.problems.add(messageOf(error));
  readonly #connections: ServiceConnections;
  readonly #search: SearchOptions;
  readonly #id: string;
  readonly #progress: Progress;
  readonly #counts = new Map<string, number>();

  constructor(connections: ServiceConnections, search: SearchOptions, progress: Progress) {
    this.#connections = connections;
    this.#search = search;
    this.#id = normalizeId(search.id);
    this.#progress = progress;
  }

  /** A source that fails is noted, and the others are still searched. */
  async gather(): Promise<void> {
    const { topics, deadLetterTopic } = this.#connections.settings;
    for (const topic of [...topics, deadLetterTopic]) await this.#searchTopic(topic).catch(this.note);
    await this.#searchEvents().catch(this.note);
  }

  #isSought(id: string | undefined): boolean {
    return id !== undefined && normalizeId(id) === this.#id;
  }

  /** What belongs to the id itself is counted apart, so that a large tree cannot crowd it out. */
  #hasRoom(kind: string, own: boolean): boolean {
    const count = (this.#counts.get(`${kind} ${own}`) ?? 0) + 1;
    this.#counts.set(`${kind} ${own}`, count);
    this.limited ||= count > this.#search.limit;
    return count <= this.#search.limit;
  }

  async #searchTopic(topic: string): Promise<void> {
    const connections = this.#connections;
    const ranges = await connections.inTime('Kafka', rangesOf(await connections.kafka(), topic, this.#search.since));
    for await (const records of scan(connections, ranges, this.#progress, this.note)) {
      for (const record of records) await this.#consider(record);
    }
  }

  async #consider(found: IncomingRecord): Promise<void> {
    const connections = this.#connections;
    const dead = found.topic === connections.settings.deadLetterTopic ? readDeadLetter(found) : undefined;
    const record = dead?.original ?? found;
    const read = await connections.read(record);
    const command = read && !('errors' in read) ? read : undefined;
    const sender = read && 'errors' in read ? read.sender : command;
    if (!sender || ![sender.id, sender.correlation_id, command?.causation_id].some((id) => this.#isSought(id))) return;

    let tenant = connections.service.spec.tenant ? undefined : '';
    // A command whose bearer has expired and whose id is forgotten names no tenant.
    if (tenant === undefined && command)
      tenant = (await connections.identify(command).catch(() => undefined))?.entry.tenant;
    tenant ??= this.#search.tenant;
    if (tenant !== (this.#search.tenant ?? tenant)) return;
    if (!this.#hasRoom(dead ? 'letter' : 'record', this.#isSought(sender.id))) return;

    const { topic, partition, offset, timestamp } = record;
    const { id, correlation_id: correlationId, reply_to: replyTo } = sender;
    const request = command?.request;
    const mask = maskOf(connections.service, command);
    this.records.push({
      ...{ topic, partition, offset, timestamp, id, tenant, correlationId, request },
      mask: mask.isEmpty ? undefined : mask,
      causationId: command?.causation_id,
      fingerprint: command && fingerprintOf(command.request, command.data),
      replyTopic: replyTo?.type === 'kafka' ? replyTo.identification : undefined,
      letter: dead && summaryOf({ ...dead, command: read, id, request, mask }),
    });
  }

  async #searchEvents(): Promise<void> {
    const store = await this.#connections.postgres();
    if (!store) return;
    const { id, tenant, since } = this.#search;
    const onProgress = (done: number, total: number): void => this.#progress('searching the events', done, total);
    for await (const event of relatedEvents(store.sql, this.#connections.settings.namespace, {
      id,
      tenant,
      since,
      onProgress,
    })) {
      if (this.#hasRoom('event', this.#isSought(event.causationId))) this.events.push(event);
    }
  }
}
