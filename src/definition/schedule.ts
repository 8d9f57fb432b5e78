import { type Command, type CommandTypes, isCommand } from './command.js';
import { Slots } from './cron.js';
import { expect, expectOnly, expectOptionalFunctions } from './expect.js';
import type { Awaitable } from './validation.js';

/** The second argument of `defineSchedule`. Each time that `cron` names is called a slot. */
export interface ScheduleSpec<Types extends CommandTypes> {
  /**
   * A cron expression: minute, hour, day of the month, month and day of the week. With six fields, seconds come first.
   */
  readonly cron: string;
  /** The time zone in which `cron` is read, such as `Europe/Prague`. Default: `UTC`. */
  readonly timeZone?: string;
  /** The command to send. The same service must have a handler for it. */
  readonly command: Command<Types>;
  /**
   * Returns the command's input for a slot, which can be in the past after downtime. It may be called twice for one
   * slot, so return the same data each time. If it throws, the worker tries again until the next slot. Default: `{}`.
   */
  input?(slot: Date, tenant: string | undefined): Awaitable<NoInfer<Types>['sent']>;
  /**
   * In a service with tenants, the tenants that each get a command at every slot. A function is called anew at each
   * slot. Default: one command, whose tenant the service's `tenant` function names.
   */
  readonly tenants?: readonly string[] | (() => Awaitable<readonly string[]>);
}

/** A command that a service sends itself at set times. `defineSchedule` makes one. */
export interface Schedule {
  /** The schedule's name, which is part of the id of each command that it sends. */
  readonly name: string;
  /** @internal */
  readonly spec: ScheduleSpec<CommandTypes> & { readonly timeZone: string };
  /** @internal */
  readonly slots: Slots;
}

/** @internal */
export function expectTenants(name: string, tenants: unknown): void {
  const holds = Array.isArray(tenants) && tenants.every((tenant) => typeof tenant === 'string' && tenant !== '');
  expect(holds, name, "a list of tenants' names", tenants);
}

/**
 * Declares that a command is sent once at each time that a cron expression names, however many workers there are. List
 * it in a service's `schedules`. After downtime, only the last missed time is made up for. Throws if the expression or
 * the time zone is wrong.
 *
 * @example
 * ```ts
 * const nightly = defineSchedule('close-books', {
 *   cron: '0 3 * * *',
 *   timeZone: 'Europe/Prague',
 *   command: CloseBooks,
 *   input: (slot) => ({ day: slot.toISOString() }),
 * });
 * ```
 */
export function defineSchedule<Types extends CommandTypes>(name: string, spec: ScheduleSpec<Types>): Schedule {
  const isName = typeof name === 'string' && /^[\w.:-]{1,100}$/.test(name);
  expect(isName, "a schedule's name", 'up to 100 letters, digits, dots, colons, dashes and underscores', name);
  const owner = `the schedule ${name}`;
  expectOnly(owner, spec, ['cron', 'timeZone', 'command', 'input', 'tenants']);
  const { cron, timeZone = 'UTC', command, tenants = [] } = spec;
  expect(isCommand(command), `${owner}: command`, 'a command from defineCommand', command);
  expectOptionalFunctions(owner, spec, ['input']);
  if (typeof tenants !== 'function') expectTenants(`${owner}: tenants`, tenants);
  return { name, spec: { ...spec, timeZone }, slots: new Slots(owner, cron, timeZone) };
}

/** @internal Checks a service's schedules against the rest of it. */
export function expectSchedules(
  given: readonly (Schedule | readonly Schedule[])[],
  service: { readonly requests: ReadonlyMap<string, unknown>; readonly hasTenants: boolean },
): void {
  expect(Array.isArray(given), 'schedules', 'a list', given);
  const names = new Set<string>();
  for (const schedule of given.flat()) {
    expect(schedule?.slots !== undefined, 'each entry of schedules', 'a schedule from defineSchedule()', schedule);
    const { name, spec } = schedule;
    if (names.has(name)) throw new TypeError(`two schedules have the name ${name}: give each its own`);
    names.add(name);
    if (!service.requests.has(spec.command.name))
      throw new TypeError(`the schedule ${name} sends ${spec.command.name}, which the service has no handler for`);
    if (spec.tenants !== undefined && !service.hasTenants)
      throw new TypeError(`the schedule ${name} has tenants, but the service has no tenant function`);
  }
}
