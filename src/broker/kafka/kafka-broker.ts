import type {
  Broker,
  Cancellation,
  CompactedTopic,
  GroupMember,
  GroupOptions,
  OnPublished,
  OutgoingRecord,
  Page,
  Reader,
  ReaderOptions,
  ReadLimits,
} from '../port.js';
import type { TopicPartition } from './api.js';
import { Cluster, type ClusterOptions } from './cluster.js';
import { ensureCompactedTopic } from './compacted-topic.js';
import { GROUP_APIS, Group } from './group.js';
import { ledgerNotesAtStart } from './ledger-notes.js';
import { PageReader } from './page-reader.js';
import { Producer } from './producer.js';
import { tail } from './tail.js';
import { ensureTopic, expectReadable } from './topics.js';

/**
 * Kafka, through kafkajs's connections and request coding but not its producer or consumer, whose known faults
 * break Behest's promises. Nothing global is changed, so a program's own use of kafkajs is unaffected.
 */
export class KafkaBroker implements Broker {
  readonly #cluster: Cluster;
  readonly #producer: Producer;
  readonly #pages: PageReader;
  /** Whether Kafka can know who this is, which ACLs need. */
  readonly #identified: boolean;
  #ledgerNote = (): string => '';

  constructor(options: ClusterOptions) {
    this.#cluster = new Cluster(options);
    this.#producer = new Producer(this.#cluster);
    this.#pages = new PageReader(this.#cluster);
    this.#identified = Boolean(options.sasl ?? options.tls);
  }

  connect(): Promise<void> {
    return this.#cluster.connect();
  }

  ensureTopic(topic: string, partitions: number): Promise<void> {
    return ensureTopic(this.#cluster, topic, partitions);
  }

  ensureCompactedTopic(
    topic: string,
    forTopics: readonly string[],
    create: boolean,
    planned = 0,
  ): Promise<CompactedTopic> {
    return ensureCompactedTopic(this.#cluster, topic, { forTopics, create, planned, identified: this.#identified });
  }

  read(place: TopicPartition, offset: number, bytes: number, limits: ReadLimits): Promise<Page> {
    return this.#pages.read(place, offset, bytes, limits);
  }

  publish(record: OutgoingRecord, cancellation?: Cancellation): Promise<void> {
    return this.#producer.publish(record, cancellation);
  }

  publishAll(records: readonly OutgoingRecord[], onPublished: OnPublished): void {
    this.#producer.publishAll(records, onPublished);
  }

  keepLedgerNotes(group: string, topics: readonly string[], note: () => string): Promise<string[]> {
    this.#cluster.expect(GROUP_APIS);
    this.#ledgerNote = note;
    return ledgerNotesAtStart(this.#cluster, group, topics);
  }

  async join(options: GroupOptions): Promise<GroupMember> {
    this.#cluster.expect(GROUP_APIS);
    if (this.#identified) await expectReadable(this.#cluster, options.topics);
    const group = new Group(this.#cluster, options, this.#ledgerNote);
    try {
      await group.joined;
      return group;
    } catch (error) {
      await group.close();
      throw error;
    }
  }

  async tail(options: ReaderOptions): Promise<Reader> {
    if (this.#identified) await expectReadable(this.#cluster, options.topics);
    return tail(this.#cluster, options);
  }

  async close(): Promise<void> {
    this.#cluster.close();
    this.#producer.close();
  }
}
