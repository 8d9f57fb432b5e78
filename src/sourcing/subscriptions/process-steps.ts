import { Semaphore } from '../../async/semaphore.js';
import { parseMarkedJson, stringifyState } from '../../codec/json/json.js';
import { findNonJson } from '../../codec/json/json-fit.js';
import type { Command } from '../../definition/command.js';
import type { Reply } from '../../definition/dispatch.js';
import type { AnyEventType, RecordedEvent } from '../../definition/event.js';
import type { ProcessContext, ProcessManagerSpec } from '../../definition/process-manager.js';
import type { EventDispatchOptions } from '../../definition/subscription-spec.js';
import { describeErrors } from '../../definition/validation.js';
import type { ProcessInstance } from '../../event-store/port.js';
import { type ReplyError, TITLE_PREFIX, type Title } from '../../protocol/rejection.js';
import type { EventAttempt } from './event-attempt.js';
import { type EventPage, Interrupted } from './event-page.js';
import { PageInstances } from './page-instances.js';
import { TimerChanges } from './timer-changes.js';

export type Spec = ProcessManagerSpec<AnyEventType, unknown>;
type Queued = readonly [command: Command, input: unknown, options?: EventDispatchOptions];

export interface PageWork {
  readonly page: EventPage;
  readonly spec: Spec;
  readonly instances: PageInstances;
  /** Places for calls of `react` and `refused`. */
  readonly calls: Semaphore;
  /** Places for commands to other services, which a whole page at once could flood. */
  readonly remote: Semaphore;
}

/** Without `lanes`, only the user's functions and remote commands take turns. All instances wait for their local commands together, which then share commits. */
const DEFAULT_CALLS = 16;
const MAX_REFUSALS = 10;
/** These are not outcomes: the same command may yet be done, so nothing may be compensated. */
const NOT_FINAL = (
  [
    'InvalidCommand',
    'InvalidTimestamp',
    'InvalidReactor',
    'Unauthorized',
    'UnknownRequest',
    'IdConflict',
  ] satisfies Title[]
).map((title) => TITLE_PREFIX + title);

async function inTurn<Result>(page: EventPage, places: Semaphore, work: () => Promise<Result>): Promise<Result> {
  await places.acquire();
  try {
    if (!page.mayGoOn()) throw new Interrupted();
    return await work();
  } finally {
    places.release();
  }
}

const warnedOfInstances = new WeakSet<Spec>();

function encodeState({ page, spec }: PageWork, state: unknown): string {
  const json = stringifyState(state);
  const found = warnedOfInstances.has(spec) ? undefined : findNonJson(state, 'state');
  if (found) {
    warnedOfInstances.add(spec);
    page.dependencies.settings.log.warn(
      { subscription: page.subscription.name },
      `the state holds ${found.what}, which the next event gets as plain JSON data, without its methods`,
    );
  }
  return json;
}

/** Runs commands in order, up to the first that is refused. */
async function sendAll(
  attempt: EventAttempt,
  queued: Queued[],
  { page, remote }: PageWork,
): Promise<{ command: Command; input: unknown; errors: readonly ReplyError[] } | undefined> {
  for (const [command, input, options] of queued) {
    const send = (): Promise<Reply> => attempt.dispatch(command, input, options);
    const reply = await (options?.to || options?.topic ? inTurn(page, remote, send) : send());
    if (!reply.ok) return { command, input, errors: reply.errors };
  }
  return undefined;
}

/** One call of `react` or `timedOut` for one instance. */
export interface Step {
  readonly id: string;
  readonly instance: ProcessInstance | undefined;
  /** The event that is handled, or that led to the timer. */
  readonly event: RecordedEvent;
  /** What its timers count from. */
  readonly time: number;
  readonly stops: boolean;
  /** False if it was done before a reset, and so only rebuilds the state. */
  readonly sends: boolean;
  run(state: unknown, ctx: ProcessContext): unknown;
}

/** Runs the step and its commands, and gives what the instance then has. */
export async function take(
  pageWork: PageWork,
  step: Step,
  attempt: EventAttempt,
): Promise<Pick<ProcessInstance, 'state' | 'timers'>> {
  const { page, spec, calls } = pageWork;
  const { instance, event } = step;
  const call = (work: () => unknown): Promise<unknown> => inTurn(page, calls, () => attempt.run(work));
  const queued: Queued[] = [];
  let { stops } = step;
  const changes = new TimerChanges(instance?.timers, { time: step.time, position: event.position }, !!spec.timedOut);
  const ctx: ProcessContext = attempt.context({
    instance: step.id,
    send: (...sent: Queued): void => void queued.push(sent),
    startTimer: changes.startTimer,
    cancelTimer: changes.cancelTimer,
    stop: (): void => {
      stops = true;
    },
  });
  let state = await call(() => step.run(parseMarkedJson(instance?.state ?? stringifyState(spec.initial)), ctx));
  // A state that cannot be stored fails the event before any of its commands is sent.
  let json = stops ? null : encodeState(pageWork, state);
  for (let refusals = 1; step.sends; refusals++) {
    const refusal = await sendAll(attempt, queued.splice(0), pageWork);
    if (!refusal) break;
    if (!spec.refused || refusals > MAX_REFUSALS || NOT_FINAL.includes(refusal.errors[0]?.title ?? '')) {
      throw new Error(
        `the command ${refusal.command.name} was refused (${refusal.errors[0]?.title}): ${describeErrors(refusal.errors)}`,
      );
    }
    state = await call(() => spec.refused?.(state, { ...refusal, event }, ctx));
    json = stops ? null : encodeState(pageWork, state);
  }
  return { state: json, timers: stops ? changes.timers && [] : changes.timers };
}

export function pageWorkOf(page: EventPage, spec: Spec): PageWork {
  const places = spec.lanes ?? DEFAULT_CALLS;
  return {
    page,
    spec,
    instances: new PageInstances(page),
    calls: new Semaphore(places),
    remote: new Semaphore(places),
  };
}
