import { Batcher } from '../../async/batcher.js';
import { sleep } from '../../async/time.js';
import { OutageReport } from '../../telemetry/outage.js';
import { type Page, type ReadLimits, Undeliverable } from '../port.js';
import { EARLIEST, errorFromCode, errorType, keyOf, LATEST, type TopicPartition } from './api.js';
import { type Cluster, retryDelay } from './cluster.js';
import type { Connection } from './connection.js';
import { KafkaFeed } from './feed.js';
import { offsetsAt } from './list-offsets.js';
import { splitBatches } from './read-batch.js';
import { type FetchedPartition, type FetchTarget, fetch } from './record-api.js';
import { SMALL_BATCH_BYTES, settledState } from './topics.js';

const MAX_REQUEST_BYTES = 8 * 1024 * 1024;
/** Only the first partition of a request is sure of a whole batch, so the others ask for room for a small one. */
const MIN_PARTITION_BYTES = 1.5 * SMALL_BATCH_BYTES;
/** Compressed batches are opened only this far past what was asked for. */
const MAX_EXCESS_BYTES = 1024 * 1024;
const SILENCE_MS = 5000;
/** A leader that is cut off gives no error, so the other brokers are asked this often. */
const LEADER_CHECK_MS = 2000;

/** Where a partition is read. */
interface Source extends TopicPartition {
  readonly node: number;
  readonly epoch: number;
  readonly topicId: string | undefined;
  checkedAt: number;
}

type Wanted = FetchTarget & { readonly bytes: number };

interface Answer extends FetchedPartition {
  /** No partition before it in the response had records, so it lacks none for want of room. */
  readonly first: boolean;
}

interface Channel {
  readonly connection: Connection;
  readonly fetches: Batcher<Wanted, Answer | undefined>;
}

/** A request names a partition once, so reads of one partition go in several, which leave together. */
async function fetchAll(connection: Connection, all: Wanted[]): Promise<(Answer | undefined)[]> {
  const requests: Wanted[][] = [];
  const seen = new Map<string, number>();
  for (const wanted of all) {
    const turn = seen.get(keyOf(wanted)) ?? 0;
    seen.set(keyOf(wanted), turn + 1);
    if (turn === requests.length) requests.push([]);
    requests[turn]?.push(wanted);
  }
  const answers = new Map<Wanted, Answer>();
  const send = async (request: Wanted[]): Promise<void> => {
    const call = fetch(request, { bytes: 2 * MAX_REQUEST_BYTES, partitionBytes: 0, waitMs: 0 });
    let first = true;
    for (const [wanted, fetched] of (await connection.send(call, SILENCE_MS)).partitions) {
      answers.set(wanted, { ...fetched, first });
      first &&= fetched.batches.length === 0;
    }
  };
  await Promise.all(requests.map(send));
  return all.map((wanted) => answers.get(wanted));
}

/** Throws at a batch that cannot be opened, unless there are records before it. */
async function open(wanted: Wanted, { batches, aborted, end }: Answer, limits: ReadLimits): Promise<Page> {
  const feed = new KafkaFeed(wanted, { offset: wanted.offset }, limits);
  feed.receive(batches, aborted);
  await feed.ready();
  const records = feed.take(Infinity, wanted.bytes + MAX_EXCESS_BYTES);
  if (feed.stopped && feed.position === wanted.offset) feed.take(1, 1);
  return { records, next: feed.position, end: Math.max(end, feed.position), topicId: wanted.topicId };
}

/** Reads from any offset, at once. It has its own connections, so that it never waits behind a long poll. */
export class PageReader {
  readonly #cluster: Cluster;
  readonly #outage: OutageReport;
  readonly #sources = new Map<string, Source>();
  readonly #locating = new Map<string, Promise<Source>>();
  readonly #channels = new Map<number, Channel>();

  constructor(cluster: Cluster) {
    this.#cluster = cluster;
    this.#outage = new OutageReport('Kafka to give records back', cluster.log);
  }

