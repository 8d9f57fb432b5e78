import { MemoryBroker } from '../broker/memory/memory-broker.js';
import type { MemoryFeed } from '../broker/memory/memory-feed.js';
import type { Cancellation, GroupMember, GroupOptions, OutgoingRecord } from '../broker/port.js';

/** A broker for one service alone. It takes records for any topic, since no other service is there to create its own. */
export class TestBroker extends MemoryBroker {
  published = 0;
  onPublish: ((record: OutgoingRecord) => void) | undefined;
  readonly #feeds: MemoryFeed[] = [];

  /** Records that the worker has yet to take. */
  get unread(): number {
    const open = this.#feeds.filter((feed) => !feed.ended.aborted);
    return open.reduce((sum, feed) => sum + feed.source.records.length - feed.position, 0);
  }

  override async publish(record: OutgoingRecord, cancellation?: Cancellation): Promise<void> {
    await this.ensureTopic(record.topic, 1);
    await super.publish(record, cancellation);
    this.published++;
    this.onPublish?.(record);
  }

  override join(options: GroupOptions): Promise<GroupMember> {
    return super.join({
      ...options,
      onFeed: (feed) => {
        this.#feeds.push(feed as MemoryFeed);
        options.onFeed(feed);
      },
    });
  }
}
