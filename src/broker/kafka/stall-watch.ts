import { endsWithin, sleep } from '../../async/time.js';
import { messageOf } from '../../protocol/text.js';
import { Unreachable } from '../port.js';
import type { Cluster } from './cluster.js';
import { type PartitionQueue, type QueuedRecord, refuse } from './topic-queue.js';

/** Time is counted in looks, so that a pause of this process is not held against a partition. */
const LOOK_MS = 250;
const LOOKS_UNTIL_UNREACHABLE = 5;
/** How long a record that tries an unreachable partition again may go unanswered. */
const LOOKS_AT_A_TRIAL = 2;
const LOOKS_UNTIL_FORGOTTEN = 40;
const ANSWER_MS = 1000;

/** A partition with records that are not yet acknowledged. */
export interface Busy {
  readonly queue: PartitionQueue;
  /** Those that have left. The watch takes out the ones that it withdraws. */
  readonly sent: QueuedRecord[];
}

interface Stall {
  /** Looks in a row at which it had taken nothing, while Kafka answered. */
  looks: number;
  /** Looks in a row at which it had nothing to take. */
  idleLooks: number;
  failure?: unknown;
  /** Set once it counts as unreachable. */
  error?: Unreachable;
}

const isImpatient = ({ record }: QueuedRecord): boolean => record.impatient === true;

function withdraw(records: QueuedRecord[], error: Unreachable): void {
  let kept = 0;
  for (const waiting of records) {
    if (isImpatient(waiting)) refuse(waiting, error);
    else records[kept++] = waiting;
  }
  records.length = kept;
}

/**
 * Finds the partitions that take nothing while the rest of Kafka answers, and withdraws their impatient records. Such
 * a partition then gets one impatient record at a time as a trial, and is reachable again when it acknowledges any.
 */
export class StallWatch {
  readonly #cluster: Cluster;
  readonly #busy: () => Busy[];
  readonly #stalls = new Map<PartitionQueue, Stall>();
  #watching = false;

  constructor(cluster: Cluster, busy: () => Busy[]) {
    this.#cluster = cluster;
    this.#busy = busy;
  }

  /** What to reject an impatient record with, instead of queueing it. */
  refusalFor(queue: PartitionQueue): Unreachable | undefined {
    // It rejects only when the cluster is closed.
    if (!this.#watching) this.#watch().catch(() => {});
    const stall = this.#stalls.get(queue);
    if (!stall?.error) return undefined;
    stall.idleLooks = 0;
    const hasLeader = queue.owner.leaders[queue.partition]?.node !== undefined;
    return hasLeader && queue.state === 'idle' && queue.waiting.length === 0 ? undefined : stall.error;
  }

  acknowledged(queue: PartitionQueue): void {
    if (this.#stalls.size > 0) this.#stalls.delete(queue);
  }

  failed(queue: PartitionQueue, failure: unknown): void {
    const stall = this.#stalls.get(queue);
    if (stall) stall.failure = failure;
  }

  async #watch(): Promise<void> {
    this.#watching = true;
    const { closed } = this.#cluster;
    do {
      await sleep(LOOK_MS, closed);
      if (this.#stalls.size > 0 && !(await this.#kafkaAnswers())) this.#stalls.clear();
    } while (!closed.aborted && this.#look());
    this.#watching = false;
  }

  /** If it does not at once, this waits until it does, and gives false. It also finds idle partitions' new leaders. */
  async #kafkaAnswers(): Promise<boolean> {
    const topics = [...new Set([...this.#stalls.keys()].map(({ owner }) => owner))];
    const lookups = Promise.all(topics.map(({ name }) => this.#cluster.describe(name)));
    const inTime = await endsWithin(ANSWER_MS, lookups);
    const states = await lookups;
    for (const [at, topic] of topics.entries()) {
      const state = states[at];
      if (typeof state === 'object' && state.leaders.length === topic.leaders.length) topic.leaders = state.leaders;
    }
    return inTime && states.every((state) => typeof state === 'string' || state.confirmed);
  }

  /** False when there is nothing left to watch. */
  #look(): boolean {
    const busy = this.#busy().filter(({ queue, sent }) => sent.some(isImpatient) || queue.waiting.some(isImpatient));
    const queues = new Set(busy.map(({ queue }) => queue));
    for (const [queue, stall] of this.#stalls) {
      if (queues.has(queue)) continue;
      stall.looks = 0;
      if (!stall.error || ++stall.idleLooks > LOOKS_UNTIL_FORGOTTEN) this.#stalls.delete(queue);
    }
    for (const { queue, sent } of busy) {
      const stall = this.#stalls.get(queue) ?? { looks: 0, idleLooks: 0 };
      this.#stalls.set(queue, stall);
      // An only broker that is slow to answer is all of Kafka being slow.
      if (stall.failure === undefined && this.#cluster.size === 1) continue;
      if (++stall.looks < (stall.error ? LOOKS_AT_A_TRIAL : LOOKS_UNTIL_UNREACHABLE)) continue;
      const cause = messageOf(stall.failure ?? 'its leader does not answer');
      stall.error = new Unreachable(`${queue.owner.name} partition ${queue.partition} takes no records: ${cause}`);
      stall.looks = 0;
      withdraw(sent, stall.error);
      withdraw(queue.waiting, stall.error);
    }
    return this.#stalls.size > 0;
  }
}
