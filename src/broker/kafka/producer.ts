import { sleep } from '../../async/time.js';
import { OutageReport } from '../../telemetry/outage.js';
import { type Cancellation, type OnPublished, type OutgoingRecord, Undeliverable } from '../port.js';
import { errorFromCode, errorType, keyOf } from './api.js';
import { type Cluster, retryDelay } from './cluster.js';
import type { Connection } from './connection.js';
import { produce } from './record-api.js';
import { type Busy, StallWatch } from './stall-watch.js';
import type { TopicState } from './topic-layouts.js';
import { type PartitionQueue, type QueuedRecord, refuse, TopicQueue } from './topic-queue.js';
import { SMALL_BATCH_BYTES, settledState } from './topics.js';
import { payloadSize, writeBatch } from './write-batch.js';

const MAX_REQUEST_BYTES = 4 * 1024 * 1024;
/** A broker drops the connection, without a word, for a request past `socket.request.max.bytes`: 100 MiB by default. */
const MAX_RECORD_BYTES = 64 * 1024 * 1024;
const MAX_REMEMBERED_TOPICS = 1000;
const METADATA_MAX_AGE_MS = 10_000;
/** How long a leader may wait for its replicas. It outlasts the 9 s in which Kafka finds out that one has died. */
const REPLICAS_TIMEOUT_MS = 15_000;
/** The time to send a request, on top of that, is reckoned for a slow network. */
const SLOW_BYTES_PER_MS = 200;
const ANSWER_MARGIN_MS = 2000;
/** While a request has no answer, this often the other brokers are asked whether its broker still leads. */
const LEADER_CHECK_MS = 1000;

const REFUSALS: Record<string, Undeliverable['reason']> = {
  MESSAGE_TOO_LARGE: 'too-large',
  RECORD_LIST_TOO_LARGE: 'too-large',
  TOPIC_AUTHORIZATION_FAILED: 'forbidden',
  INVALID_TOPIC_EXCEPTION: 'forbidden',
  INVALID_RECORD: 'invalid',
  INVALID_TIMESTAMP: 'invalid',
};

interface Sent {
  readonly queue: PartitionQueue;
  readonly topic: string;
  readonly partition: number;
  readonly records: QueuedRecord[];
  /** How many left. Impatient ones may since have been withdrawn from `records`. */
  readonly count: number;
}

const bytesIn = (records: QueuedRecord[]): number => records.reduce((sum, { size }) => sum + size, 0);

/**
 * Gathers what is published in one event-loop turn, and while a request is out, into one request for each broker.
 * Every partition succeeds, fails or waits by itself.
 */
export class Producer {
  readonly #cluster: Cluster;
  readonly #outage: OutageReport;
  readonly #stalls: StallWatch;
  readonly #topics = new Map<string, TopicQueue>();
  readonly #backlog = new Set<PartitionQueue>();
  readonly #connections = new Map<number, Connection>();
  /** By broker, the request that is out. */
  readonly #sending = new Map<number, readonly Sent[]>();
  #flushing = false;
  #published = 0;
  #sweepAt = MAX_REMEMBERED_TOPICS;

  constructor(cluster: Cluster) {
    this.#cluster = cluster;
    this.#outage = new OutageReport('Kafka to take records', cluster.log);
    this.#stalls = new StallWatch(cluster, () => this.#busy());
  }

  publish(record: OutgoingRecord, cancellation?: Cancellation): Promise<void> {
    return new Promise((resolve, reject) => {
      this.publishAll([record], (_, error) => (error === undefined ? resolve() : reject(error)), cancellation);
    });
  }

