// What the topics and the event store have of an id.
import type { IncomingRecord } from '../broker/port.js';
import { readDeadLetter } from '../codec/dead-letter.js';
import type { EventHeading } from '../event-store/admin-port.js';
import { fingerprintOf } from '../ledger/keys.js';
import { normalizeId } from '../protocol/command-id.js';
import type { Mask } from '../protocol/mask.js';
import { messageOf } from '../protocol/text.js';
import { topicOf } from '../protocol/topics.js';
import { bearersOf } from './bearers.js';
import { letterOf } from './letter.js';
import { type LetterSummary, summaryOf } from './letter-view.js';
import { maskOf } from './masking.js';
import { scan } from './scan.js';
import type { Progress, ServiceConnections } from './service-connections.js';

export interface SearchOptions {
  /** A command's id or a correlation id, or else a record key. */
  readonly id: string;
  readonly byKey?: boolean;
  readonly tenant?: string;
  /** Epoch milliseconds. */
  readonly since?: number;
  /** The most that is kept of each kind, beside what has the id itself. It bounds the memory. */
  readonly limit: number;
  /** The search then throws its reason. */
  readonly signal?: AbortSignal;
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
  /** Those of `records`, which a result or an error may repeat. */
  readonly bearers = new Set<string>();
  /** What could not be searched. */
  readonly problems = new Set<string>();
  /** Some were left out, for the limit. */
  limited = false;
  readonly note = (error: unknown): void => void this.problems.add(messageOf(error));
  readonly #connections: ServiceConnections;
  readonly #search: SearchOptions;
  /** By key, these are the ids of the key's commands. */
  readonly #ids = new Set<string>();
  readonly #progress: Progress;
  readonly #counts = new Map<string, number>();

  constructor(connections: ServiceConnections, search: SearchOptions, progress: Progress) {
    this.#connections = connections;
    this.#search = search;
    if (!search.byKey) this.#ids.add(normalizeId(search.id));
    this.#progress = progress;
  }

  /** A source that fails is noted, and the others are still searched. */
  async gather(): Promise<void> {
    const { topics, deadLetterTopic } = this.#connections.settings;
    const searchTopics = async (): Promise<void> => {
      for (const topic of [...topics, ...(await this.#inPlaceTopics()), deadLetterTopic])
        await this.#searchTopic(topic).catch(this.note);
    };
    const searchEvents = (): Promise<void> => this.#searchEvents().catch(this.note);
    // By key, only the topics tell which commands' events are sought.
    await (this.#search.byKey ? searchTopics().then(searchEvents) : Promise.all([searchTopics(), searchEvents()]));
    this.#search.signal?.throwIfAborted();
  }

  /** `behest dev` keeps the commands that ran in place, on a topic in memory. */
  async #inPlaceTopics(): Promise<string[]> {
    if (!this.#connections.inMemory('Kafka')) return [];
    const topic = topicOf(this.#connections.settings.namespace, 'in-place');
    return (await (await this.#connections.brokerAdmin()).partitions(topic)) === 'missing' ? [] : [topic];
  }

  #isSought(id: string | undefined): boolean {
    return id !== undefined && this.#ids.has(normalizeId(id));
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
    const { since, signal } = this.#search;
    const ranges = await connections.inTime('Kafka', (await connections.brokerAdmin()).ranges(topic, since));
    for await (const records of scan(connections, ranges, this.#progress, { onUnreadable: this.note, signal })) {
      for (const record of records) await this.#consider(record);
    }
  }

  async #consider(found: IncomingRecord): Promise<void> {
    const connections = this.#connections;
    const dead = found.topic === connections.settings.deadLetterTopic ? readDeadLetter(found) : undefined;
    const record = dead?.original ?? found;
    const { byKey, id: sought } = this.#search;
    const hasKey = byKey && record.key?.toString() === sought;
    if (byKey && !hasKey && this.#ids.size === 0) return;
    const read = await connections.read(record);
    const command = read && !('errors' in read) ? read : undefined;
    const sender = read && 'errors' in read ? read.sender : command;
    if (!sender) return;
    if (!hasKey && ![sender.id, sender.correlation_id, command?.causation_id].some((id) => this.#isSought(id))) return;

    let tenant = connections.service.spec.tenant ? undefined : '';
    // A command whose bearer has expired and whose id is forgotten names no tenant.
    if (tenant === undefined && command)
      tenant = (await connections.identify(command).catch(() => undefined))?.entry.tenant;
    tenant ??= this.#search.tenant;
    if (tenant !== (this.#search.tenant ?? tenant)) return;
    if (!this.#hasRoom(dead ? 'letter' : 'record', hasKey || this.#isSought(sender.id))) return;
    if (hasKey) this.#ids.add(normalizeId(sender.id));

    const { topic, partition, offset, timestamp } = record;
    const { id, correlation_id: correlationId, reply_to: replyTo } = sender;
    const request = command?.request;
    const mask = maskOf(connections.service, command);
    for (const bearer of bearersOf(command, record.headers)) this.bearers.add(bearer);
    this.records.push({
      ...{ topic, partition, offset, timestamp, id, tenant, correlationId, request },
      mask: mask.isEmpty ? undefined : mask,
      causationId: command?.causation_id,
      fingerprint: command && fingerprintOf(command.request, command.data),
      replyTopic: replyTo?.type === 'kafka' ? replyTo.identification : undefined,
      letter: dead && summaryOf(letterOf(connections, dead, read)),
    });
  }

  async #searchEvents(): Promise<void> {
    const admin = await this.#connections.eventStoreAdmin();
    if (!admin) return;
    const { tenant, since, signal } = this.#search;
    const onProgress = (done: number, total: number): void => {
      signal?.throwIfAborted();
      this.#progress('searching the events', done, total);
    };
    for await (const event of admin.related({ ids: [...this.#ids], tenant, since, onProgress })) {
      if (this.#hasRoom('event', this.#isSought(event.causationId))) this.events.push(event);
    }
  }
}
