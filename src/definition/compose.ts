import { randomUUID } from 'node:crypto';
import { types } from 'node:util';
import { expectFitsJson, isPlainJson } from '../codec/json/json-fit.js';
import { type Address, targetOf } from '../protocol/address.js';
import { MAX_ID_BYTES, readId } from '../protocol/command-id.js';
import { wrapDataItems } from '../protocol/data-items.js';
import type { OutgoingCommand } from '../protocol/envelope.js';
import { isObject, type JsonObject } from '../protocol/json-value.js';
import { RUN_AT, RUN_AT_SPELLINGS } from '../protocol/run-at.js';
import { isParkingTopic, isTopicName, NOT_PARKING_RULE, TOPIC_NAME_RULE } from '../protocol/topics.js';
import { type Command, checkInput, checkOptions, isCommand } from './command.js';
import { type DispatchOptions, RETURNING } from './dispatch.js';
import { expect, expectAddressParts, expectWhole } from './expect.js';
import { expectSendable } from './sendable.js';
import type { Awaitable, Checked } from './validation.js';

export const DEFAULT_TIMEOUT_MS = 5000;

export interface Route {
  readonly from: Address;
  readonly to: Address;
  readonly replyTopic: string | undefined;
  /** Set if the data goes as Avro, whose writer has its own rules for values. */
  readonly avro?: boolean;
}

export function idOption(name: string, given: string | undefined): string | undefined {
  const id = readId(given);
  expect(given === undefined || id !== undefined, name, `text of 1 to ${MAX_ID_BYTES} bytes`, given);
  return id;
}

export function expectTopic(name: string, topic: string | undefined): void {
  const holds = topic === undefined || (typeof topic === 'string' && isTopicName(topic));
  expect(holds, name, `a topic name (${TOPIC_NAME_RULE})`, topic);
  expect(topic === undefined || !isParkingTopic(topic), name, NOT_PARKING_RULE, topic);
}

const RETURNING_RULE = `one of ${RETURNING.join(', ')}`;

/** Checks a dispatch's options, or a client's defaults for them. */
export function expectDispatchOptions(options: DispatchOptions): void {
  const { ttlMs = 0, timeoutMs = DEFAULT_TIMEOUT_MS, bearer = '', metadata = {} } = options;
  const { consistency = 'eventual', returning = 'result' } = options;
  expectWhole('ttlMs', ttlMs, 0, Number.MAX_SAFE_INTEGER);
  expectWhole('timeoutMs', timeoutMs, 1);
  if (typeof bearer !== 'string') throw new TypeError('bearer must be text');
  expect(isObject(metadata), 'metadata', 'an object', metadata);
  const known = consistency === 'eventual' || consistency === 'strong' || Array.isArray(consistency);
  expect(known, 'consistency', '"eventual", "strong" or a list of subscriptions', consistency);
  expect(RETURNING.includes(returning), 'returning', RETURNING_RULE, returning);
  expectAddressParts('to', options.to);
}

/** A thousand years, so that the time has a year of four digits. A worker has a much lower limit of its own. */
export const MAX_DELAY_MS = 1000 * 365 * 86_400_000;

/** The options decide the time, whatever the metadata says. A delay is added when the envelope gets its timestamp. */
function setTime(metadata: JsonObject, { delayMs, runAt }: DispatchOptions): void {
  for (const name of RUN_AT_SPELLINGS) delete metadata[name];
  if (runAt === undefined) {
    expectWhole('delayMs', delayMs, 0, MAX_DELAY_MS);
    return;
  }
  if (delayMs !== undefined) throw new TypeError('delayMs and runAt are both set: give one of them');
  const year = types.isDate(runAt) ? runAt.getUTCFullYear() : Number.NaN;
  expect(year >= 0 && year <= 9999, 'runAt', 'a valid Date, no later than the year 9999', runAt);
  metadata[RUN_AT] = runAt.toISOString();
}

/** Fills in the envelope for a client, a follow-up or a dispatch in process. */
export function compose(
  command: Command | string,
  input: unknown,
  options: DispatchOptions,
  route: Route,
): OutgoingCommand {
  const named = typeof command === 'string';
  expect(named ? command !== '' : isCommand(command), 'the command', 'from defineCommand, or a request name', command);
  const { ttlMs = 0, bearer = '', consistency, returning } = options;
  expectDispatchOptions(options);
  expectTopic('the reply topic', route.replyTopic);
  const id = idOption('id', options.id) ?? randomUUID();
  const metadata = { ...options.metadata };
  if (options.metadata !== undefined) expectFitsJson('metadata', options.metadata, 'untyped');
  if (options.options !== undefined)
    expectSendable('options', options.options, named ? undefined : (given) => checkOptions(command, given));
  if (!route.avro && !isPlainJson(input))
    expectSendable('input', input, named ? undefined : (given) => checkInput(command, given));
  if (options.delayMs !== undefined || options.runAt !== undefined) setTime(metadata, options);
  if (consistency !== undefined) metadata.consistency = consistency;
  if (returning !== undefined) metadata.returning = returning;
  if (options.options !== undefined) metadata.options = options.options;
  return {
    id,
    correlationId: idOption('correlationId', options.correlationId) ?? id,
    causationId: idOption('causationId', options.causationId) ?? id,
    ttlMs,
    delayMs: options.delayMs,
    bearer,
    request: named ? command : command.name,
    to: options.to ? targetOf('to', options.to) : route.to,
    from: route.from,
    replyTopic: route.replyTopic,
    metadata,
    data: !named && command.spec.dataItems ? wrapDataItems(input) : input,
  };
}

/**
 * The record key. It comes from the validated input, so that two spellings of one value share it. An invalid input
 * has none: the worker refuses it wherever it lands.
 */
export function keyOf(command: Command | string, input: unknown, given: string | undefined): Awaitable<string | null> {
  if (given !== undefined) {
    expect(typeof given === 'string', 'key', 'text', given);
    return given;
  }
  if (typeof command === 'string' || !command.spec.key) return null;
  const read = (checked: Checked<unknown>): string | null => {
    if (!checked.ok) return null;
    const key = command.spec.key?.(checked.value);
    expect(typeof key === 'string', `the key of ${command.name}`, 'text', key);
    return key;
  };
  const checked = checkInput(command, input ?? {});
  return checked instanceof Promise ? checked.then(read) : read(checked);
}
