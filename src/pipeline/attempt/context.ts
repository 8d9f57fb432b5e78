import { neverUnhandled } from '../../async/never-unhandled.js';
import { CancelCommand, cancelInput } from '../../definition/cancel.js';
import type { Command } from '../../definition/command.js';
import type { Context, Principal } from '../../definition/context.js';
import { FOLLOW_UP_OPTIONS, type FollowUpOptions, NOT_FOR_CANCEL, type Reply } from '../../definition/dispatch.js';
import { expectOnly } from '../../definition/expect.js';
import type { Sql } from '../../definition/sql.js';
import type { KeptValue } from '../../ledger/port.js';
import { type Spot, spotOf } from '../../protocol/address.js';
import type { Envelope } from '../../protocol/envelope.js';
import { causeOf, notedMaskOf } from '../../telemetry/cause.js';
import type { Logger } from '../../telemetry/log.js';
import { maskedLog } from '../../telemetry/masked-log.js';
import type { FollowUp } from '../effects.js';
import type { Job } from '../job.js';
import { logFields } from '../verdict.js';
import { EnvelopeCopy } from './envelope-copy.js';
import { followUpOf } from './follow-ups.js';

const CANCEL_OPTIONS = FOLLOW_UP_OPTIONS.filter((name) => !NOT_FOR_CANCEL.includes(name));

/** What a context needs of its attempt. */
export interface ContextOwner {
  readonly job: Job;
  readonly signal: AbortSignal;
  readonly ended: boolean;
  readonly followUps: FollowUp[];
  readonly releases: KeptValue[];
  offTheClock<Result>(wait: () => Promise<Result>): Promise<Result>;
  request(command: Command, input: unknown, options: FollowUpOptions): Promise<Reply>;
}

/** What most handlers never touch is made on first use. */
export class AttemptContext implements Context {
  readonly command: Envelope;
  readonly attempt: number;
  readonly spot: Spot;
  readonly principal: Principal | undefined;
  readonly tenant: string | undefined;
  readonly subscription: string | undefined;
  options: unknown;
  tx: Sql | undefined;
  readonly #owner: ContextOwner;
  #log: Logger | undefined;

  constructor(owner: ContextOwner) {
    const { env, command, reservation, identified, tenant, origin } = owner.job;
    this.#owner = owner;
    this.command = new EnvelopeCopy(command);
    this.attempt = reservation.attempt;
    this.spot = spotOf(command.reactor, command.requestor, env.service.identity);
    this.principal = identified.principal;
    this.subscription = origin?.subscription ?? identified.subscription;
    this.tenant = tenant || undefined;
  }

  get signal(): AbortSignal {
    return this.#owner.signal;
  }

  get log(): Logger {
    if (this.#log) return this.#log;
    const { env, command } = this.#owner.job;
    const log = env.settings.log.child({ ...logFields(command), attempt: this.attempt });
    const mask = notedMaskOf(command);
    this.#log = mask ? maskedLog(log, mask) : log;
    return this.#log;
  }

  get send(): Context['send'] {
    const owner = this.#owner;
    return (command, input, options = {}) => {
      // Throwing here could end the process, since nothing may be awaiting the caller any more.
      if (owner.ended) {
        this.log.warn('ctx.send was called after the attempt had ended, and sent nothing');
        return '';
      }
      const followUp = followUpOf(owner.job, owner.followUps, command, input, options);
      owner.followUps.push(followUp);
      return followUp.id;
    };
  }

  get request(): Context['request'] {
    const owner = this.#owner;
    const request = (command: Command, input: unknown, options: FollowUpOptions = {}): Promise<Reply> =>
      neverUnhandled(owner.request(command, input, options), (error) => {
        if (!owner.signal.aborted) this.log.warn({ cause: causeOf(error, owner.job.command) }, 'ctx.request failed');
      });
    return request as Context['request'];
  }

  get cancel(): Context['cancel'] {
    return (id, options = {}) => {
      expectOnly('ctx.cancel', options, CANCEL_OPTIONS);
      this.send(CancelCommand, cancelInput(id), options);
    };
  }

  get release(): Context['release'] {
    const owner = this.#owner;
    const release: Context['release'] = async (selector) => {
      const found = await owner.offTheClock(() => owner.job.reservation.find(selector));
      if (owner.ended) {
        this.log.warn('ctx.release ended after the attempt, and freed nothing: await it');
        return false;
      }
      owner.releases.push(...found);
      return found.length > 0;
    };
    return (selector) =>
      neverUnhandled(release(selector), (error) =>
        this.log.warn({ cause: causeOf(error, owner.job.command) }, 'ctx.release failed'),
      );
  }
}
