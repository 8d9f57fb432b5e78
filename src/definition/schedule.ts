import { type Command, type CommandTypes, isCommand } from './command.js';
import { Slots } from './cron.js';
import { expect, expectOnly, expectOptionalFunctions } from './expect.js';
import type { Awaitable } from './validation.js';

export interface ScheduleSpec<Types extends CommandTypes> {
  /** Five fields, from the minute to the day of the week, or six with seconds first. */
  readonly cron: string;
  /** A name such as `Europe/Prague`. Default `UTC`. */
  readonly timeZone?: string;
  /** One that the service handles. */
  readonly command: Command<Types>;
  /** Gives the command's input for a slot, which may be in the past after downtime. Default: `{}`. */
  input?(slot: Date, tenant: string | undefined): Awaitable<NoInfer<Types>['sent']>;
  /**
   * In a service with tenants: those that get a command for each slot. A function is asked at each slot. Default: one
   * command, for the tenant that the service's `tenant` function gives it.
   */
  readonly tenants?: readonly string[] | (() => Awaitable<readonly string[]>);
}

/** A command that is sent at set times. `defineSchedule` makes one. */
export interface Schedule {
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

/** Declares that a command is sent once for each slot of a cron expression, however many workers there are. */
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
