import { sleep } from '../../async/time.js';
import { quote } from '../../protocol/text.js';
import { isTopicName, TOPIC_NAME_RULE } from '../../protocol/topics.js';
import { OutageReport } from '../../telemetry/outage.js';
import {
  createPartitions,
  createTopic,
  errorFromCode,
  keyOf,
  NO_EPOCH,
  type TopicChange,
  type TopicSettings,
} from './api.js';
import { type Cluster, retryDelay } from './cluster.js';
import { fetch, produce } from './record-api.js';
import type { TopicState } from './topic-layouts.js';
import { type Call, UnsupportedApi } from './versions.js';
import { payloadSize, writeBatch } from './write-batch.js';

const WORTH_WAITING_FOR = new Set([
  'TOPIC_ALREADY_EXISTS',
  'NOT_CONTROLLER',
  'REQUEST_TIMED_OUT',
  'THROTTLING_QUOTA_EXCEEDED',
]);
const USUAL_REPLICAS = 3;
/** A topic that was just created is unknown to some brokers for a moment. */
const MISSING_TOPIC_CHECKS = 3;
const MISSING_TOPIC_GAP_MS = 150;

/** A fetch gives whole batches, so a topic whose records are read one by one is written in batches of this size. */
export const SMALL_BATCH_BYTES = 32 * 1024;

export interface Refusal {
  readonly message: string;
  /** Other settings would be refused too. */
  readonly final: boolean;
}

/** Why the controller would not make a change, if it would not. Unless it refuses, the caller looks again. */
async function askController(
  cluster: Cluster,
  change: Call<TopicChange>,
  acl: 'Create' | 'Alter',
  onMade: () => void,
): Promise<Refusal | undefined> {
  const controller = cluster.openController();
  try {
    const { errorCode, message } = await controller.send(change);
    if (errorCode === 0) onMade();
    const error = errorFromCode(errorCode);
    // Another worker may have added the partitions first.
    const isDone = errorCode === 0 || (acl === 'Alter' && error.type === 'INVALID_PARTITIONS');
    if (isDone || WORTH_WAITING_FOR.has(error.type)) return undefined;
    if (error.type !== 'TOPIC_AUTHORIZATION_FAILED') return { message: message || error.message, final: false };
    return { message: `${acl.toLowerCase()} it, or give this client the ACL ${acl} on it`, final: true };
  } catch (error) {
    if (error instanceof UnsupportedApi)
      return { message: `${error.message}, or ${acl.toLowerCase()} the topic yourself`, final: true };
    throw error;
  } finally {
    controller.close();
  }
}

/** Why the broker would not create the topic, if it would not. Replication is the broker's default. */
export async function create(
  cluster: Cluster,
  topic: string,
  partitions: number,
  settings: TopicSettings = {},
): Promise<Refusal | undefined> {
  const change = createTopic(topic, partitions, Math.min(USUAL_REPLICAS, cluster.size), settings);
  return askController(cluster, change, 'Create', () => cluster.log.info({ topic, partitions }, 'created a topic'));
}

/** Why the broker would not give the topic that many partitions, if it would not. */
export function grow(cluster: Cluster, topic: string, partitions: number): Promise<Refusal | undefined> {
  const onMade = (): void => cluster.log.info({ topic, partitions }, 'added partitions to a topic');
  return askController(cluster, createPartitions(topic, partitions), 'Alter', onMade);
}

/** Looks a few times before it says that a topic is missing, or has fewer than `partitions`. */
export async function settledState(
  cluster: Cluster,
  topic: string,
  partitions = 1,
): Promise<Exclude<TopicState, 'pending'>> {
  for (let checks = 1; ; checks++) {
    const state = await cluster.describe(topic);
    const lacking = typeof state === 'string' ? state === 'missing' : state.leaders.length < partitions;
    if (state !== 'pending' && (!lacking || checks >= MISSING_TOPIC_CHECKS)) return state;
    await sleep(MISSING_TOPIC_GAP_MS, cluster.closed);
  }
}

export async function ensureTopic(cluster: Cluster, topic: string, partitions: number): Promise<void> {
  if (!isTopicName(topic)) throw new Error(`${quote(topic)} cannot name a topic: use ${TOPIC_NAME_RULE}`);
  const outage = new OutageReport(`Kafka to create the topic ${topic}`, cluster.log);
  for (let round = 1; ; round++) {
    const state = await cluster.describe(topic);
    if (typeof state !== 'string') return outage.worked();
    if (state === 'forbidden') throw new Error(`Kafka does not let this client use the topic ${topic}: check its ACLs`);
    if (state === 'missing') {
      const refusal = await create(cluster, topic, partitions).catch((error: unknown) => outage.failed(error));
      if (refusal)
        throw new Error(`the topic ${topic} does not exist, and Kafka would not create it: ${refusal.message}`);
    }
    await sleep(retryDelay(round), cluster.closed);
  }
}

/** No topic has it, so nothing is fetched or stored. Any broker judges the ACLs before it looks for the partition. */
const NO_PARTITION = 2 ** 31 - 1;

const isForbidden = (errorCode = 0): boolean => errorFromCode(errorCode).type === 'TOPIC_AUTHORIZATION_FAILED';

export async function mayRead(cluster: Cluster, topic: string): Promise<boolean> {
  const asked = [{ topic, partition: NO_PARTITION, offset: 0, epoch: NO_EPOCH }];
  const { partitions } = await cluster.persist(() =>
    cluster.ask(fetch(asked, { bytes: 0, partitionBytes: 0, waitMs: 0 })),
  );
  return !isForbidden(partitions[0]?.[1].errorCode);
}

export async function mayWrite(cluster: Cluster, topic: string): Promise<boolean> {
  const record = { topic, key: '', value: null, headers: [] };
  const batch = writeBatch([{ record, size: payloadSize(record) }], Date.now());
  const place = { topic, partition: NO_PARTITION };
  const { codes } = await cluster.persist(() => cluster.ask(produce([{ ...place, batch }], 1000)));
  return !isForbidden(codes.get(keyOf(place)));
}

/** Any right on a topic shows it in the metadata, and a reader without Read would then wait for ever. */
export async function expectReadable(cluster: Cluster, names: readonly string[]): Promise<void> {
  for (const topic of names) {
    if (!(await mayRead(cluster, topic)))
      throw new Error(`Kafka does not let this client read the topic ${topic}: give it the ACL Read`);
  }
}
