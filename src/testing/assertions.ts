import { AssertionError } from 'node:assert';
import { isDeepStrictEqual } from 'node:util';
import { parseJson, stringifyJson } from '../codec/json/json.js';
import type { RecordedEvent } from '../definition/event.js';
import { expect } from '../definition/expect.js';
import type { Mask } from '../protocol/mask.js';
import { eventLabel } from '../sourcing/event-coding.js';

/** @internal */
export function fail(message: string): never {
  throw new AssertionError({ message, operator: 'fail', stackStartFn: fail });
}

/** @internal Compares as JSON. The message holds the difference too, since not every runner draws one. */
export function assertSame(complaint: string, found: unknown, wanted: unknown, masks: readonly Mask[] = []): void {
  const both = [found, wanted].map((value) => parseJson(stringifyJson(value ?? null)));
  if (isDeepStrictEqual(both[0], both[1])) return;
  const [actual, expected] = both.map((value) => masks.reduce((rest, mask) => mask.value(rest), value));
  if (isDeepStrictEqual(actual, expected))
    fail(`${complaint}\nThey differ only in sensitive values, which are not shown`);
  const compared = { actual, expected, operator: 'deepStrictEqual' };
  const difference = new AssertionError(compared).message.replace(/^.*\n+/, '');
  // Given both a message and the values, some releases of Node add the difference to the message and others do not.
  const error = new AssertionError({ message: `${complaint}\n${difference}`, stackStartFn: assertSame });
  throw Object.assign(error, compared);
}

/**
 * Throws an `AssertionError` unless the two events have the same correlation id, as they do when one command led to
 * both.
 */
export function assertCorrelated(first: RecordedEvent, second: RecordedEvent): void {
  for (const event of [first, second]) {
    expect(typeof event?.correlationId === 'string', 'each event', 'a recorded one, as waitForEvent gives', event);
  }
  assertSame(
    `${second.type} (${eventLabel(second)}) is not correlated with ${first.type} (${eventLabel(first)})`,
    { correlationId: second.correlationId },
    { correlationId: first.correlationId },
  );
}
