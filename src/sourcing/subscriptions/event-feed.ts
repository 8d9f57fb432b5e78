import { Alarm } from '../../async/alarm.js';
import type { RecordedEvent } from '../../definition/event.js';
import { expectStart, expectSubscriptionName } from '../../definition/subscription.js';
import { type Checkpoint, PAGE_SIZE, type StoredEvent } from '../../event-store/port.js';
import type { SubscriptionDependencies } from '../dependencies.js';
import { decodeEvent, type EventTypes } from '../event-coding.js';
import { eventAt, isLost, lastBefore, pageAfter, warnOfLostEvents } from '../history.js';
import { observeRead } from '../observe.js';

/** The options of `subscribe`. */
export interface SubscribeOptions {
  /**
   * Makes the feed persistent: it resumes after the last event that was acknowledged under this name. Have only one
   * reader for a name at a time. Default: nothing is stored.
   */
  readonly name?: string;
  /**
   * Where to start: at the first event (`origin`), at the next new one (`now`), or after a position. Default: `origin`
   * with a `name`, and `now` without.
   */
  readonly from?: 'origin' | 'now' | number;
  /** The name of the one stream to follow. Default: all streams. */
  readonly stream?: string;
}

/** Events as they are committed, for one `for await`. It ends when it is closed or deleted, or the worker stops. */
export interface EventFeed extends AsyncIterable<RecordedEvent> {
  /**
   * Records that this event and all before it have been handled. Resolves to false if the subscription was paused,
   * reset or deleted meanwhile, or if the store no longer has the event.
   */
  ack(event: Pick<RecordedEvent, 'position'>): Promise<boolean>;
  /** Closes the feed, which ends its `for await` loop. */
  close(): void;
}

const POLL_MS = 1000;

export async function openFeed(
  { store, settings }: Pick<SubscriptionDependencies, 'store' | 'settings'>,
  types: EventTypes,
  tenant: string,
  options: SubscribeOptions,
  stopped: AbortSignal,
): Promise<EventFeed> {
  const { name, stream, from = name === undefined ? 'now' : 'origin' } = options;
  expectStart('from', from);
  const start = from === 'origin' ? 0 : from;
  const current = async (): Promise<Checkpoint | undefined> =>
    (await store.subscriptions.checkpoints({ name, tenant }))[0];
  if (name !== undefined) {
    expectSubscriptionName(name);
    await store.subscriptions.register(name, start);
  }
  let acked =
    name !== undefined ? ((await current())?.position ?? 0) : start === 'now' ? await store.head(tenant) : start;
  let read = acked;
  /** The event at `read`, if there is one. */
  let last = await eventAt(store, tenant, read);
  let acking: Promise<unknown> = Promise.resolve();
  let closed = false;
  const alarm = new Alarm();
  const close = (): void => {
    closed = true;
    alarm.ring();
  };

  /** In line with the acknowledgements, so that one of them is never taken for a reset. */
  const inLine = <Result>(work: () => Promise<Result>): Promise<Result> => {
    const result = acking.then(work);
    acking = result.catch(() => {});
    return result;
  };

  /** Follows a reset or a deletion of a named one. Gives whether it is paused. */
  async function followCheckpoint(): Promise<boolean> {
    if (name === undefined) return false;
    const hasEvents = (await store.head(tenant)) > 0;
    const checkpoint = await current();
    if (checkpoint && checkpoint.position !== acked) {
      if (last && (await isLost(store, tenant, last))) warn(last);
      read = acked = checkpoint.position;
      last = await eventAt(store, tenant, read);
    }
    closed ||= hasEvents && !checkpoint;
    return checkpoint?.paused ?? true;
  }

  function warn({ position }: StoredEvent): void {
    const fields = { subscription: name, tenant: tenant || undefined, position };
    warnOfLostEvents(settings.log, fields, 'a subscriber goes on with the events that replace them');
  }

  async function nextPage(): Promise<StoredEvent[]> {
    const page = await pageAfter(read, last?.id, (after, limit) =>
      observeRead(settings, () => store.readAll(tenant, after, limit)),
    );
    if (page || !last) return page ?? [];
    warn(last);
    // A checkpoint went back together with the log. Without one, the events' times show where the two histories part.
    last = name === undefined ? await lastBefore(store, tenant, last) : await eventAt(store, tenant, acked);
    read = name === undefined ? (last?.position ?? 0) : acked;
    alarm.ring();
    return [];
  }

  async function* events(): AsyncGenerator<RecordedEvent> {
    const unwatch = store.watch((change) => change !== 'checkpoints' && alarm.ring());
    stopped.addEventListener('abort', close);
    try {
      // A second loop over the feed starts after what has been acknowledged.
      if (read !== acked) last = await eventAt(store, tenant, acked);
      for (read = acked; !closed && !stopped.aborted; await alarm.sleep(POLL_MS)) {
        const page = (await inLine(followCheckpoint)) ? [] : await nextPage();
        for (const stored of page) {
          if (closed || stopped.aborted) return;
          read = stored.position;
          last = stored;
          if (stored.stream === (stream ?? stored.stream)) yield decodeEvent(stored, types);
        }
        if (page.length === PAGE_SIZE) alarm.ring();
      }
    } catch (error) {
      if (!stopped.aborted) throw error;
    } finally {
      unwatch();
      stopped.removeEventListener('abort', close);
    }
  }

  return {
    [Symbol.asyncIterator]: events,
    close,
    ack: ({ position, id }: { position: number; id?: string }) =>
      inLine(async () => {
        if (name === undefined || position <= acked) return true;
        const seen = id === undefined ? last : { position, id };
        const moved = await store.subscriptions.advance({ name, tenant, seen }, acked, position);
        if (moved) acked = position;
        return moved;
      }),
  };
}
