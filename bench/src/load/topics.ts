import { freshName, PARTITIONS, type Rig } from '../rig.js';

export interface Topics {
  readonly commands: string;
  /** Where replies or dead letters arrive. The broker stamps each with the time that it stored it. */
  readonly answers: string;
}

export async function createTopics({ admin }: Rig): Promise<Topics> {
  const name = freshName();
  const topics: Topics = { commands: `${name}.commands`, answers: `${name}.replies` };
  const stampedByBroker = [{ name: 'message.timestamp.type', value: 'LogAppendTime' }];
  await admin.createTopics({
    topics: [
      { topic: topics.commands, numPartitions: PARTITIONS },
      { topic: topics.answers, numPartitions: PARTITIONS, configEntries: stampedByBroker },
    ],
  });
  return topics;
}

export async function countRecords({ admin }: Rig, topic: string): Promise<number> {
  const partitions = await admin.fetchTopicOffsets(topic);
  return partitions.reduce((sum, { low, high }) => sum + Number(high) - Number(low), 0);
}

export async function emptyTopic({ admin }: Rig, topic: string): Promise<void> {
  const filled = (await admin.fetchTopicOffsets(topic)).filter(({ low, high }) => low !== high);
  if (filled.length > 0) await admin.deleteTopicRecords({ topic, partitions: filled });
}
