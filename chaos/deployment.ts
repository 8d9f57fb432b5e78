export const NAMESPACE = 'chaos.load';
export const COMMAND_TOPIC = `${NAMESPACE}.commands`;
export const DEAD_LETTER_TOPIC = `${NAMESPACE}.dead-letters`;
export const REPLY_TOPIC = 'chaos.sender.replies';

export const WORKERS = 3;
export const PARTITIONS = 6;
export const SESSION_TIMEOUT_MS = 2000;