  async read(place: TopicPartition, offset: number, bytes: number, limits: ReadLimits): Promise<Page> {
    const size = Math.min(MAX_REQUEST_BYTES, Math.max(MIN_PARTITION_BYTES, Math.ceil(bytes)));
    for (let failures = 1; ; failures++) {
      const found = await this.#find(place, Math.max(0, offset), size).catch((error: unknown) => {
        this.#cluster.closed.throwIfAborted();
        this.#sources.delete(keyOf(place));
        if (error instanceof Undeliverable) throw error;
        if (errorType(error) === 'TOPIC_AUTHORIZATION_FAILED')
          throw new Undeliverable('forbidden', `this client may not read the topic ${place.topic}`);
        this.#outage.failed(error);
      });
      if (found) {
        this.#outage.worked();
        return Array.isArray(found) ? open(...found, limits) : found;
      }
      await sleep(retryDelay(failures), this.#cluster.closed);
    }
  }

  /** Gives at least one whole batch, or a page without records. */
  async #find(place: TopicPartition, from: number, bytes: number): Promise<[Wanted, Answer] | Page> {
    const source = await this.#sourceOf(place);
    const { topic, partition, epoch, topicId } = source;
    const { connection, fetches } = this.#channelTo(source.node);
    for (let offset = from; ; ) {
      const wanted = { topic, partition, epoch, topicId, offset, bytes };
      const answer = await fetches.add(wanted, bytes);
      if (!answer) throw new Error('Kafka left a partition out of its answer, as it does past a quota');
      if (answer.errorCode !== 0) {
        const error = errorFromCode(answer.errorCode);
        if (error.type !== 'OFFSET_OUT_OF_RANGE') throw error;
        const start = await offsetAt(connection, source, EARLIEST);
        if (start <= offset) {
          const end = await offsetAt(connection, source, LATEST);
          if (end <= offset) return { records: [], next: offset, end, topicId };
        }
        offset = Math.max(offset, start);
      } else if (splitBatches(answer.batches).length > 0) {
        return [wanted, answer];
      } else if (offset >= answer.end || (answer.first && answer.batches.length === 0)) {
        // A broker looks at the end before it looks for records, so compaction has left none up to there.
        return { records: [], next: Math.max(offset, answer.end), end: answer.end, topicId };
      } else if (answer.first) {
        throw new Error(`${topic} partition ${partition} has no whole batch at offset ${offset}`);
      }
    }
  }

  #sourceOf(place: TopicPartition): Source | Promise<Source> {
    const source = this.#sources.get(keyOf(place));
    // The producer may have met a newer leader, and what it wrote there must be found.
    if (!source || this.#cluster.epochOf(place) > source.epoch) return this.#locate(place);
    if (performance.now() - source.checkedAt > LEADER_CHECK_MS) {
      source.checkedAt = performance.now();
      this.#locate(place).catch(() => this.#sources.delete(keyOf(place)));
    }
    return source;
  }

  #locate(place: TopicPartition): Promise<Source> {
    const key = keyOf(place);
    const locating = this.#locating.get(key) ?? this.#lookUp(place).finally(() => this.#locating.delete(key));
    this.#locating.set(key, locating);
    return locating;
  }

  async #lookUp({ topic, partition }: TopicPartition): Promise<Source> {
    const state = await settledState(this.#cluster, topic, partition + 1);
    if (state === 'forbidden') throw new Undeliverable(state, `the topic ${topic} is forbidden to this client`);
    if (state === 'missing') throw new Undeliverable(state, `the topic ${topic} does not exist`);
    const leader = state.leaders[partition];
    if (!leader) throw new Undeliverable('missing', `the topic ${topic} has no partition ${partition}`);
    const { node, epoch } = leader;
    if (node === undefined) throw new Error(`${topic} partition ${partition} has no leader`);
    const source = { topic, partition, node, epoch, topicId: state.id, checkedAt: performance.now() };
    // A new leader's high watermark can be below records that were acknowledged. It refuses this until it is not (KIP-207).
    if (this.#sources.get(keyOf(source))?.epoch !== epoch)
      await offsetAt(this.#channelTo(node).connection, source, LATEST);
    this.#sources.set(keyOf(source), source);
    return source;
  }

  #channelTo(node: number): Channel {
    const known = this.#channels.get(node);
    if (known && this.#cluster.leadsTo(known.connection, node)) return known;
    known?.connection.close();
    const connection = this.#cluster.openNode(node);
    const channel: Channel = {
      connection,
      fetches: new Batcher(MAX_REQUEST_BYTES, (all) => fetchAll(connection, all)),
    };
    this.#channels.set(node, channel);
    return channel;
  }
}

async function offsetAt(connection: Connection, source: Source, timestamp: number): Promise<number> {
  const [answer] = await offsetsAt(connection, [source], timestamp);
  return (answer as [Source, number])[1];
}
