export const NAMESPACE = 'chaos.load';
export const COMMAND_TOPIC = `${NAMESPACE}.commands`;
export const DEAD_LETTER_TOPIC = `${NAMESPACE}.dead-letters`;
export const PARKING_TOPIC = `${NAMESPACE}.parked`;
export const REPLY_TOPIC = 'chaos.sender.replies';
/** For duplicates that want their reply somewhere else. */
export const OTHER_REPLY_TOPIC = 'chaos.other.replies';

/** `plain` has handlers that keep their outcomes and unique values in Redis. `bank` is examples/bank. */
export const WORKLOADS = ['plain', 'bank'] as const;
export type Workload = (typeof WORKLOADS)[number];

export const WORKERS = 3;
export const PARTITIONS = 6;
export const SESSION_TIMEOUT_MS = 2000;
/** For the plain workload. It is small, so that a short run can fill a partition's half of it behind one key. */
export const MAX_HELD_RECORDS = 300;
