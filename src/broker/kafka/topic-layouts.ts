import { errorFromCode, NO_EPOCH, type TopicPartition } from './api.js';
import type { TopicMetadata } from './metadata-api.js';
import type { MetadataSurvey } from './metadata-survey.js';

export interface Leader {
  /** Undefined while the partition has none. */
  readonly node: number | undefined;
  /** Rises with each election. */
  readonly epoch: number;
}

/** By partition. */
export type Leaders = readonly Leader[];

export interface TopicLayout {
  /** A topic that is deleted and made again gets another. Older brokers have none. */
  readonly id: string | undefined;
  readonly leaders: Leaders;
  /** Most brokers have answered. Nothing is read again or given up on the word of fewer. */
  readonly confirmed: boolean;
}

/** `pending`: it has no partitions to show yet, or the brokers do not yet agree about it. */
export type TopicState = TopicLayout | 'missing' | 'forbidden' | 'pending';

const MAX_REMEMBERED_TOPICS = 1000;
/**
 * An epoch that most brokers have denied for this long is given up. Epochs do fall when a cluster is restored, or a
 * topic without an id is made again, and a client that never accepts that is stuck (twmb/franz-go#119).
 */
const EPOCH_MEMORY_MS = 5000;

function absence({ errorCode }: TopicMetadata): TopicState {
  const { type } = errorFromCode(errorCode);
  if (type === 'TOPIC_AUTHORIZATION_FAILED') return 'forbidden';
  return type === 'UNKNOWN_TOPIC_OR_PARTITION' || type === 'INVALID_TOPIC_EXCEPTION' ? 'missing' : 'pending';
}

const exists = ({ errorCode, partitions }: TopicMetadata): boolean => errorCode === 0 && partitions.length > 0;

/** For each partition, the leader with the highest epoch. Among equals, the first that names a broker. */
function newest(candidates: readonly Leaders[]): Leader[] {
  const leaders: Leader[] = [];
  for (const candidate of candidates) {
    for (const [partition, leader] of candidate.entries()) {
      const best = leaders[partition];
      if (!best || leader.epoch > best.epoch || (leader.epoch === best.epoch && best.node === undefined))
        leaders[partition] = leader;
    }
  }
  return leaders;
}

function stateIn({ trusted, reports, confirmed }: MetadataSurvey, topic: string): TopicState {
  const answers = trusted.flatMap(({ topics }) => topics.get(topic) ?? []);
  const ids = new Set(answers.filter(exists).map(({ id }) => id));
  if (ids.size === 0) {
    const [state = 'pending', other] = new Set(answers.map(absence));
    return other || (state === 'missing' && !confirmed) ? 'pending' : state;
  }
  // In a rolling upgrade, only some brokers give ids. Nothing in two ids tells which is the later.
  const [id, otherId] = [...ids].filter((given) => given !== undefined);
  if (otherId) return 'pending';
  const candidates = reports
    .flatMap(({ topics }) => topics.get(topic) ?? [])
    .filter((answer) => exists(answer) && (answer.id ?? id) === id)
    .map(({ partitions }) => partitions.map(({ leader, epoch }) => ({ node: leader < 0 ? undefined : leader, epoch })));
  return { id, leaders: newest(candidates), confirmed };
}

interface Known {
  readonly id: string | undefined;
  readonly leaders: Leaders;
  /** Since when most brokers have given older epochs than these. */
  readonly deniedSince: number | undefined;
}

/** Turns the brokers' answers into a topic's state, and keeps that from going back to an older one. */
export class TopicLayouts {
  /** The one that was asked about longest ago comes first. */
  readonly #known = new Map<string, Known>();

  /** The highest that any lookup has shown. */
  epochOf({ topic, partition }: TopicPartition): number {
    return this.#known.get(topic)?.leaders[partition]?.epoch ?? NO_EPOCH;
  }

  update(topic: string, survey: MetadataSurvey): TopicState {
    const state = stateIn(survey, topic);
    if (state === 'missing') this.#known.delete(topic);
    if (typeof state === 'string') return state;
    const { id, confirmed } = state;
    const known = this.#known.get(topic);
    if (known && known.id !== id && known.id !== undefined && id !== undefined && !confirmed) return 'pending';

    let { leaders } = state;
    let deniedSince: number | undefined;
    const isBehind = ({ epoch }: Leader, partition: number): boolean =>
      epoch !== NO_EPOCH && epoch < (known?.leaders[partition]?.epoch ?? NO_EPOCH);
    if (known && known.id === id && leaders.some(isBehind)) {
      const now = performance.now();
      deniedSince = confirmed ? (known.deniedSince ?? now) : undefined;
      if (now - (deniedSince ?? now) < EPOCH_MEMORY_MS) leaders = newest([leaders, known.leaders]);
    }
    this.#known.delete(topic);
    this.#known.set(topic, { id, leaders, deniedSince });
    if (this.#known.size > MAX_REMEMBERED_TOPICS) this.#known.delete(this.#known.keys().next().value as string);

    const reachable = ({ node, epoch }: Leader): Leader => ({
      node: node !== undefined && survey.nodes.has(node) ? node : undefined,
      epoch,
    });
    return { id, leaders: leaders.map(reachable), confirmed };
  }
}
