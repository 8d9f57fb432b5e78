import { Batcher } from '../../async/batcher.js';
import { backoff, sharedAbortController, sleep } from '../../async/time.js';
import { messageOf, printable } from '../../protocol/text.js';
import { isTopicName } from '../../protocol/topics.js';
import { parseHostPort } from '../../settings/host-port.js';
import { certificateRemedy } from '../../settings/tls.js';
import type { Logger } from '../../telemetry/log.js';
import { OutageReport } from '../../telemetry/outage.js';
import { apiVersions, type Node, type NodeAddress, type TopicPartition } from './api.js';
import { Connection, type ConnectionOptions } from './connection.js';
import { listBrokers, metadata } from './metadata-api.js';
import { BROKERS_ASKED, type BrokerMetadata, gather, MetadataSurvey } from './metadata-survey.js';
import { LoginRefused } from './sasl.js';
import { TopicLayouts, type TopicState } from './topic-layouts.js';
import { API, type Api, type Call, negotiate, newestShared, type OfferedVersions, UnsupportedApi } from './versions.js';

export interface ClusterOptions extends ConnectionOptions {
  /** `host:port` of one or more brokers. */
  readonly brokers: readonly string[];
  readonly connectTimeoutMs: number;
  readonly log: Logger;
}

const ASK_TIMEOUT_MS = 5000;

export const retryDelay = (failures: number): number => backoff(failures, 20, 1000);

/** What a listener does with a client that speaks TLS or SASL where it does not, or the other way round. */
const HUNG_UP = /closed the connection|ECONNRESET|before secure TLS connection|wrong version number/;

/** The cause and its remedy, if the same settings would be refused again. */
function refusalOf(error: unknown): string | undefined {
  if (error instanceof LoginRefused || error instanceof UnsupportedApi) return error.message;
  const remedy = certificateRemedy(messageOf(error), 'BEHEST_KAFKA');
  return remedy && `${printable(messageOf(error).trim())}: ${remedy}`;
}

/**
 * Knows the brokers and asks them about topics. It asks only about the topics that are wanted now: kafkajs's cluster
 * keeps every one that it has used in its requests, and fails them all when one is deleted (tulios/kafkajs#1622).
 */
export class Cluster {
  readonly log: Logger;
  readonly #options: ClusterOptions;
  readonly #seeds: readonly NodeAddress[];
  readonly #closing = sharedAbortController();
  readonly #outage: OutageReport;
  readonly #lookups = new Batcher<string, TopicState>(500, (topics) => this.persist(() => this.#lookUp(topics)));
  readonly #unconfirmed: OutageReport;
  readonly #layouts = new TopicLayouts();
  /** By broker, for questions that any can answer. */
  readonly #connections = new Map<number, Connection>();
  /** Brokers that were in the cluster and no longer are. One may still answer as if it were. */
  readonly #departed = new Set<number>();
  #nodes: ReadonlyMap<number, NodeAddress> = new Map();
  #offered: OfferedVersions = new Map();
  #controller = -1;
  #nextBroker = Math.floor(Math.random() * 1000);
  #nextSeed = 0;

  constructor(options: ClusterOptions) {
    this.log = options.log;
    this.#options = options;
    this.#seeds = options.brokers.map(parseHostPort);
    this.#outage = new OutageReport('Kafka', options.log);
    this.#unconfirmed = new OutageReport("most of Kafka's brokers to answer", options.log);
  }

  get closed(): AbortSignal {
    return this.#closing.signal;
  }

