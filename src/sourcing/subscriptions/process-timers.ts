import type { RecordedEvent } from '../../definition/event.js';
import type { Timer } from '../../event-store/port.js';
import { messageOf, quote } from '../../protocol/text.js';
import { decodeEvent } from '../event-coding.js';
import { eventAt } from '../history.js';
import type { EventAttempt } from './event-attempt.js';
import { attemptWithRetries } from './event-attempt.js';
import type { EventPage, HaltReason } from './event-page.js';
import { type PageWork, pageWorkOf, type Spec, type Step, take } from './process-steps.js';

/** Fires the instance's timers that are due by `time`, in order, with those that they start. */
export async function fireDue(pageWork: PageWork, id: string, time: number): Promise<HaltReason | undefined> {
  const { page, spec, instances } = pageWork;
  const { checkpoint, dependencies } = page;
  for (;;) {
    const stored = instances.known(id);
    const [timer, ...others] = stored?.timers ?? [];
    if (!stored?.state || !timer || timer.due > time) return undefined;
    const event = await eventBehind(page, timer);
    if ('interrupted' in event || 'error' in event) return event;
    const firedBefore =
      timer.position <= checkpoint.handled &&
      timer.due <= (await dependencies.store.subscriptions.timersHandled(checkpoint));
    const instance = { ...stored, timers: others, fired: (stored.fired ?? 0) + 1 };
    const run: Step['run'] = (state, ctx) => spec.timedOut?.(state, timer.name, ctx);
    const step: Step = { id, instance, event, time: timer.due, stops: false, sends: !firedBefore, run };
    const fire = async (attempt: EventAttempt): Promise<void> =>
      instances.set(id, { ...instance, ...(await take(pageWork, step, attempt)) });
    const result = await attemptWithRetries(page, event, fire, timer);
    if (result === 'skipped') instances.set(id, instance);
    else if (result !== 'done') return result;
  }
}

/** It gives the timer's commands their ids, their cause and their correlation id. */
async function eventBehind({ dependencies, checkpoint }: EventPage, timer: Timer): Promise<RecordedEvent | HaltReason> {
  const stored = await eventAt(dependencies.store, checkpoint.tenant, timer.position);
  try {
    if (!stored) throw new Error(`the event at position ${timer.position} is gone`);
    return decodeEvent(stored, dependencies.service.sourced?.events ?? new Map());
  } catch (error) {
    return { error: `it failed at the timer ${quote(timer.name)}: ${messageOf(error)}` };
  }
}

/** Fires the timers that are due in a page without events. They wait for any event that was stored before their time. */
export async function runTimers(page: EventPage, spec: Spec, limit: number): Promise<HaltReason | undefined> {
  const { checkpoint, dependencies } = page;
  const { store, clock } = dependencies;
  const now = clock.now();
  const [next] = await store.readAll(checkpoint.tenant, checkpoint.position, 1);
  const time = Math.min(now, next?.time ?? now);
  const ids = await store.subscriptions.dueInstances(checkpoint, time, limit);
  if (ids.length === 0) return undefined;
  const pageWork = pageWorkOf(page, spec);
  if (!(await pageWork.instances.load(ids))) return { interrupted: true };
  const waiting = ids.values();
  let halt: HaltReason | undefined;
  const runLane = async (): Promise<void> => {
    for (const id of waiting) halt = (await fireDue(pageWork, id, time)) ?? halt;
  };
  await Promise.all(Array.from({ length: Math.min(spec.lanes ?? Infinity, ids.length) }, runLane));
  return (await pageWork.instances.advance(checkpoint.position)) ? halt : { interrupted: true };
}
