import type { PartialAddress } from './address.js';

const TOPIC_NAME = /^[\w.-]{1,249}$/;

export const TOPIC_NAME_RULE = 'up to 249 letters, digits, dots, dashes and underscores';

export function isTopicName(name: string): boolean {
  return TOPIC_NAME.test(name) && name !== '.' && name !== '..';
}

export function isInternalTopic(name: string): boolean {
  return name.startsWith('__') || name === '_schemas';
}

/** Only workers write to such a topic, since a record there says whom its command runs as. */
export function isParkingTopic(name: string): boolean {
  return name.endsWith('.parked');
}

export const NOT_PARKING_RULE = 'a topic whose name does not end in .parked, as those of parked commands do';

export function namespaceOf(address: PartialAddress): string {
  return `${address.domain}.${address.context}`;
}

export function topicOf(
  namespace: string,
  kind: 'commands' | 'replies' | 'dead-letters' | 'events' | 'parked' | 'in-place',
): string {
  return `${namespace}.${kind}`;
}
