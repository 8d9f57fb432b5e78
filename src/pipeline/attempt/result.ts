import { andThen } from '../../async/awaitable.js';
import { encodeResult } from '../../definition/result.js';
import { type Awaitable, type Checked, check, describeErrors } from '../../definition/validation.js';
import { success } from '../../protocol/outcome.js';
import { causeOf } from '../../telemetry/cause.js';
import type { Job } from '../job.js';
import { failed, refused, type Verdict } from '../verdict.js';
import type { Attempt } from './attempt.js';
import type { DurableHandlers } from './durable-handlers.js';
import { followUpNamed, publishFollowUps } from './follow-ups.js';
import { runSteps } from './steps.js';

function verdictOn({ handler, command, env }: Job, value: unknown): Verdict {
  const json = encodeResult(handler.command, value, command.meta_data.returning);
  const { maxResultBytes } = env.settings;
  const bytes = Buffer.byteLength(json);
  if (bytes <= maxResultBytes) return { outcome: success(json), attempts: 0 };
  return refused(
    'TooLarge',
    `the handler ran, but its result has ${bytes} bytes, past the limit of ${maxResultBytes} (maxResultBytes)`,
  );
}

function verdictOnChecked({ job, change }: Attempt, checked: Checked<unknown>): Verdict {
  if (checked.ok) return verdictOn(job, change?.present ? change.present(checked.value) : checked.value);
  return failed(
    causeOf(`the handler's result does not fit its schema: ${describeErrors(checked.errors)}`, job.command),
  );
}

function unsendable({ job }: Attempt, error: unknown): Verdict {
  return failed(`the handler's result cannot be sent as JSON: ${causeOf(error, job.command)}`);
}

/** A bad result is final: the handler has had its effects. */
function checkResult(attempt: Attempt, value: unknown): Awaitable<Verdict> {
  const schema = attempt.job.handler.command.spec.result;
  try {
    const checked = schema ? check(schema, value) : ({ ok: true, value } as const);
    if (!(checked instanceof Promise)) return verdictOnChecked(attempt, checked);
    return checked.then((later) => verdictOnChecked(attempt, later)).catch((error) => unsendable(attempt, error));
  } catch (error) {
    return unsendable(attempt, error);
  }
}

/** The id of a follow-up is a result only where it can be meant as one: the follow-up is delayed, or the schema takes it. */
function meantResult({ job, followUps }: Attempt, value: unknown): unknown {
  const followUp = followUpNamed(followUps, value);
  if (!followUp) return value;
  const schema = job.handler.command.spec.result;
  if (!schema) return followUp.isDelayed ? value : undefined;
  return andThen(check(schema, value), ({ ok }) => (ok ? value : undefined));
}

export function runToResult(attempt: Attempt, durable: DurableHandlers | undefined): Awaitable<Verdict> {
  return andThen(runSteps(attempt, durable), (value) =>
    typeof value === 'string'
      ? andThen(meantResult(attempt, value), (meant) => checkResult(attempt, meant))
      : checkResult(attempt, value),
  );
}

/** What must be done between a success and its settle. Gives the verdict that then stands. */
export async function applyEffects({ job, followUps, releases }: Attempt, verdict: Verdict): Promise<Verdict> {
  // An earlier attempt may have staged some and then met a conflict.
  if (releases.length > 0 || job.reservation.hasStaged) await job.reservation.stage(releases);
  // A durable command's follow-ups commit with it.
  if (job.handler.durable) return verdict;
  try {
    await publishFollowUps(job, followUps);
    return verdict;
  } catch (error) {
    return failed(`the handler ran, but a follow-up command could not be sent: ${causeOf(error, job.command)}`);
  }
}