  async connect(): Promise<void> {
    const { brokers, connectTimeoutMs, tls, sasl } = this.#options;
    const giveUpAt = performance.now() + connectTimeoutMs;
    if (sasl && !tls && !sasl.mechanism.startsWith('SCRAM')) {
      this.log.warn(`without TLS, ${sasl.mechanism} shows its secret to the network: set BEHEST_KAFKA_TLS=true`);
    }
    let refusal: string | undefined;
    for (let failures = 1; ; failures++) {
      try {
        const { brokers: nodes } = await this.#askSeed(listBrokers());
        this.#offered = await this.#reachAdvertised(nodes);
        for (const api of [API.produce, API.fetch, API.listOffsets]) negotiate(api, this.#offered, 'it');
        this.#setNodes(new Map(nodes.map((node) => [node.nodeId, node])));
        // The broker that answered may itself be out of the cluster.
        if (nodes.length > 1) await this.#survey([]);
        return;
      } catch (error) {
        refusal = refusalOf(error) ?? refusal;
        const triedAll = failures >= this.#seeds.length;
        if (refusal && triedAll) throw new Error(`cannot use Kafka at ${brokers.join()}: ${refusal}`);
        if (this.closed.aborted || (performance.now() > giveUpAt && triedAll)) {
          const cause = messageOf(error).trim();
          const hint = HUNG_UP.test(cause)
            ? `, and that BEHEST_KAFKA_TLS (${tls ? 'on' : 'off'}) and BEHEST_KAFKA_SASL_MECHANISM (${sasl?.mechanism ?? 'none'}) fit its listener`
            : '';
          throw new Error(
            `cannot reach Kafka at ${brokers.join()}: ${cause}. Check KAFKA_BROKERS and that the broker is up${hint}`,
          );
        }
        await sleep(retryDelay(failures), this.closed);
      }
    }
  }

  /** Throws, by name, unless the broker that answered `connect` can take each of these requests. */
  expect(apis: readonly Api[]): void {
    for (const api of apis) negotiate(api, this.#offered, `Kafka at ${this.#options.brokers.join()}`);
  }

  /** The version of a request that is used with the broker that answered `connect`. */
  versionOf(api: Api): number | undefined {
    return newestShared(api, this.#offered);
  }

  get size(): number {
    return this.#nodes.size;
  }

  hasLeft(nodeId: number): boolean {
    return this.#departed.has(nodeId);
  }

  /** A new connection, which the caller closes. Closing the cluster closes it too. */
  open(node: NodeAddress): Connection {
    return new Connection(node, this.#options, this.closed);
  }

  openNode(nodeId: number): Connection {
    const node = this.#nodes.get(nodeId);
    if (!node) throw new Error(`broker ${nodeId} is not in the cluster`);
    return this.open(node);
  }

  /** False once the broker has moved, which may have left another at its old address. */
  leadsTo(connection: Connection, nodeId: number): boolean {
    const node = this.#nodes.get(nodeId);
    return node?.host === connection.node.host && node.port === connection.node.port;
  }

  openController(): Connection {
    return this.openNode(this.#controller);
  }

  /** Asks any broker, once. The next call goes to another. */
  ask<Answer>(call: Call<Answer>): Promise<Answer> {
    const [nodeId] = this.#nextNodes(1);
    if (nodeId === undefined) return this.#askSeed(call);
    return this.#askNode(nodeId, call).catch((error: unknown) => {
      // The brokers may have moved, which a lookup finds out. It fails only when they are all away.
      this.#survey([]).catch(() => {});
      throw error;
    });
  }

  /** Waits out an outage. It never makes the broker create the topic. */
  describe(topic: string): Promise<TopicState> {
    // A name that cannot even be encoded would fail the lookups of the other topics in its request.
    return isTopicName(topic) ? this.#lookups.add(topic) : Promise.resolve('missing');
  }

  /** The last leader epoch that a lookup has shown. It asks nobody. */
  epochOf(place: TopicPartition): number {
    return this.#layouts.epochOf(place);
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
  }

  /** All real work goes to the addresses that the brokers give for themselves, which may be wrong where ours is right. */
  async #reachAdvertised(nodes: readonly Node[]): Promise<OfferedVersions> {
    if (nodes.length === 0) throw new Error('no broker is ready yet');
    const connections = nodes.map(({ host, port }) => this.open({ host, port }));
    try {
      return await Promise.any(connections.map((connection) => connection.send(apiVersions, ASK_TIMEOUT_MS)));
    } catch (error) {
      const addresses = nodes.map(({ host, port }) => `${host}:${port}`).join();
      const cause = messageOf((error as AggregateError).errors[0]);
      throw new Error(`it answers, but its advertised.listeners send clients on to ${addresses}: ${cause}`);
    } finally {
      for (const connection of connections) connection.close();
    }
  }

  #nextNodes(count: number): number[] {
    const ids = [...this.#nodes.keys()];
    ids.push(...ids.splice(0, this.#nextBroker++ % ids.length));
    return ids.slice(0, count);
  }

  async #askNode<Answer>(nodeId: number, call: Call<Answer>): Promise<Answer> {
    this.closed.throwIfAborted();
    const connection = this.#connections.get(nodeId) ?? this.openNode(nodeId);
    this.#connections.set(nodeId, connection);
    return connection.send(call, ASK_TIMEOUT_MS);
  }

  async #askSeed<Answer>(call: Call<Answer>): Promise<Answer> {
    this.closed.throwIfAborted();
    const connection = this.open(this.#seeds[this.#nextSeed++ % this.#seeds.length] as NodeAddress);
    return connection.send(call, ASK_TIMEOUT_MS).finally(connection.close);
  }

  #setNodes(nodes: ReadonlyMap<number, NodeAddress>): void {
    for (const nodeId of this.#nodes.keys()) this.#departed.add(nodeId);
    for (const nodeId of nodes.keys()) this.#departed.delete(nodeId);
    this.#nodes = nodes;
    for (const [nodeId, connection] of this.#connections) {
      if (this.leadsTo(connection, nodeId)) continue;
      connection.close();
      this.#connections.delete(nodeId);
    }
  }

  /** Asks the brokers that it knows. If none answers, they may all have moved, and a configured address is asked. */
  async #survey(topics: string[]): Promise<MetadataSurvey> {
    const call = metadata(topics);
    const ask = async (nodeId: number): Promise<BrokerMetadata> => ({ nodeId, ...(await this.#askNode(nodeId, call)) });
    const reports = await gather(this.#nextNodes(BROKERS_ASKED).map(ask));
    const survey = new MetadataSurvey(reports.length > 0 ? reports : [await this.#askSeed(call)]);
    if (survey.nodes.size === 0) throw new Error('no broker is ready yet');
    this.#setNodes(survey.nodes);
    this.#controller = survey.controller;
    if (survey.confirmed) this.#unconfirmed.worked();
    else this.#unconfirmed.failed(`only ${Math.max(1, reports.length)} of ${survey.nodes.size} did`);
    return survey;
  }

  async #lookUp(topics: string[]): Promise<TopicState[]> {
    const names = [...new Set(topics)];
    const survey = await this.#survey(names);
    const states = new Map(names.map((topic) => [topic, this.#layouts.update(topic, survey)]));
    return topics.map((topic) => states.get(topic) ?? 'pending');
  }
}