  publishAll(records: readonly OutgoingRecord[], onPublished: OnPublished, cancellation?: Cancellation): void {
    const { closed } = this.#cluster;
    for (let index = 0; index < records.length; index++) {
      const record = records[index] as OutgoingRecord;
      const size = payloadSize(record);
      const waiting = { record, size, serial: ++this.#published, cancellation, onPublished, index };
      if (closed.aborted) {
        refuse(waiting, closed.reason);
      } else if (size > MAX_RECORD_BYTES) {
        const message = `a record of ${size} bytes for the topic ${record.topic} is too large to send`;
        refuse(waiting, new Undeliverable('too-large', message));
      } else {
        this.#accept(waiting);
      }
    }
  }

  /** Call it after closing the cluster. */
  close(): void {
    for (const topic of this.#topics.values()) topic.rejectUpTo(Infinity, this.#cluster.closed.reason);
  }

  #accept(waiting: QueuedRecord): void {
    const topic = this.#topics.get(waiting.record.topic) ?? this.#remember(waiting.record.topic);
    const queue = topic.unrouted.length === 0 ? topic.queueFor(waiting) : undefined;
    if (queue) {
      this.#enqueue(queue, waiting);
    } else {
      topic.unrouted.push(waiting);
      void this.#describe(topic);
    }
  }

  #remember(name: string): TopicQueue {
    if (this.#topics.size >= this.#sweepAt) {
      for (const topic of this.#topics.values()) if (topic.idle) this.#topics.delete(topic.name);
      this.#sweepAt = Math.max(MAX_REMEMBERED_TOPICS, 2 * this.#topics.size);
    }
    const topic = new TopicQueue(name);
    if (name.endsWith('.parked')) topic.maxBatchBytes = SMALL_BATCH_BYTES;
    this.#topics.set(name, topic);
    return topic;
  }

  #busy(): Busy[] {
    const out = [...this.#sending.values()].flat().map(({ queue, records }) => ({ queue, sent: records }));
    const waiting = [...this.#backlog].filter(({ state }) => state !== 'sending');
    return [...out, ...waiting.map((queue) => ({ queue, sent: [] }))];
  }

  #enqueue(queue: PartitionQueue, waiting: QueuedRecord): void {
    const refusal = waiting.record.impatient ? this.#stalls.refusalFor(queue) : undefined;
    if (refusal) {
      refuse(waiting, refusal);
      return;
    }
    queue.waiting.push(waiting);
    this.#backlog.add(queue);
    this.#flushSoon();
  }

  /** `upTo` is the serial of the last record that was published before the lookup's first request left. */
  async #lookUp(topic: TopicQueue): Promise<{ state: Exclude<TopicState, 'pending'>; upTo: number }> {
    if (topic.failures > 0) await sleep(retryDelay(topic.failures), this.#cluster.closed);
    // The rest of this turn's records share the lookup.
    await Promise.resolve();
    const upTo = this.#published;
    return { state: await settledState(this.#cluster, topic.name), upTo };
  }

  async #describe(topic: TopicQueue): Promise<void> {
    if (topic.describing) return;
    topic.describing = true;
    const found = await this.#lookUp(topic).catch(() => undefined);
    if (!found) return; // The cluster is closed.
    const { state, upTo } = found;
    topic.describing = false;
    topic.describedAt = performance.now();
    topic.leaders = typeof state === 'string' ? [] : state.leaders;
    if (typeof state === 'string') {
      const problem = state === 'missing' ? 'does not exist' : 'is forbidden to this client';
      topic.rejectUpTo(upTo, new Undeliverable(state, `the topic ${topic.name} ${problem}`));
      if (topic.failures > 0) this.#outage.worked();
      topic.failures = 0;
    }
    this.#route(topic, upTo);
    if (topic.unrouted.length > 0) void this.#describe(topic);
    else if (typeof state === 'string' && topic.idle) this.#topics.delete(topic.name);
    this.#flushSoon();
  }

  #route(topic: TopicQueue, upTo: number): void {
    for (const queue of topic.partitions.values()) {
      if (queue.state === 'held') queue.state = 'idle';
      // The topic is gone, or was made again with fewer partitions.
      if (queue.partition >= topic.leaders.length) topic.unrouted = queue.waiting.splice(0).concat(topic.unrouted);
    }
    for (const waiting of topic.unrouted.splice(0)) {
      const queue = topic.queueFor(waiting);
      if (!queue && waiting.serial <= upTo) {
        const { partition } = waiting.record;
        refuse(waiting, new Undeliverable('missing', `the topic ${topic.name} has no partition ${partition}`));
      } else if (queue && topic.unrouted.length === 0) {
        this.#enqueue(queue, waiting);
      } else {
        // Its topic or partition may be younger than the lookup. It gets another, and those behind it wait too.
        topic.unrouted.push(waiting);
      }
    }
  }

  #flushSoon(): void {
    if (this.#flushing) return;
    this.#flushing = true;
    setImmediate(() => this.#flush());
  }

  #flush(): void {
    this.#flushing = false;
    const requests = new Map<number, { bytes: number; batches: Sent[] }>();
    const now = performance.now();
    for (const queue of this.#backlog) {
      if (queue.waiting.length === 0) this.#backlog.delete(queue);
      if (queue.waiting.length === 0 || queue.state !== 'idle') continue;
      const { owner, partition } = queue;
      const node = owner.leaders[partition]?.node;
      if (node === undefined) this.#hold(queue, `${owner.name} partition ${partition} has no leader`);
      if (node === undefined || this.#sending.has(node)) continue;
      const request = requests.get(node) ?? { bytes: 0, batches: [] };
      if (request.bytes >= MAX_REQUEST_BYTES) continue;
      const records = queue.takeBatch();
      if (records.length === 0) {
        this.#flushSoon();
        continue;
      }
      // It joins the end of the backlog when its answer is back, so a busy partition cannot starve the others.
      this.#backlog.delete(queue);
      queue.state = 'sending';
      request.bytes += bytesIn(records);
      request.batches.push({ queue, topic: owner.name, partition, records, count: records.length });
      requests.set(node, request);
      if (now - owner.describedAt > METADATA_MAX_AGE_MS) void this.#describe(owner);
    }
    for (const [node, { batches, bytes }] of requests) void this.#send(node, batches, bytes);
  }

  async #send(node: number, batches: Sent[], bytes: number): Promise<void> {
    this.#sending.set(node, batches);
    let codes: ReadonlyMap<string, number> = new Map();
    let failure: unknown;
    const watch = setInterval(() => this.#checkLeader(node, batches), LEADER_CHECK_MS);
    try {
      const connection = this.#connections.get(node) ?? this.#cluster.openNode(node);
      this.#connections.set(node, connection);
      if (!this.#cluster.leadsTo(connection, node)) throw new Error(`broker ${node} has left its address`);
      const now = Date.now();
      const written = batches.map(({ topic, partition, records }) => ({
        topic,
        partition,
        batch: writeBatch(records, now),
      }));
      const timeoutMs = REPLICAS_TIMEOUT_MS + ANSWER_MARGIN_MS + Math.round(bytes / SLOW_BYTES_PER_MS);
      ({ codes } = await connection.send(produce(written, REPLICAS_TIMEOUT_MS), timeoutMs));
    } catch (error) {
      failure = error;
      this.#connections.get(node)?.close();
      this.#connections.delete(node);
    }
    clearInterval(watch);
    this.#sending.delete(node);
    for (const sent of batches) {
      // Only a partition that the answer names, without an error, counts as acknowledged.
      const code = codes.get(keyOf(sent));
      sent.queue.state = 'idle';
      if (code === 0) this.#acknowledged(sent);
      else if (code !== undefined) this.#failed(sent, errorFromCode(code));
      else this.#failed(sent, failure ?? new Error('Kafka left a partition out of its answer'));
      this.#backlog.add(sent.queue);
    }
    this.#flushSoon();
  }

  /** A leader that is frozen, or cut off from its replicas, neither answers nor says that it was replaced. */
  #checkLeader(node: number, batches: readonly Sent[]): void {
    const check = async ({ topic, partition }: Sent): Promise<void> => {
      const state = await this.#cluster.describe(topic);
      const leader = typeof state === 'string' ? undefined : state.leaders[partition]?.node;
      if (leader !== undefined && leader !== node && this.#sending.get(node) === batches)
        this.#connections
          .get(node)
          ?.interrupt(new Error(`broker ${node} no longer leads ${topic} partition ${partition}`));
    };
    // It rejects only when the cluster is closed.
    for (const sent of batches) check(sent).catch(() => {});
  }

  #acknowledged({ queue, records }: Sent): void {
    queue.owner.failures = 0;
    this.#outage.worked();
    this.#stalls.acknowledged(queue);
    for (const { onPublished, index } of records) onPublished(index);
  }

  #failed({ queue, topic, records, count }: Sent, error: unknown): void {
    const type = errorType(error) ?? '';
    // The broker may have objected to a record that was withdrawn.
    const reason = records.length === count ? REFUSALS[type] : undefined;
    if (this.#cluster.closed.aborted) {
      for (const waiting of records) refuse(waiting, this.#cluster.closed.reason);
    } else if (reason && (records.length === 1 || reason === 'forbidden')) {
      for (const waiting of records)
        refuse(
          waiting,
          new Undeliverable(reason, `the topic ${topic} refused a record of ${waiting.size} bytes (${type})`),
        );
    } else {
      queue.putBack(records);
      if (reason === 'too-large')
        queue.owner.maxBatchBytes = Math.min(queue.owner.maxBatchBytes, bytesIn(records) >> 1);
      else if (reason === 'invalid') queue.suspects = records.length;
      else this.#hold(queue, error);
    }
  }

  #hold(queue: PartitionQueue, error: unknown): void {
    queue.state = 'held';
    this.#stalls.failed(queue, error);
    if (!queue.owner.describing) queue.owner.failures++;
    this.#outage.failed(error);
    void this.#describe(queue.owner);
  }
}
