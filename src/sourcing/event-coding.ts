import { randomUUID } from 'node:crypto';
import { andThen } from '../async/awaitable.js';
import { parseJson, parseMarkedJson, stringifyValue } from '../codec/json/json.js';
import { withDeclaredBigints } from '../definition/declared-bigints.js';
import type { AnyEventType, DomainEvent, RecordedEvent } from '../definition/event.js';
import { type Awaitable, check, describeErrors } from '../definition/validation.js';
import { MAX_NAME_BYTES, type NewEvent, type StoredEvent } from '../event-store/port.js';
import { messageOf, quote } from '../protocol/text.js';
import { liftTrace } from './stored-trace.js';

export type EventTypes = ReadonlyMap<string, AnyEventType>;

export function isStorableName(name: unknown): name is string {
  return typeof name === 'string' && name !== '' && Buffer.byteLength(name) <= MAX_NAME_BYTES;
}

export function eventLabel({ stream, version }: Pick<StoredEvent, 'stream' | 'version'>): string {
  return `version ${version} of the stream ${quote(stream)}`;
}

/** Checks an event against its type, without a promise unless its schema gives one. `owner` is what must list that type. */
export function encodeEvent(
  event: DomainEvent,
  types: EventTypes,
  owner: string,
  maxBytes: number,
): Awaitable<NewEvent> {
  const type = types.get(event?.type);
  if (!type) throw new TypeError(`${quote(event?.type ?? event)} is not one of the event types that ${owner} lists`);
  return andThen(check(type.spec.data, event.data), (checked) => {
    if (!checked.ok)
      throw new TypeError(`the event ${type.type} does not fit its schema: ${describeErrors(checked.errors)}`);
    const data = stringifyValue(`the event ${type.type}: data`, checked.value);
    if (Buffer.byteLength(data) > maxBytes)
      throw new RangeError(`the event ${type.type} is past the limit of ${maxBytes} bytes (maxResultBytes)`);
    return { id: randomUUID(), type: type.type, revision: (type.spec.upcast?.length ?? 0) + 1, data };
  });
}

/** The event's data in today's shape. Throws, naming its place, rather than pass over what it cannot read. */
export function dataOf(stored: StoredEvent, types: EventTypes): unknown {
  const type = types.get(stored.type);
  if (!type)
    throw new Error(`${eventLabel(stored)} has the unknown event type ${quote(stored.type)}: list it in events`);
  const { upcast = [] } = type.spec;
  if (stored.revision > upcast.length + 1) {
    throw new Error(
      `${eventLabel(stored)} has shape ${stored.revision} of ${type.type}, but this code knows only ${upcast.length + 1}`,
    );
  }
  let data = parseMarkedJson(stored.data);
  try {
    for (const step of upcast.slice(stored.revision - 1)) data = step(data as never);
  } catch (error) {
    throw new Error(`${eventLabel(stored)} (${type.type}) could not be upcast: ${messageOf(error)}`, { cause: error });
  }
  // An event from before the marks has a small bigint as a bare number.
  return withDeclaredBigints(type.spec.data, data);
}

/** A new event as every later reader will get it. */
export function asRead({ type, data }: NewEvent, types: EventTypes): DomainEvent {
  return { type, data: withDeclaredBigints(types.get(type)?.spec.data, parseMarkedJson(data)) };
}

export function decodeEvent(stored: StoredEvent, types: EventTypes): RecordedEvent {
  const { type, id, stream, version, position, time, correlationId, causationId } = stored;
  const metadata = parseJson(stored.metadata) as RecordedEvent['metadata'];
  return liftTrace({
    type,
    data: dataOf(stored, types),
    id,
    stream,
    version,
    position,
    time,
    metadata,
    correlationId,
    causationId,
  });
}
