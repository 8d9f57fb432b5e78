import { backoff } from '../../async/time.js';
import { AuthenticationOutage } from '../../definition/authentication-outage.js';
import type { Awaitable } from '../../definition/validation.js';
import { whyOutsideTtl } from '../../protocol/envelope.js';
import { Rejection } from '../../protocol/rejection.js';
import { runAtOf } from '../../protocol/run-at.js';
import { causeOf, withoutSecrets } from '../../telemetry/cause.js';
import { OutageReport } from '../../telemetry/outage.js';
import { wantsOnlyItsReply } from '../dead-letters.js';
import type { Environment } from '../environment.js';
import { type Identified, identify, identifyParked, withWholePrincipal } from '../identify.js';
import type { Job } from '../job.js';
import type { EventIn } from '../states.js';
import { failed, refused, rejected } from '../verdict.js';

type Result = EventIn<'authenticating'>;

/** A delayed command joins its key's queue only when it is due. */
export function isDelayed(job: Job): boolean {
  const runAt = job.record && runAtOf(job.command);
  const ms = runAt === undefined ? 0 : runAt - job.env.parking.clock.now();
  if (ms <= 0) return false;
  job.wait = { reason: 'delayed', ms };
  job.until = runAt as number;
  job.leaveKey();
  return true;
}

function find({ env, command, origin, returned }: Job): Awaitable<Identified> {
  if (!returned) return identify(env, command, origin?.tenant);
  const stored = identifyParked(env, command, returned.command);
  return returned.command.principalIsPartial ? withWholePrincipal(env, command, stored) : stored;
}

function acceptReturned({ entry, alarm, placing }: NonNullable<Job['returned']>): Awaitable<Result> {
  if (entry.reason === 'duplicate' || entry.reason === 'rival') return 'follows';
  const result = alarm === undefined ? 'identified' : 'due';
  return placing ? placing.then(() => result) : result;
}

function accept(job: Job, identified: Identified): Awaitable<Result> {
  const { settings } = job.env;
  job.identified = identified;
  if (job.returned) return acceptReturned(job.returned);
  // Judged now, since the time that a command then waits in this worker is not its sender's doing.
  const late = whyOutsideTtl(job.command, settings.now(), settings.clockSkewMs);
  if (late !== undefined) job.tooLate = refused('Timeout', late).outcome;
  if (identified.unauthenticated || (job.record && wantsOnlyItsReply(job.record))) return 'mayNotRun';
  return isDelayed(job) ? 'due' : 'identified';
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
      const found = job.identified ?? find(job);
      return found instanceof Promise ? this.#wait(job, found) : accept(job, found);
    } catch (error) {
      refuse(job, error);
      return 'refused';
    }
  }

  async #wait(job: Job, first: Promise<Identified>): Promise<Result> {
    let failures = 0;
    try {
      for (let found: Awaitable<Identified> = first; ; found = find(job)) {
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
