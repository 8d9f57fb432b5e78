import { expect, onTestFinished } from 'vitest';
import type { Broker, Feed, GroupOptions, IncomingRecord, ReadLimits } from '../../src/broker/port.js';
import { uniqueName } from '../support/kafka.js';

export const LIMITS: ReadLimits = { maxHeaders: 256, maxBatchBytes: 16 * 1024 * 1024 };

/** Takes whatever its feeds give, as a worker with endless room would, and keeps it for a test to look at. */
export class Reading {
  readonly feeds: Feed[] = [];
  readonly records: IncomingRecord[] = [];
  readonly failures = new Map<number, Error>();
  readonly #takes: (feed: Feed) => boolean;

  /** Feeds for which `takes` is false are left alone until `drain` is called. */
  constructor(takes = (_feed: Feed) => true) {
    this.#takes = takes;
  }

  readonly onFeed = (feed: Feed): void => {
    this.feeds.push(feed);
    if (this.#takes(feed)) void this.drain(feed);
  };

  get held(): Feed[] {
    return this.feeds.filter((feed) => !feed.ended.aborted).sort((a, b) => a.partition - b.partition);
  }

  get partitions(): number[] {
    return this.held.map((feed) => feed.partition);
  }

  get values(): (string | undefined)[] {
    return this.records.map((record) => record.value?.toString());
  }

  async drain(feed: Feed): Promise<void> {
    try {
      for (await feed.ready(); !feed.ended.aborted; await feed.ready()) this.records.push(...feed.take(500, 2 ** 20));
    } catch (error) {
      this.failures.set(feed.partition, error as Error);
    }
  }

  finishAll(): void {
    for (const feed of this.held) feed.finish(feed.position);
  }

  async untilCount(count: number): Promise<void> {
    await expect.poll(() => this.records.length).toBeGreaterThanOrEqual(count);
  }
}

type JoinOptions = Partial<GroupOptions> & { takes?: (feed: Feed) => boolean };

/** A member of a group, which leaves when the test ends. */
export async function join(broker: Broker, topic: string, { takes, ...options }: JoinOptions = {}) {
  const reading = new Reading(takes);
  const { group = uniqueName('group') } = options;
  const { onFeed } = reading;
  const member = await broker.join({
    topics: [topic],
    limits: LIMITS,
    sessionTimeoutMs: 30_000,
    onFeed,
    ...options,
    group,
  });
  onTestFinished(() => member.close());
  return Object.assign(reading, { group, member });
}

export async function tail(broker: Broker, topic: string) {
  const reading = new Reading();
  const reader = await broker.tail({ topics: [topic], limits: LIMITS, onFeed: reading.onFeed });
  onTestFinished(() => reader.close());
  return Object.assign(reading, { reader });
}
