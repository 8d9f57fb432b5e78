import { configOf, describeTopic, type TopicDescription } from '../../broker/kafka/admin.js';
import { indexKey } from '../../parking/index-layout.js';
import { topicOf } from '../../protocol/topics.js';
import type { ServiceConnections } from '../service-connections.js';
import { span } from '../time-text.js';
import { type CheckResult, Examination, type Finding, fail, ok, warn } from './finding.js';

type Config = NonNullable<TopicDescription['config']>;

const WITHOUT = 'commands cannot be parked, so they wait in memory and delayed ones are refused';
const LEAST_LAG_MS = 600_000;
/** What a parked command's record usually adds to the original. */
const USUAL_WRAPPING_BYTES = 4096;

/** A problem is a cause, a colon and a remedy. */
function cannotPark(problem: string, level = warn): CheckResult {
  const colon = problem.lastIndexOf(': ');
  const remedy = problem.slice(colon + 2);
  return level(`${problem.slice(0, colon)}: ${WITHOUT}`, remedy.charAt(0).toUpperCase() + remedy.slice(1));
}

function judgeCompaction(config: Config): CheckResult {
  const lagMs = Number(config.get('min.compaction.lag.ms'));
  if (lagMs >= LEAST_LAG_MS) return ok(`records are compacted after ${span(lagMs)}`);
  return warn(
    `min.compaction.lag.ms is ${lagMs}: Kafka may remove a record that a worker has yet to read back`,
    'Set min.compaction.lag.ms=3600000',
  );
}

function judgeRoom(config: Config, ofCommands: readonly (Config | null | undefined)[]): CheckResult {
  const most = (one: Config | null | undefined): number => Number(one?.get('max.message.bytes')) || 0;
  const needed = Math.max(...ofCommands.map(most)) + USUAL_WRAPPING_BYTES;
  const found = `max.message.bytes ${most(config)}`;
  if (most(config) >= needed) return ok(found);
  return warn(`${found}: the largest commands cannot be parked`, `Raise max.message.bytes to at least ${needed}`);
}

export async function examineParkingTopic(
  connections: ServiceConnections,
  judgeReplication: (described: TopicDescription) => CheckResult,
): Promise<Finding[]> {
  const { namespace, topics, parking, partitions: planned } = connections.settings;
  const topic = topicOf(namespace, 'parked');
  const exam = new Examination(connections, topic);
  const cluster = await connections.kafka();
  let described: TopicDescription | undefined;
  let ofCommands: (Config | null | undefined)[] = [];
  await exam.run('topic', 'Check that Kafka is healthy', async () => {
    const broker = await connections.broker();
    const { partitions, problem } = await broker.ensureCompactedTopic(topic, topics, false, planned);
    if (partitions === 0 && parking === 'off') return ok('BEHEST_PARKING is off, and the topic is not in use');
    if (partitions > 0) {
      ofCommands = await Promise.all(topics.map((other) => configOf(cluster, other)));
      described = await describeTopic(cluster, topic);
    }
    // What is parked there already can be lost.
    const deletes = described?.config?.get('cleanup.policy')?.includes('delete');
    return problem ? cannotPark(problem, deletes ? fail : warn) : ok(`${partitions} partitions, compacted`);
  });
  if (described) exam.note('replication', judgeReplication(described));
  if (described?.config) {
    exam.note('compaction', judgeCompaction(described.config));
    exam.note('size', judgeRoom(described.config, ofCommands));
  }
  return exam.findings;
}

export async function judgeParkingRights(connections: ServiceConnections): Promise<CheckResult> {
  const { namespace, parking } = connections.settings;
  const problem = await (await connections.redis()).sets.whyUnusable(indexKey(namespace, 'probe'));
  if (!problem) return ok('this user may keep the index of parked commands');
  return parking === 'off' ? ok('BEHEST_PARKING is off') : cannotPark(problem);
}
