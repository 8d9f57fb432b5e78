import type { RecordedEvent } from '../../definition/event.js';
import { MAX_NAME_BYTES } from '../../event-store/port.js';
import { quote } from '../../protocol/text.js';
import { isStorableName } from '../event-coding.js';
import type { EventAttempt } from './event-attempt.js';
import type { EventPage, HaltReason } from './event-page.js';
import { runInLanes } from './lanes.js';
import { type PageWork, pageWorkOf, type Spec, type Step, take } from './process-steps.js';
import { fireDue } from './process-timers.js';

function routeOf(spec: Spec, event: RecordedEvent): { how: string; id: string } | undefined {
  const route = spec.route(event);
  if (route === undefined) return undefined;
  const [how = '', id] = Object.entries(route)[0] ?? [];
  if (['start', 'continue', 'stop'].includes(how) && isStorableName(id)) return { how, id };
  throw new TypeError(
    `route must give start, continue or stop with an id of 1 to ${MAX_NAME_BYTES} bytes, but gave ${quote(how)}: ${quote(id)}`,
  );
}

async function handleEvent(pageWork: PageWork, event: RecordedEvent, attempt: EventAttempt): Promise<void> {
  const { page, spec, instances } = pageWork;
  const route = routeOf(spec, event);
  if (!route) return;
  const instance = await instances.get(route.id);
  // Other lanes may have held the checkpoint back since this event was handled.
  if (instance && instance.position >= event.position) return;
  if (!instance?.state && route.how !== 'start') return;
  const step: Step = {
    id: route.id,
    instance,
    event,
    time: event.time,
    stops: route.how === 'stop',
    sends: event.position > page.checkpoint.handled,
    run: (state, ctx) => spec.react(state, event, ctx),
  };
  const { state, timers } = await take(pageWork, step, attempt);
  instances.set(route.id, { state, timers, position: event.position });
}

export async function runProcessManager(page: EventPage, spec: Spec): Promise<HaltReason | undefined> {
  const instanceOf = (event: RecordedEvent): string => {
    try {
      return routeOf(spec, event)?.id ?? '';
    } catch {
      // It is thrown again when the event is handled, and dealt with there.
      return '';
    }
  };
  const pageWork = pageWorkOf(page, spec);
  const { instances } = pageWork;
  const ids = [...new Set(page.events.map(instanceOf))].filter((id) => id !== '');
  if (ids.length > 0 && !(await instances.load(ids))) return { interrupted: true };
  return runInLanes(
    page,
    spec.lanes ?? Infinity,
    instanceOf,
    (event, attempt) => handleEvent(pageWork, event, attempt),
    (to) => instances.advance(to),
    // An instance meets its timers and its events in the order of their times, however late it is.
    spec.timedOut && ((event) => fireDue(pageWork, instanceOf(event), event.time)),
  );
}
