import { Batcher } from '../../async/batcher.js';
import { backoff, sharedAbortController, sleep } from '../../async/time.js';
import { messageOf } from '../../protocol/text.js';
import type { Logger } from '../../telemetry/log.js';
import { OutageReport } from '../../telemetry/outage.js';
import { apiVersions, type Call, errorFromCode, metadata, type NodeAddress } from './api.js';
import { Connection, type ConnectionOptions } from './connection.js';

export interface ClusterOptions extends ConnectionOptions {
  /** `host:port` of one or more brokers. */
  readonly brokers: readonly string[];
  readonly connectTimeoutMs: number;
  readonly log: Logger;
}

/** Each partition's leader, or undefined while it has none. */
export type Leaders = readonly (number | undefined)[];

/** `pending`: it exists, but has no partitions to show yet. */
export type TopicState = Leaders | 'missing' | 'forbidden' | 'pending';

const TOPIC_STATES: Record<string, TopicState> = {
  UNKNOWN_TOPIC_OR_PARTITION: 'missing',
  INVALID_TOPIC_EXCEPTION: 'missing',
  TOPIC_AUTHORIZATION_FAILED: 'forbidden',
};

export const retryDelay = (failures: number): number => backoff(failures, 20, 1000);

function parseBroker(broker: string): NodeAddress {
  const colon = broker.lastIndexOf(':');
  return { host: broker.slice(0, colon).replace(/^\[|\]$/g, ''), port: Number(broker.slice(colon + 1)) };
}

/**
 * Knows the brokers and asks them about topics. It remembers no topic: kafkajs's cluster keeps every one that it has
 * used in its metadata requests, and fails them all when one is deleted (tulios/kafkajs#1622).
 */
export class Cluster {
  readonly log: Logger;
  readonly #options: ClusterOptions;
  readonly #seeds: readonly NodeAddress[];
  readonly #closing = sharedAbortController();
  readonly #outage: OutageReport;
  readonly #lookups = new Batcher<string, TopicState>(500, (topics) => this.persist(() => this.#lookUp(topics)));
  #nodes = new Map<number, NodeAddress>();
  #controller = -1;
  #anyBroker: Connection | undefined;
  #nextBroker = 0;

  constructor(options: ClusterOptions) {
    this.log = options.log;
    this.#options = options;
    this.#seeds = options.brokers.map(parseBroker);
    this.#outage = new OutageReport('Kafka', options.log);
  }

  get closed(): AbortSignal {
    return this.#closing.signal;
  }

  async connect(): Promise<void> {
    const giveUpAt = performance.now() + this.#options.connectTimeoutMs;
    for (let failures = 1; ; failures++) {
      try {
        await this.ask(apiVersions({}));
        return;
      } catch (error) {
        if (this.closed.aborted || (performance.now() > giveUpAt && failures >= this.#seeds.length)) {
          const brokers = this.#options.brokers.join();
          throw new Error(
            `cannot reach Kafka at ${brokers}: ${messageOf(error)}. Check KAFKA_BROKERS and that the broker is up`,
          );
        }
        await sleep(retryDelay(failures), this.closed);
      }
    }
  }

  /** A new connection, which the caller closes. */
  open(node: NodeAddress): Connection {
    return new Connection(node, this.#options);
  }

  openNode(nodeId: number): Connection {
    const node = this.#nodes.get(nodeId);
    if (!node) throw new Error(`broker ${nodeId} is not in the cluster`);
    return this.open(node);
  }

  openController(): Connection {
    return this.openNode(this.#controller);
  }

  /** Asks any broker, once. After a failure the next call goes to another. */
  async ask<Answer>(call: Call<Answer>): Promise<Answer> {
    this.closed.throwIfAborted();
    if (!this.#anyBroker) {
      const candidates = [...this.#seeds, ...this.#nodes.values()];
      this.#anyBroker = this.open(candidates[this.#nextBroker++ % candidates.length] as NodeAddress);
    }
    const connection = this.#anyBroker;
    try {
      return await connection.send(call, 10_000);
    } catch (error) {
      connection.close();
      if (this.#anyBroker === connection) this.#anyBroker = undefined;
      throw error;
    }
  }

  /** Waits out an outage. It never makes the broker create the topic. */
  describe(topic: string): Promise<TopicState> {
    return this.#lookups.add(topic);
  }

  /** Repeats `work` until it succeeds or the cluster is closed. */
  async persist<T>(work: () => Promise<T>): Promise<T> {
    for (let failures = 1; ; failures++) {
      try {
        const result = await work();
        this.#outage.worked();
        return result;
      } catch (error) {
        this.closed.throwIfAborted();
        this.#outage.failed(error);
        await sleep(retryDelay(failures), this.closed);
      }
    }
  }

  close(): void {
    this.#closing.abort(new Error('the connection to Kafka was closed'));
    this.#anyBroker?.close();
  }

  async #lookUp(topics: string[]): Promise<TopicState[]> {
    const answer = await this.ask(metadata({ topics: [...new Set(topics)], allowAutoTopicCreation: false }));
    if (answer.brokers.length === 0) throw new Error('no broker is ready yet');
    this.#nodes = new Map(answer.brokers.map(({ nodeId, host, port }) => [nodeId, { host, port }]));
    this.#controller = answer.controllerId;
    const states = new Map<string, TopicState>();
    for (const { topic, topicErrorCode, partitionMetadata } of answer.topicMetadata) {
      const leaders = partitionMetadata
        .sort((a, b) => a.partitionId - b.partitionId)
        .map(({ leader }) => (this.#nodes.has(leader) ? leader : undefined));
      const state = topicErrorCode === 0 ? leaders : TOPIC_STATES[errorFromCode(topicErrorCode).type];
      if (state && state.length > 0) states.set(topic, state);
    }
    return topics.map((topic) => states.get(topic) ?? 'pending');
  }
}
