import type { RecordedEvent } from '../../definition/event.js';
import { observeEvent, traceEvent } from '../observe.js';
import { attemptWithRetries, type EventAttempt } from './event-attempt.js';
import type { EventPage, HaltReason } from './event-page.js';

/**
 * Handles a page at least once: events with one `groupOf` in order, and up to `lanes` groups at a time. The checkpoint
 * then moves to just before the first event that is not done, by `advance` if that is given. `before` is work that must be
 * done ahead of an event, and has attempts of its own.
 */
export async function runInLanes(
  page: EventPage,
  lanes: number,
  groupOf: (event: RecordedEvent) => string,
  work: (event: RecordedEvent, attempt: EventAttempt) => Promise<unknown>,
  advance?: (to: number) => Promise<boolean>,
  before?: (event: RecordedEvent) => Promise<HaltReason | undefined>,
): Promise<HaltReason | undefined> {
  const groups = new Map<string, RecordedEvent[]>();
  for (const event of page.events) {
    const name = lanes === 1 ? '' : groupOf(event);
    if (!groups.get(name)?.push(event)) groups.set(name, [event]);
  }
  const waiting = groups.values();
  const left = new Set(page.events);
  const halts = new Map<RecordedEvent, HaltReason>();
  let firstHalt = Infinity;

  const runLane = async (): Promise<void> => {
    for (const group of waiting) {
      // What comes before a failure is still done, so that the checkpoint can go right up to it.
      for (const event of group) {
        if (event.position > firstHalt) break;
        const result =
          (before && (await before(event))) ??
          (await attemptWithRetries(page, event, (attempt) =>
            traceEvent(page, event, () => observeEvent(page, event, () => work(event, attempt))),
          ));
        if (typeof result === 'string') {
          left.delete(event);
        } else {
          halts.set(event, result);
          firstHalt = Math.min(firstHalt, event.position);
        }
      }
    }
  };
  await Promise.all(Array.from({ length: Math.min(lanes, groups.size) }, runLane));

  const [first] = left;
  const { dependencies, checkpoint } = page;
  const reached = first ? first.position - 1 : page.end;
  const moved = advance
    ? await advance(reached)
    : reached <= checkpoint.position ||
      (await dependencies.store.subscriptions.advance(checkpoint, checkpoint.position, reached));
  return moved ? first && halts.get(first) : { interrupted: true };
}
