import type { Spot } from '../protocol/address.js';
import type { Envelope } from '../protocol/envelope.js';
import type { Logger } from '../telemetry/log.js';
import type { ClaimSelector } from './claim.js';
import type { Command, CommandTypes } from './command.js';
import type { Delayed, FollowUpOptions, NotForCancel, Reply } from './dispatch.js';
import type { NeverCalled, Returned, Returning } from './returned.js';

/**
 * Who sent a command, as the service's `authenticate` returned it. To add fields of your own, augment this interface
 * with `declare module 'behest'`.
 *
 * Keep a principal to plain JSON without secrets. Behest stores it while the command runs or is parked, so that another
 * worker can take the command over.
 */
export interface Principal {
  /** Identifies the sender. A command's outcome is given only to the principal with the same `id`. */
  readonly id: string;
}

/** The `ctx` that a handler's steps and middleware receive. Each attempt has a new one. */
export interface Context<Options = unknown> {
  /** The command as it arrived: its `id`, `correlation_id`, `meta_data` and the other fields of the envelope. */
  readonly command: Envelope;
  /**
   * Counts the starts of this command, from 1. Above 1, an earlier attempt threw, had to wait or lost its worker, and
   * may already have had effects.
   */
  readonly attempt: number;
  /**
   * Aborts when the attempt must end: at the handler's time limit, when `ctx.request` has waited too long, when the
   * worker loses its session, or when a stopping worker runs out of time. Pass it to `fetch` and other slow calls.
   */
  readonly signal: AbortSignal;
  /**
   * The zone and the bucket in which the command takes effect. If the command's address has `*` for one of them, the
   * sender's is used, and failing that the service's own.
   */
  readonly spot: Spot;
  /**
   * Who sent the command, as the service's `authenticate` returned it. Undefined in a service without `authenticate`.
   */
  readonly principal: Principal | undefined;
  /**
   * The command's tenant, as the service's `tenant` function named it. Undefined in a service without that function.
   */
  readonly tenant: string | undefined;
  /**
   * The name of this service's subscription that sent the command, or undefined if none did. No outside sender can set
   * it, so `authorize` can rely on it.
   */
  readonly subscription: string | undefined;
  /**
   * The values for the command's `options` schema. They are validated together with the input, so middleware sees them
   * only after it has called `next`.
   */
  readonly options: Options;
  /** A logger that adds the command's ids and the attempt to each line, and masks the command's sensitive values. */
  readonly log: Logger;
  // Only a delayed send is typed as giving its id, so that `(): void => ctx.send(…)` compiles. The id is a type
  // parameter, which the compiler ignores when it compares overloads, so that a fake may return nothing. Both overloads
  // must declare the same type parameters, or such a fake's own parameters get no types.
  /**
   * Queues a delayed follow-up: a command that is sent only if this attempt succeeds, and that runs no sooner than
   * `delayMs` or `runAt`. Returns the follow-up's id, which you can keep and later pass to `ctx.cancel`.
   */
  send<Types extends CommandTypes, FollowUpId extends string = string>(
    command: Command<Types>,
    input: Types['sent'],
    options: FollowUpOptions<Types> & Delayed,
  ): NoInfer<FollowUpId>;
  /**
   * Queues a follow-up: a command that is sent only if this attempt succeeds. It goes to this service unless `to` or
   * `topic` names another. Its id derives from this command's id, so it takes effect once even if the handler runs
   * again.
   *
   * Nothing waits for its reply: use `ctx.request` for that. To get its id for `ctx.cancel`, give `delayMs`, which may
   * be 0, or `runAt`.
   */
  send<Types extends CommandTypes, _FollowUpId extends string = string>(
    command: Command<Types>,
    input: Types['sent'],
    options?: FollowUpOptions<Types>,
  ): void;
  /** Sends a command now and waits for its reply. If the reply is slow, the code before this call runs again later. */
  request<Types extends CommandTypes, Asked extends Returning = Returning>(
    ...never: NeverCalled
  ): Promise<Reply<Returned<Types['result'], Asked>>>;
  /**
   * Sends a command now and resolves with its reply. A refusal is a reply with `ok: false`, not an exception. The
   * command goes to this service unless `to` or `topic` names another, and is not undone if this handler then fails.
   *
   * If the reply is slow, Behest ends the attempt, parks this command and later starts the handler anew, so **the code
   * before this call runs again**. The asked command still takes effect once, provided that the handler asks for the
   * same data in the same order each time.
   *
   * Asking inside a transaction or an aggregate's `decide` fails this command with 500: ask in `prepare` instead. So
   * does asking this service under this command's own key.
   */
  request<Types extends CommandTypes, Asked extends Returning = Returning>(
    command: Command<Types>,
    input: NoInfer<Types>['sent'],
    options?: Omit<FollowUpOptions<NoInfer<Types>>, 'replyTo' | 'returning'> & {
      /** What an aggregate puts in the reply, which also sets the type of `result`. Default: `result`. */
      readonly returning?: Asked;
    },
  ): Promise<Reply<Returned<Types['result'], NoInfer<Asked>>>>;
  /**
   * Queues a follow-up that cancels the command with this id. It is sent only if this attempt succeeds, and has no
   * effect on a command that has started. Give it the `to` and the `bearer` with which that command was sent.
   */
  cancel(id: string, options?: Omit<FollowUpOptions, NotForCancel>): void;
  /**
   * Frees the unique values that match the selector, if this command succeeds. Await it. Resolves to false if no value
   * matches, for example because another owner has the value.
   */
  release(selector: ClaimSelector): Promise<boolean>;
}

/**
 * A function that wraps each attempt of a handler. `next` validates the input and runs the handler's steps, and
 * resolves with the result or rejects with what a step threw. What the middleware returns becomes the command's result.
 *
 * Middleware does not run for a duplicate of a finished command.
 *
 * @example
 * ```ts
 * const timed: Middleware = async (ctx, next) => {
 *   const start = Date.now();
 *   try {
 *     return await next();
 *   } finally {
 *     ctx.log.info({ ms: Date.now() - start }, 'attempt ended');
 *   }
 * };
 * ```
 */
export type Middleware = (ctx: Context, next: () => Promise<unknown>) => unknown;
