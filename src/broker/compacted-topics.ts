// What both brokers hold true of a compacted topic, and say when it is not.

/** A record there wraps one of another topic, and adds a principal, headers and counts. */
export const WRAPPING_BYTES = 256 * 1024;

export const missingProblem = (topic: string, partitions: number, refusal?: string): string =>
  `the topic ${topic} does not exist${refusal ? `, and Kafka would not create it (${refusal})` : ''}: create it with ${partitions} partitions and cleanup.policy=compact`;

export const policyProblem = (topic: string, policy: string): string =>
  `the topic ${topic} has cleanup.policy=${policy}, under which Kafka deletes records that are still needed: set it to exactly compact`;

export const partitionsProblem = (topic: string, has: number, needs: number, refusal?: string): string =>
  `the topic ${topic} has ${has} partitions and needs ${needs}${refusal ? `, and Kafka would not add any (${refusal})` : ''}: add partitions to it`;
