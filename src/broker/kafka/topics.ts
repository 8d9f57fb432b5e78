import { sleep } from '../../async/time.js';
import { createTopics, errorFromCode } from './api.js';
import { type Cluster, retryDelay } from './cluster.js';

const WORTH_WAITING_FOR = new Set(['TOPIC_ALREADY_EXISTS', 'NOT_CONTROLLER', 'REQUEST_TIMED_OUT']);

/** Why the broker would not create the topic, if it would not. Replication is the broker's default. */
async function create(cluster: Cluster, topic: string, numPartitions: number): Promise<string | undefined> {
  const controller = cluster.openController();
  try {
    const [result] = (await controller.send(createTopics({ topics: [{ topic, numPartitions }], timeout: 10_000 })))
      .topicErrors;
    if (result?.errorCode === 0) cluster.log.info({ topic, partitions: numPartitions }, 'created a topic');
    if (!result || result.errorCode === 0) return undefined;
    const error = errorFromCode(result.errorCode);
    return WORTH_WAITING_FOR.has(error.type) ? undefined : (result.errorMessage ?? error.message);
  } finally {
    controller.close();
  }
}

export async function ensureTopic(cluster: Cluster, topic: string, partitions: number): Promise<void> {
  for (let round = 1; ; round++) {
    const state = await cluster.describe(topic);
    if (typeof state !== 'string') return;
    if (state === 'forbidden') throw new Error(`Kafka does not let this client use the topic ${topic}: check its ACLs`);
    if (state === 'missing') {
      // A broken connection is an outage, which the next round's lookup reports and waits out.
      const refusal = await create(cluster, topic, partitions).catch(() => undefined);
      if (refusal) throw new Error(`the topic ${topic} does not exist, and Kafka would not create it: ${refusal}`);
    }
    await sleep(retryDelay(round), cluster.closed);
  }
}
