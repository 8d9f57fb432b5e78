// What a scenario can expect of its command.
import type { Aggregate } from '../definition/aggregate.js';
import type { Reply } from '../definition/dispatch.js';
import type { DomainEvent } from '../definition/event.js';
import type { Mask } from '../protocol/mask.js';
import { quote } from '../protocol/text.js';
import { asRead, type EventTypes, encodeEvent } from '../sourcing/event-coding.js';
import { assertSame, fail } from './assertions.js';
import { describeError, type ExpectedError, sideBySide } from './expected-errors.js';
import { type ExpectedFollowUp, followUpsSideBySide } from './expected-follow-ups.js';
import type { SentFollowUp } from './follow-ups.js';

/** What came of a command. */
export interface Observed {
  readonly request: string;
  readonly reply: Reply;
  /** Why it failed with a 500, which its reply never says. */
  readonly cause: string | undefined;
  /** Its own, and not its follow-ups'. */
  readonly events: readonly DomainEvent[];
  /** Those that it sent itself. */
  readonly followUps: readonly SentFollowUp[];
  /** One for each command so far, since state and events may repeat an earlier one's data. */
  readonly masks: readonly Mask[];
  readonly types: EventTypes;
  stateOf(aggregate: Aggregate, id: string): Promise<unknown>;
}

export type Check = (observed: Observed) => unknown;

const causeLine = ({ cause }: Observed): string => (cause === undefined ? '' : `\nThe cause: ${cause}`);

export function resultOf(observed: Observed, subject = observed.request): unknown {
  const { reply } = observed;
  if (reply.ok) return reply.result;
  const errors = reply.errors.map((error) => `\n  ${describeError(error)}`).join('');
  return fail(`${subject} should have succeeded, but its reply was:${errors}${causeLine(observed)}`);
}

export function failed({ request, reply, events }: Observed): Extract<Reply, { ok: false }> {
  if (!reply.ok) return reply;
  const stored = events.length === 0 ? 'no events' : `the events ${events.map(({ type }) => type).join(', ')}`;
  return fail(`${request} should have failed, but it succeeded with ${stored}`);
}

/** With its schema's defaults and conversions. One that could not be stored stays as it is, and shows as a difference. */
async function asStored(event: DomainEvent, types: EventTypes): Promise<DomainEvent> {
  const stored = await Promise.resolve()
    .then(() => encodeEvent(event, types, 'the service', Infinity))
    .catch(() => undefined);
  return stored ? asRead(stored, types) : event;
}

export function hasEvents(expected: readonly DomainEvent[]): Check {
  return async (observed) => {
    resultOf(observed);
    const wanted = await Promise.all(expected.map((event) => asStored(event, observed.types)));
    assertSame(`${observed.request} gave other events than expected`, observed.events, wanted, observed.masks);
  };
}

export function hasResult(expected: unknown): Check {
  return (observed) =>
    assertSame(`${observed.request} gave another result than expected`, resultOf(observed), expected, observed.masks);
}

export function hasState(aggregate: Aggregate, id: string, expected: unknown, mustSucceed: boolean): Check {
  return async (observed) => {
    if (mustSucceed) resultOf(observed);
    const complaint = `${observed.request} left the ${aggregate.name} ${quote(observed.masks.reduce((text, mask) => mask.text(text), id))} in another state than expected`;
    assertSame(complaint, await observed.stateOf(aggregate, id), expected, observed.masks);
  };
}

export function hasFollowUps(expected: readonly ExpectedFollowUp[], mustSucceed: boolean): Check {
  return (observed) => {
    if (mustSucceed) resultOf(observed);
    const { found, wanted, masks } = followUpsSideBySide(observed.followUps, expected);
    assertSame(`${observed.request} sent other follow-ups than expected`, found, wanted, [...observed.masks, ...masks]);
  };
}

export function hasErrors(expected: readonly ExpectedError[]): Check {
  return (observed) => {
    const complaint = `${observed.request} gave other errors than expected${causeLine(observed)}`;
    assertSame(complaint, ...sideBySide(failed(observed).errors, expected));
  };
}
