import { backoff } from '../../async/time.js';
import { AuthenticationOutage } from '../../definition/authentication-outage.js';
import type { Awaitable } from '../../definition/validation.js';
import { whyOutsideTtl } from '../../protocol/envelope.js';
import { Rejection } from '../../protocol/rejection.js';
import { causeOf, withoutSecrets } from '../../telemetry/cause.js';
import { OutageReport } from '../../telemetry/outage.js';
import { wantsOnlyItsReply } from '../dead-letters.js';
import type { Environment } from '../environment.js';
import { type Identified, identify } from '../identify.js';
import type { Job } from '../job.js';
import type { EventIn } from '../states.js';
import { failed, refused, rejected } from '../verdict.js';

type Result = EventIn<'authenticating'>;

function accept(job: Job, identified: Identified): Result {
  const { settings } = job.env;
  job.identified = identified;
  // Judged now, since the time that a command then waits in this worker is not its sender's doing.
  const late = whyOutsideTtl(job.command, settings.now(), settings.clockSkewMs);
  if (late !== undefined) job.tooLate = refused('Timeout', late).outcome;
  return identified.unauthenticated || (job.record && wantsOnlyItsReply(job.record)) ? 'mayNotRun' : 'identified';
}

/** Gives the job the verdict for what was thrown before it was admitted. That is no outcome, and uses up no id. */
export function refuse(job: Job, error: unknown): void {
  const { env, command } = job;
  // A stop that ran out of time closes the ledger under its commands, and they must not be blamed for it.
  if (job.dropped && !(error instanceof Rejection)) throw error;
  job.verdict =
    error instanceof Rejection
      ? rejected(error.errors, command, env.settings.maxErrors)
      : failed(causeOf(error, command));
  env.observer.failed(command, job.verdict);
}

/** Finds each command's sender and tenant, and holds it for as long as `authenticate` cannot judge it. */
export class Authentication {
  readonly #outage: OutageReport;
  #waiting = 0;

  constructor({ settings }: Environment) {
    this.#outage = new OutageReport('authentication', settings.log);
  }

  get problems(): string[] {
    return this.#waiting > 0 ? ['commands are waiting for authentication'] : [];
  }

  identify(job: Job): Awaitable<Result> {
    try {
      // HTTP identifies a sender before it lets the command in.
      const found = job.identified ?? identify(job.env, job.command, job.origin?.tenant);
      return found instanceof Promise ? this.#wait(job, found) : accept(job, found);
    } catch (error) {
      refuse(job, error);
      return 'refused';
    }
  }

  async #wait(job: Job, first: Promise<Identified>): Promise<Result> {
    let failures = 0;
    try {
      for (let found: Awaitable<Identified> = first; ; found = identify(job.env, job.command, job.origin?.tenant)) {
        try {
          return accept(job, await found);
        } catch (error) {
          if (!(error instanceof AuthenticationOutage)) throw error;
          if (failures++ === 0) this.#waiting++;
          this.#outage.failed(withoutSecrets(error.message, job.command));
        }
        await job.pause(backoff(failures, 50, 2000));
        if (job.dropped) return 'drop';
      }
    } catch (error) {
      refuse(job, error);
      return 'refused';
    } finally {
      if (failures > 0 && --this.#waiting === 0 && !job.dropped) this.#outage.worked();
    }
  }
}
