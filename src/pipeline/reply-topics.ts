import type { ReplyTo } from '../protocol/envelope.js';
import { quote } from '../protocol/text.js';
import { isInternalTopic, isParkingTopic, isTopicName, TOPIC_NAME_RULE, topicOf } from '../protocol/topics.js';
import type { Environment } from './environment.js';

/** Why no reply may go where the sender asks, or undefined if one may. */
export function whyNotReplyTo(
  { service, settings }: Pick<Environment, 'service' | 'settings'>,
  { type, identification: topic }: ReplyTo,
): string | undefined {
  if (type === 'http') return 'a synchronous command (reply_to.type is http) cannot be answered over Kafka';
  if (!isTopicName(topic)) return `the reply topic ${quote(topic)} is not a topic name (${TOPIC_NAME_RULE})`;
  if (isInternalTopic(topic)) return `the reply topic ${topic} is internal to Kafka`;
  if (isParkingTopic(topic)) return `the reply topic ${topic} is for parked commands`;
  if (
    settings.topics.includes(topic) ||
    topic === settings.deadLetterTopic ||
    topic === topicOf(settings.namespace, 'events') ||
    service.sourced?.publishedTopics.includes(topic)
  ) {
    return `the reply topic ${topic} is one of the service's own`;
  }
  // The service asks itself with `ctx.request`, and reads the reply there.
  if (topic === topicOf(settings.namespace, 'replies')) return undefined;
  // Unlike `test`, `search` keeps no state in a global pattern.
  const allowed = service.spec.replyTopics?.some((entry) =>
    typeof entry === 'string' ? entry === topic : topic.search(entry) !== -1,
  );
  return allowed === false ? `the reply topic ${topic} is not in the service's replyTopics` : undefined;
}
