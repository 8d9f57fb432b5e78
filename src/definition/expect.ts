import { ADDRESS_PARTS } from '../protocol/address.js';
import { quote } from '../protocol/text.js';

/** The longest delay that a timer takes. */
const MAX_WHOLE = 2 ** 31 - 1;

/** Refuses a declaration that the compiler would have refused, for the sake of JavaScript callers. */
export function expect(holds: boolean, name: string, rule: string, value: unknown): asserts holds {
  if (!holds) throw new TypeError(`${name} must be ${rule}, but is ${quote(value)}`);
}

export function expectWhole(name: string, value: unknown, min: number, max = MAX_WHOLE): void {
  const holds = Number.isInteger(value) && (value as number) >= min && (value as number) <= max;
  if (!holds) expect(holds, name, `a whole number from ${min} to ${max}`, value);
}

export function expectText(name: string, value: unknown): void {
  expect(typeof value === 'string' && value !== '', name, 'text that is not empty', value);
}

export function expectOptionalFunctions<T extends object>(
  owner: string,
  given: T,
  names: readonly (keyof T & string)[],
): void {
  for (const name of names) {
    expect(
      given[name] === undefined || typeof given[name] === 'function',
      `${owner}: ${name}`,
      'a function',
      given[name],
    );
  }
}

/** A misspelt part would otherwise take its default, and so name another service. */
export function expectAddressParts(name: string, given: object | undefined): void {
  if (given !== undefined) expectOnly(name, given, ADDRESS_PARTS);
}

/** A misspelt `authorize` must not leave a handler open. */
export function expectOnly(owner: string, given: object, known: readonly string[]): void {
  expect(typeof given === 'object' && given !== null, `the options of ${owner}`, 'an object', given);
  const unknown = Object.keys(given).find((name) => !known.includes(name));
  if (unknown !== undefined) {
    throw new TypeError(`${owner} has no option ${quote(unknown)}. Its options are ${known.join(', ')}`);
  }
}
