import type { InputFields } from '../codec/input-fields.js';
import { type Command, type CommandTypes, isCommand } from './command.js';
import type { Context, Middleware } from './context.js';
import type { Decider } from './decider.js';
import { expect, expectOnly, expectOptionalFunctions, expectWhole } from './expect.js';
import { LONGEST_WAIT_MS } from './handler-errors.js';
import type { BreakerOptions, HandlerSteps, Prepared, RetryOptions } from './handler-steps.js';
import { inputFieldsOf } from './input-fields.js';
import { type Limit, limitOf } from './limit.js';
import type { Sql } from './sql.js';
import type { Awaitable } from './validation.js';

/** The second argument of `handle`. Only `run` is required. */
export interface HandlerSpec<Types extends CommandTypes, Added, Transactional = false>
  extends HandlerSteps<Types, Added> {
  /**
   * True gives `run` a PostgreSQL transaction, `ctx.tx`. It commits together with the command's id and outcome, so its
   * writes happen exactly once. Default: false.
   */
  readonly transactional?: Transactional;
  /**
   * Carries the command out, after the other steps, and returns its result. Throw what `reject` makes to refuse the
   * command. An unexpected error spends an attempt and is retried.
   *
   * It can run again after an error, a wait or the loss of its worker. Make effects outside `ctx.tx` safe to repeat,
   * for example with `ctx.command.id` as an idempotency key.
   */
  run(
    input: Prepared<Types['input'], Added>,
    ctx: Transactional extends true
      ? Context<Types['options']> & {
          /** The command's transaction. Behest commits it if the command succeeds, and otherwise rolls it back. */
          readonly tx: Sql;
        }
      : Context<Types['options']>,
  ): Awaitable<Types['returned']>;
}

/** A command with the steps that carry it out. `handle` makes one, and so does an aggregate's `handle`. */
export interface Handler {
  /** The command that this handler carries out. */
  readonly command: Command;
  /** @internal */
  readonly steps: HandlerSteps<CommandTypes, unknown> & Partial<Pick<HandlerSpec<CommandTypes, unknown>, 'run'>>;
  /** @internal Its outcomes commit in PostgreSQL. */
  readonly durable: boolean;
  /** @internal Set in place of `steps.run`, for an aggregate. */
  readonly decider?: Decider;
  /** @internal */
  readonly middleware: readonly Middleware[];
  /** @internal */
  readonly retry: Required<RetryOptions>;
  /** @internal */
  readonly timeoutMs: number;
  /** @internal */
  readonly limit?: Limit;
  /** @internal In a service, its own or else the service's. */
  readonly breaker?: BreakerOptions | false;
  /** @internal It runs the validator, so it is worked out only when a record may be wrapped. */
  inputFields?(): InputFields;
}

export function expectMiddleware(owner: string, list: readonly Middleware[]): void {
  const holds = Array.isArray(list) && list.every((entry) => typeof entry === 'function');
  expect(holds, `${owner}: middleware`, 'a list of functions', list);
}

export function retryOf(owner: string, retry: RetryOptions = {}): Required<RetryOptions> {
  expectOnly(`${owner}: retry`, retry, ['attempts', 'backoffMs', 'maxBackoffMs']);
  const { attempts = 3, backoffMs = 100 } = retry;
  expectWhole(`${owner}: retry.attempts`, attempts, 1);
  expectWhole(`${owner}: retry.backoffMs`, backoffMs, 0);
  const { maxBackoffMs = Math.max(backoffMs, 30_000) } = retry;
  expectWhole(`${owner}: retry.maxBackoffMs`, maxBackoffMs, retry.backoffMs ?? 0, LONGEST_WAIT_MS);
  return { attempts, backoffMs, maxBackoffMs };
}

export function expectBreaker(owner: string, breaker: BreakerOptions | false | undefined): void {
  if (breaker === undefined || breaker === false) return;
  expectOnly(`${owner}: breaker`, breaker, ['after']);
  expectWhole(`${owner}: breaker.after`, breaker.after, 1);
}

/** @internal Checks what plain handlers and aggregates have in common. `own` names the other options that `steps` may have. */
export function handlerOf(command: Command, steps: Handler['steps'], own: readonly string[]): Handler {
  expect(isCommand(command), 'the first argument of handle', 'a command from defineCommand', command);
  const owner = `the handler of ${command.name}`;
  const settings = ['middleware', 'retry', 'limit', 'breaker', 'timeoutMs'];
  expectOnly(owner, steps, ['prepare', 'authorize', 'unique', ...own, ...settings]);
  expectOptionalFunctions(owner, steps, ['prepare', 'authorize', 'unique']);
  const { middleware = [], timeoutMs = 30_000, breaker } = steps;
  expectMiddleware(owner, middleware);
  expectWhole(`${owner}: timeoutMs`, timeoutMs, 1);
  expectBreaker(owner, breaker);
  const [retry, limit] = [retryOf(owner, steps.retry), limitOf(owner, command.name, steps.limit)];
  let fields: InputFields | undefined;
  const inputFields = (): InputFields => (fields ??= inputFieldsOf(command));
  return { command, steps, middleware, retry, limit, breaker, timeoutMs, durable: false, inputFields };
}

/**
 * Declares how a command is carried out. List the handler in a service's `handlers`. After validation its steps run in
 * the order `prepare`, `authorize`, `unique`, `run`, and only `run` is required. Throws a `TypeError` for a wrong or
 * unknown option.
 *
 * @example
 * ```ts
 * const placeOrder = handle(PlaceOrder, {
 *   retry: { attempts: 5 },
 *   run(input) {
 *     if (input.quantity > 10) throw reject('out_of_stock', 'only 10 are left');
 *     return { total: input.quantity * 4 };
 *   },
 * });
 * ```
 */
export function handle<Types extends CommandTypes, Added = unknown, const Transactional extends boolean = false>(
  command: Command<Types>,
  spec: HandlerSpec<NoInfer<Types>, Added, Transactional>,
): Handler {
  const handler = handlerOf(command, spec as Handler['steps'], ['run', 'transactional']);
  const owner = `the handler of ${command.name}`;
  const { transactional = false } = spec;
  expect(typeof spec.run === 'function', `${owner}: run`, 'a function', spec.run);
  expect(typeof transactional === 'boolean', `${owner}: transactional`, 'true or false', transactional);
  return { ...handler, durable: transactional };
}
