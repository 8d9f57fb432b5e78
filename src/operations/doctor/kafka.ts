import { describeGroup, describeTopic, leadersOf, type TopicDescription } from '../../broker/kafka/admin.js';
import type { Cluster } from '../../broker/kafka/cluster.js';
import { GROUP_APIS } from '../../broker/kafka/group.js';
import { API } from '../../broker/kafka/versions.js';
import type { ServiceConnections } from '../service-connections.js';
import { span } from '../time-text.js';
import { type CheckResult, Examination, type Finding, fail, ok, warn } from './finding.js';
import { examineParkingTopic } from './parking.js';

type Role = 'commands' | 'dead letters' | 'events';
type Config = NonNullable<TopicDescription['config']>;

/** Throws if a worker could not join its group. */
export function judgeVersions(cluster: Cluster): CheckResult {
  cluster.expect(GROUP_APIS);
  const metadata = cluster.versionOf(API.metadata) ?? 0;
  const unseen = [
    ...(metadata < 10 ? ['a topic that is deleted and made again'] : []),
    ...(metadata < 9 || !cluster.versionOf(API.offsetForLeaderEpoch) ? ['an unclean election'] : []),
  ];
  if (unseen.length === 0) return ok('it has topic ids and leader epochs');
  return warn(
    `on this broker, workers can skip commands after ${unseen.join(', or ')}`,
    'Upgrade to Kafka 2.8 or later. Until then, stop the workers before you delete a topic, and allow no unclean elections',
  );
}

export function judgeReplication({ partitions, config }: TopicDescription): CheckResult {
  const replicas = Math.min(...partitions.map((partition) => partition.replicas));
  const inSync = Math.min(...partitions.map((partition) => (partition.led ? partition.inSync : 0)));
  const least = Number(config?.get('min.insync.replicas') ?? 1);
  const found = `replication factor ${replicas}${config ? `, min.insync.replicas ${least}` : ''}`;
  const usual = 'Use a replication factor of 3 and min.insync.replicas=2';
  if (inSync < Math.min(least, replicas))
    return fail(`${found}, but a partition has ${inSync} in sync and takes no writes`, 'Bring its brokers back');
  if (partitions.some((partition) => partition.inSync < partition.replicas))
    return warn(`${found}, but a partition has only ${inSync} in sync`, 'Bring its brokers back');
  if (replicas === 1 || (config && least === 1)) return warn(`${found}: losing one broker can lose records`, usual);
  if (least >= replicas) return warn(`${found}: losing one broker stops all writes`, usual);
  if (config?.get('unclean.leader.election.enable') === 'true')
    return warn('a replica that is behind may become the leader', 'Set unclean.leader.election.enable=false');
  return ok(found);
}

function judgeRetention(config: Config, role: Role, ledgerMs: number): CheckResult {
  if (config.get('cleanup.policy')?.includes('compact'))
    return fail(`it is compacted, which drops all ${role} of a key but the last`, 'Set cleanup.policy=delete');
  const bytes = Number(config.get('retention.bytes'));
  if (bytes >= 0)
    return warn(`past ${bytes} bytes a partition drops ${role}, even unread ones`, 'Set retention.bytes=-1');
  const ms = Number(config.get('retention.ms'));
  const keptMs = ms < 0 ? Infinity : ms;
  const found = `${role} are kept for ${ms < 0 ? 'ever' : span(ms)}, and ids for ${span(ledgerMs)}`;
  if (role === 'commands' && keptMs > ledgerMs) {
    return warn(
      `${found}: a group that is rewound or loses its offsets runs the older commands again`,
      "Raise BEHEST_RETENTION_MS to the topic's retention.ms, lower that, or give commands a ttl",
    );
  }
  if (keptMs >= ledgerMs) return ok(found);
  const risk = role === 'commands' ? 'a longer backlog loses commands' : 'they go while they could still be replayed';
  return warn(`${found}: ${risk}`, `Raise retention.ms to ${ledgerMs}`);
}

async function examineTopic(connections: ServiceConnections, topic: string, role: Role): Promise<Finding[]> {
  const exam = new Examination(connections, topic);
  const cluster = await connections.kafka();
  let described: TopicDescription | undefined;
  await exam.run('topic', 'Create it, or let a worker do so, and give this client the right to use it', async () => {
    const { length } = await leadersOf(cluster, topic);
    described = await describeTopic(cluster, topic);
    return ok(`${length} ${length === 1 ? 'partition' : 'partitions'}`);
  });
  if (!described) return exam.findings;
  exam.note('replication', judgeReplication(described));
  if (!described.config)
    exam.note('retention', warn('its settings cannot be read', 'Give this client the right DescribeConfigs on it'));
  else if (role !== 'events')
    exam.note('retention', judgeRetention(described.config, role, connections.settings.retentionMs));
  return exam.findings;
}

export async function examineKafka(connections: ServiceConnections): Promise<Finding[]> {
  const { brokers, namespace, topics, deadLetterTopic } = connections.settings;
  const exam = new Examination(connections, 'Kafka');
  const reached = await exam.run('connection', "Set KAFKA_BROKERS and BEHEST_KAFKA_* as the workers' are", async () => {
    await connections.kafka();
    return ok(brokers.join());
  });
  if (!reached) return exam.findings;
  await exam.run('versions', 'Upgrade the broker', async () => judgeVersions(await connections.kafka()));
  await exam.run('group', `Give this client the right to describe the group ${namespace}`, async () => {
    const { length } = (await describeGroup(await connections.kafka(), namespace)).members;
    if (length > 0) return ok(`${namespace} has ${length} ${length === 1 ? 'member' : 'members'}`);
    return warn(`${namespace} has no members`, 'Start a worker, or set BEHEST_NAMESPACE as the workers do');
  });
  const ofTopics = await Promise.all([
    ...topics.map((topic) => examineTopic(connections, topic, 'commands')),
    examineTopic(connections, deadLetterTopic, 'dead letters'),
    examineParkingTopic(connections, judgeReplication),
    ...[...new Set(connections.service.sourced?.publishedTopics)].map((topic) =>
      examineTopic(connections, topic, 'events'),
    ),
  ]);
  return [...exam.findings, ...ofTopics.flat()];
}
