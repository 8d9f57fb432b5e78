import type { Spot } from '../protocol/address.js';
import type { Envelope } from '../protocol/envelope.js';
import type { Logger } from '../telemetry/log.js';
import type { ClaimSelector } from './claim.js';
import type { Command, CommandTypes } from './command.js';
import type { Delayed, FollowUpOptions, NotForCancel, Reply } from './dispatch.js';
import type { NeverCalled, Returned, Returning } from './returned.js';

/**
 * Who sent a command, as the service's `authenticate` says. Declare your own fields by adding to this interface.
 * Keep it plain JSON without secrets: it stays in Redis while the command runs, for a worker that takes over.
 */
export interface Principal {
  readonly id: string;
}

/** What each step and middleware is given. One attempt has one context. */
export interface Context<Options = unknown> {
  readonly command: Envelope;
  /** 1 at first. Above 1, an earlier attempt threw, had to wait or lost its worker, and it may have had effects. */
  readonly attempt: number;
  /** Aborts at the time limit, when `ctx.request` has waited too long, when the worker loses its session, and when a stop runs out of time. */
  readonly signal: AbortSignal;
  readonly spot: Spot;
  /** Undefined in a service without `authenticate`. */
  readonly principal: Principal | undefined;
  /** Undefined in a service without `tenant`. */
  readonly tenant: string | undefined;
  /** The service's own subscription that dispatched the command, if one did. No sender can set it. */
  readonly subscription: string | undefined;
  /** The command's declared options. They are validated with the input, so middleware sees them only after `next`. */
  readonly options: Options;
  /** Adds the command's ids to each line. */
  readonly log: Logger;
  // Only a delayed send is typed as giving its id, so that `(): void => ctx.send(…)` compiles. The id is a type
  // parameter, which the compiler ignores when it compares overloads, so that a fake may return nothing. Both overloads
  // must declare the same type parameters, or such a fake's own parameters get no types.
  send<Types extends CommandTypes, FollowUpId extends string = string>(
    command: Command<Types>,
    input: Types['sent'],
    options: FollowUpOptions<Types> & Delayed,
  ): NoInfer<FollowUpId>;
  send<Types extends CommandTypes, _FollowUpId extends string = string>(
    command: Command<Types>,
    input: Types['sent'],
    options?: FollowUpOptions<Types>,
  ): void;
  request<Types extends CommandTypes, Asked extends Returning = Returning>(
    ...never: NeverCalled
  ): Promise<Reply<Returned<Types['result'], Asked>>>;
  /**
   * Sends a command now, and resolves with its reply, also when that is a refusal. By default it goes to this service.
   * If the reply is slow, the attempt ends and **the code before this call runs again** later. The asked command still
   * takes effect once, so ask for the same data in the same order each time. It cannot be called inside a transaction
   * or an aggregate's `decide`: ask in `prepare`.
   */
  request<Types extends CommandTypes, Asked extends Returning = Returning>(
    command: Command<Types>,
    input: NoInfer<Types>['sent'],
    options?: Omit<FollowUpOptions<NoInfer<Types>>, 'replyTo' | 'returning'> & { readonly returning?: Asked },
  ): Promise<Reply<Returned<Types['result'], NoInfer<Asked>>>>;
  /**
   * Queues a follow-up that cancels the command with this id, if that has not started. Give it the `to` and `bearer`
   * that the command was sent with.
   */
  cancel(id: string, options?: Omit<FollowUpOptions, NotForCancel>): void;
  /**
   * Frees unique values if this command succeeds. Resolves to false, and frees nothing, if no value matches, as when
   * another owner has it.
   */
  release(selector: ClaimSelector): Promise<boolean>;
}

/**
 * Wraps each attempt. `next` runs the steps from normalising to `run`, and gives the result or throws. What the
 * middleware returns is the command's result.
 */
export type Middleware = (ctx: Context, next: () => Promise<unknown>) => unknown;
