import { expectDispatchOptions, idOption } from './compose.js';
import type { DispatchDefaults, DispatchOptions } from './dispatch.js';
import { expectOnly, expectWhole } from './expect.js';

/** Refuses wrong defaults where they are set, and not at each later call. */
export function expectDefaults(
  owner: string,
  defaults: DispatchDefaults & { readonly retries?: number },
  known: readonly string[],
): void {
  expectOnly(owner, defaults, known);
  expectDispatchOptions(defaults);
  expectWhole('retries', defaults.retries ?? 0, 0);
  for (const name of ['correlationId', 'causationId'] as const) idOption(name, defaults[name]);
}

/** A call's options over a worker's or a facade's. One that is `undefined` leaves the default in place. */
export function overDefaults<Given extends DispatchOptions>(
  defaults: DispatchDefaults | undefined,
  given: Given,
): Given {
  if (defaults === undefined) return given;
  // Checked first, since spreading would turn a wrong value into an object.
  expectDispatchOptions(given);
  const set = Object.entries(given).filter(([, value]) => value !== undefined);
  const metadata = defaults.metadata && { metadata: { ...defaults.metadata, ...given.metadata } };
  return { ...defaults, ...Object.fromEntries(set), ...metadata } as Given;
}
