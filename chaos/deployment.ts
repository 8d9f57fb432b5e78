export const NAMESPACE = 'chaos.load';
export const COMMAND_TOPIC = `${NAMESPACE}.commands`;
export const DEAD_LETTER_TOPIC = `${NAMESPACE}.dead-letters`;
export const REPLY_TOPIC = 'chaos.sender.replies';

/** `plain` has handlers that keep their outcomes and unique values in Redis. `bank` is examples/bank. */
export const WORKLOADS = ['plain', 'bank'] as const;
export type Workload = (typeof WORKLOADS)[number];

export const WORKERS = 3;
export const PARTITIONS = 6;
export const SESSION_TIMEOUT_MS = 2000;
