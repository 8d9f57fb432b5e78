import { quote } from '../protocol/text.js';
import type { CommandTypes } from './command.js';
import type { Context } from './context.js';
import { expect, expectOnly, expectOptionalFunctions, expectText, expectWhole } from './expect.js';

/** The part of a handler's `ctx` that is known before the command starts. */
export type LimitContext<Options = unknown> = Pick<
  Context<Options>,
  'command' | 'spot' | 'principal' | 'tenant' | 'subscription' | 'options' | 'log'
>;

/** Limits how often a handler starts, across all workers of the service. Give `rate`, `concurrency` or both. */
export interface LimitOptions<Types extends CommandTypes = CommandTypes> {
  /** Handlers that give the same name share one limit, and must give the same numbers. Default: the command's name. */
  readonly name?: string;
  /**
   * How many attempts may start in each period of `perMs`, retries included. Starts are spread evenly, so a quiet time
   * does not allow a burst afterwards. Default: no limit on the rate.
   */
  readonly rate?: number;
  /** The period of `rate`, in milliseconds. Default: 1,000. */
  readonly perMs?: number;
  /** How many attempts may run at once, in all workers together. Default: no limit. */
  readonly concurrency?: number;
  /**
   * Splits the limit, for example by tenant: each value that this function returns has the whole limit to itself. The
   * function must be synchronous, and sees the validated input before `prepare`. If it throws, the command spends an
   * attempt. Default: one limit for all of the handler's commands.
   */
  by?(input: Types['input'], ctx: LimitContext<Types['options']>): string | number | undefined;
}

export interface Limit extends LimitOptions {
  readonly name: string;
  readonly perMs: number;
}

const YEAR_MS = 366 * 86_400_000;

export function limitOf(owner: string, request: string, given: LimitOptions | undefined): Limit | undefined {
  if (given === undefined) return undefined;
  expectOnly(`${owner}: limit`, given, ['name', 'rate', 'perMs', 'concurrency', 'by']);
  const { name = request, rate, perMs = 1000, concurrency, by } = given;
  expectText(`${owner}: limit.name`, name);
  if (rate !== undefined || given.perMs !== undefined) expectWhole(`${owner}: limit.rate`, rate, 1);
  expectWhole(`${owner}: limit.perMs`, perMs, 1, YEAR_MS);
  if (concurrency !== undefined) expectWhole(`${owner}: limit.concurrency`, concurrency, 1);
  expect((rate ?? concurrency) !== undefined, `${owner}: limit`, 'given a rate, a concurrency or both', given);
  expectOptionalFunctions(`${owner}: limit`, given, ['by']);
  return { name, rate, perMs, concurrency, by };
}

function numbersOf({ rate, perMs, concurrency }: Limit): string {
  const parts = [rate && `rate ${rate} per ${perMs} ms`, concurrency && `concurrency ${concurrency}`];
  return parts.filter(Boolean).join(' and ');
}

/** `limits` has each handler's, by its request. */
export function expectAgreeingLimits(limits: Iterable<readonly [string, { readonly limit?: Limit }]>): void {
  const firsts = new Map<string, { request: string; numbers: string }>();
  for (const [request, { limit }] of limits) {
    if (!limit) continue;
    const numbers = numbersOf(limit);
    const first = firsts.get(limit.name) ?? { request, numbers };
    firsts.set(limit.name, first);
    if (first.numbers === numbers) continue;
    throw new TypeError(
      `the limit ${quote(limit.name)} has ${first.numbers} in the handler of ${first.request}, but ${numbers} in that of ${request}: give both the same numbers, or each a name of its own`,
    );
  }
}
