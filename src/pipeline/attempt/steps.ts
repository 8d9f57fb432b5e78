import { andThen, isThenable } from '../../async/awaitable.js';
import { endsWithin } from '../../async/time.js';
import { dataToValidate } from '../../codec/avro/resolved.js';
import { checkData, checkOptions } from '../../definition/command.js';
import type { Awaitable, Checked } from '../../definition/validation.js';
import { hasDataItems } from '../../protocol/data-items.js';
import { isObject } from '../../protocol/json-value.js';
import { Rejection, refusal } from '../../protocol/rejection.js';
import { notedMaskOf } from '../../telemetry/cause.js';
import type { Job } from '../job.js';
import type { Attempt } from './attempt.js';
import { claimAll } from './claim.js';
import type { DurableHandlers } from './durable-handlers.js';
import { copyOf } from './envelope-copy.js';

/** One pass through the steps. Middleware may make several in one attempt. */
interface StepsState {
  readonly attempt: Attempt;
  readonly durable: DurableHandlers | undefined;
  input: unknown;
  /** Set when `authorize` ends the command as done. */
  done: { readonly done: unknown } | undefined;
}

type Step = (state: StepsState) => Awaitable<void>;

const DATA_ITEMS_HINT = ' (the data looks like F-Command data items: define the command with dataItems: true)';

function invalid(job: Job, input: Checked<unknown>, options: Checked<unknown>): Rejection {
  const { handler, command } = job;
  const hint = !input.ok && !handler.command.spec.dataItems && hasDataItems(command.data) ? DATA_ITEMS_HINT : '';
  const [first, ...rest] = [
    ...(input.ok ? [] : input.errors.map((error) => ({ ...error, detail: error.detail + hint }))),
    ...(options.ok ? [] : options.errors),
  ];
  return first ? new Rejection([first, ...rest]) : refusal('InvalidField', 'is invalid');
}

function accept(state: StepsState, input: Checked<unknown>, options: Checked<unknown>): void {
  const { job, context } = state.attempt;
  if (!input.ok || !options.ok) throw invalid(job, input, options);
  state.input = input.value;
  if (job.handler.command.spec.sensitive) notedMaskOf(job.command)?.include(input.value);
  context.options = options.value;
  if (job.handler.durable) state.durable?.checkDispatchOptions(job);
}

const validate: Step = (state) => {
  const { job, context } = state.attempt;
  const { command } = job.handler;
  const sent = dataToValidate(job.command);
  const input = checkData(command, sent === job.command.data ? context.command.data : copyOf(sent));
  if (input instanceof Promise) {
    return input.then(async (late) =>
      accept(state, late, await checkOptions(command, context.command.meta_data.options)),
    );
  }
  const options = checkOptions(command, context.command.meta_data.options);
  return options instanceof Promise
    ? options.then((late) => accept(state, input, late))
    : accept(state, input, options);
};

interface Valid {
  readonly input: unknown;
  readonly options: unknown;
}

/** Validates outside any attempt. Throws the refusal, or what a validator throws. */
export function validated(job: Job): Awaitable<Valid> {
  const { handler, command } = job;
  const judge = (input: Checked<unknown>, options: Checked<unknown>): Valid => {
    if (!input.ok || !options.ok) throw invalid(job, input, options);
    if (handler.command.spec.sensitive) notedMaskOf(command)?.include(input.value);
    return { input: input.value, options: options.value };
  };
  const input = checkData(handler.command, copyOf(dataToValidate(command)));
  const options = checkOptions(handler.command, copyOf(command.meta_data.options));
  if (!(input instanceof Promise || options instanceof Promise)) return judge(input, options);
  const checking = Promise.all([input, options]).then((checked) => judge(...checked));
  return endsWithin(handler.timeoutMs, checking).then((ended) => {
    if (ended) return checking;
    throw new Error(`the validator passed the handler's time limit of ${handler.timeoutMs} ms`);
  });
}

/** A validator that throws says nothing, and will throw again when the command runs. */
export function whyInvalid(job: Job): Awaitable<Rejection | undefined> {
  const unlessRefusal = (error: unknown): Rejection | undefined => (error instanceof Rejection ? error : undefined);
  try {
    const valid = validated(job);
    return valid instanceof Promise ? valid.then(() => undefined, unlessRefusal) : undefined;
  } catch (error) {
    return unlessRefusal(error);
  }
}

const prepare: Step = (state) => {
  const { job, context } = state.attempt;
  if (!job.handler.steps.prepare) return;
  return andThen(job.handler.steps.prepare(state.input, context), (added) => {
    if (isObject(added)) state.input = { ...(state.input as object), ...added };
  });
};

const authorize: Step = (state) => {
  const { job, context } = state.attempt;
  if (!job.handler.steps.authorize) return;
  return andThen(job.handler.steps.authorize(state.input, context), (answer) => {
    if (isObject(answer) && 'done' in answer) state.done = answer;
    else if (answer !== true) throw refusal('Forbidden', 'the sender may not run this command');
  });
};

const claim: Step = ({ attempt, input }) => {
  const { steps } = attempt.job.handler;
  if (steps.unique) return andThen(steps.unique(input, attempt.context), (claims) => claimAll(attempt, claims));
};

/** The earlier steps may have waited long enough for others to take this worker for dead. */
const confirmSession: Step = ({ attempt }) => {
  const { reservation } = attempt.job;
  if (!reservation.session.leased) return attempt.offTheClock(() => reservation.confirmSession());
};

const BEFORE_RUN: readonly Step[] = [validate, prepare, authorize, claim, confirmSession];

/** Gives the handler's result. Only a step that is asynchronous costs a promise. */
function runFrom(first: number, state: StepsState): unknown {
  const { attempt } = state;
  for (let index = first; index < BEFORE_RUN.length && !state.done; index++) {
    attempt.throwIfEnded();
    const waiting = BEFORE_RUN[index]?.(state);
    if (isThenable(waiting)) return waiting.then(() => runFrom(index + 1, state));
  }
  if (state.done) return state.done.done;
  attempt.throwIfEnded();
  const { handler } = attempt.job;
  if (!handler.durable) return handler.steps.run?.(state.input, attempt.context);
  attempt.requests?.expectAnswered();
  return state.durable?.run(attempt, state.input);
}

/** validate → prepare → authorize → claim → run, inside the service's and the handler's middleware. */
export function runSteps(attempt: Attempt, durable: DurableHandlers | undefined): unknown {
  const { middleware } = attempt.job.handler;
  if (middleware.length === 0) return runFrom(0, { attempt, durable, input: undefined, done: undefined });
  const enter = async (depth: number): Promise<unknown> => {
    const { followUps, releases, change } = attempt;
    const before = [followUps.length, releases.length] as const;
    const asked = attempt.requests?.names.length ?? 0;
    const wrapper = middleware[depth];
    try {
      return await (wrapper
        ? wrapper(attempt.context, () => enter(depth + 1))
        : runFrom(0, { attempt, durable, input: undefined, done: undefined }));
    } catch (error) {
      // Middleware further out may recover, and what failed must still leave nothing behind.
      [followUps.length, releases.length] = before;
      // If it calls `next` again, the same requests get the same ids.
      attempt.requests?.names.splice(asked);
      if (attempt.change !== change) attempt.change?.discard();
      throw error;
    }
  };
  return enter(0);
}
