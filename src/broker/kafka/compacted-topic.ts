import { sleep } from '../../async/time.js';
import { quote } from '../../protocol/text.js';
import { isTopicName, TOPIC_NAME_RULE } from '../../protocol/topics.js';
import { MIB } from '../../settings/limits.js';
import { OutageReport } from '../../telemetry/outage.js';
import { missingProblem, partitionsProblem, policyProblem, WRAPPING_BYTES } from '../compacted-topics.js';
import type { CompactedTopic } from '../port.js';
import { configOf } from './admin.js';
import type { TopicSettings } from './api.js';
import { type Cluster, retryDelay } from './cluster.js';
import { create, grow, mayRead, mayWrite, type Refusal, settledState } from './topics.js';

const HOUR_MS = 3_600_000;

/** The settings to create it with, best first: a rented Kafka may forbid some of them, or bound their values. */
function settingsToTry(largestRecord: number): TopicSettings[] {
  const needed = { 'cleanup.policy': 'compact' };
  // A reader gets an hour to see each record before a later one of its key can remove it.
  const lag = { 'min.compaction.lag.ms': HOUR_MS };
  const size = { 'max.message.bytes': largestRecord + WRAPPING_BYTES };
  // Kafka never compacts the segment that it writes to, which by default takes a week or a gigabyte.
  const segments = { 'segment.bytes': Math.max(64 * MIB, 2 * size['max.message.bytes']), 'segment.ms': 4 * HOUR_MS };
  const extras = { 'max.compaction.lag.ms': 24 * HOUR_MS, 'compression.type': 'producer' };
  return [
    { ...needed, ...lag, ...size, ...segments, ...extras },
    { ...needed, ...lag, ...size, ...segments },
    { ...needed, ...lag, ...size },
    { ...needed, ...lag, ...segments },
    { ...needed, ...size },
    { ...needed, ...lag },
    needed,
  ];
}

async function createCompacted(
  cluster: Cluster,
  topic: string,
  partitions: number,
  forTopics: readonly string[],
): Promise<Refusal | undefined> {
  const configs = await Promise.all(forTopics.map((other) => cluster.persist(() => configOf(cluster, other))));
  const largest = Math.max(MIB, ...configs.map((config) => Number(config?.get('max.message.bytes')) || 0));
  let refusal: Refusal | undefined;
  for (const settings of settingsToTry(largest)) {
    const refused = refusal;
    refusal = await create(cluster, topic, partitions, settings);
    if (!refusal && refused)
      cluster.log.warn({ topic, settings, cause: refused.message }, 'Kafka took only some settings for a new topic');
    if (!refusal || refusal.final) break;
  }
  return refusal;
}

async function largestPartitionCount(cluster: Cluster, topics: readonly string[], planned: number): Promise<number> {
  const states = await Promise.all(topics.map((topic) => settledState(cluster, topic)));
  const counts = states.map((state) => {
    if (state === 'missing') return planned;
    return typeof state === 'string' ? 0 : state.leaders.length;
  });
  return Math.max(0, ...counts);
}

const aclProblem = (topic: string, verb: string): string =>
  `Kafka does not let this client ${verb} the topic ${topic}: give it the ACLs Read, Write and DescribeConfigs on it, and Create and Alter unless you manage the topic yourself`;

export interface CompactedTopicWishes {
  readonly forTopics: readonly string[];
  readonly create: boolean;
  /** The partitions that one of `forTopics` will get, if it does not exist yet. */
  readonly planned: number;
  /** Whether Kafka can know who this is, which ACLs need. */
  readonly identified: boolean;
}

export async function ensureCompactedTopic(
  cluster: Cluster,
  topic: string,
  wishes: CompactedTopicWishes,
): Promise<CompactedTopic> {
  if (!isTopicName(topic))
    return { partitions: 0, problem: `${quote(topic)} cannot name a topic: use ${TOPIC_NAME_RULE}` };
  const needed = 1 + (await largestPartitionCount(cluster, wishes.forTopics, wishes.planned));
  const outage = new OutageReport(`Kafka to prepare the topic ${topic}`, cluster.log);
  const failed = (error: unknown): undefined => void outage.failed(error);
  for (let round = 1; ; round++) {
    const state = await cluster.describe(topic);
    if (state === 'forbidden') return { partitions: 0, problem: aclProblem(topic, 'use') };
    if (state === 'missing') {
      const refusal = wishes.create
        ? await createCompacted(cluster, topic, needed, wishes.forTopics).catch(failed)
        : undefined;
      if (refusal || !wishes.create) return { partitions: 0, problem: missingProblem(topic, needed, refusal?.message) };
    } else if (state !== 'pending') {
      const partitions = state.leaders.length;
      if (wishes.identified && !(await mayRead(cluster, topic)))
        return { partitions: 0, problem: aclProblem(topic, 'read') };
      if (wishes.identified && !(await mayWrite(cluster, topic)))
        return { partitions: wishes.create ? 0 : partitions, problem: aclProblem(topic, 'write to') };
      const config = await cluster.persist(() => configOf(cluster, topic));
      if (config === undefined) return { partitions, problem: aclProblem(topic, 'see the cleanup.policy of') };
      if (config !== null) {
        const policy = config.get('cleanup.policy') ?? 'unknown';
        if (policy !== 'compact') return { partitions, problem: policyProblem(topic, policy) };
        if (partitions >= needed) return { partitions, problem: undefined };
        const refusal = wishes.create ? await grow(cluster, topic, needed).catch(failed) : undefined;
        if (refusal || !wishes.create)
          return { partitions, problem: partitionsProblem(topic, partitions, needed, refusal?.message) };
      }
    }
    await sleep(retryDelay(round), cluster.closed);
  }
}
