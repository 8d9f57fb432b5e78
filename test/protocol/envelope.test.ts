import { inspect } from 'node:util';
import { describe, expect, it } from 'vitest';
import { normalizeId } from '../../src/protocol/command-id.js';
import { whyOutsideTtl } from '../../src/protocol/envelope.js';
import { readEnvelope, salvageReturnAddress } from '../../src/protocol/read-envelope.js';
import { envelope, FULL_COMMAND, RECORD_TIME, refusalOf } from './samples.js';

const { schema: _schema, authentication_bearer: BEARER, ...VISIBLE } = FULL_COMMAND;
const READ = { ...VISIBLE, timestamp: Date.parse(FULL_COMMAND.timestamp) };
const UUID = FULL_COMMAND.id;

describe('an envelope', () => {
  it('gives every field, and ignores those that it does not know', () => {
    const command = readEnvelope({ ...FULL_COMMAND, colour: 'red' }, RECORD_TIME);
    expect({ ...command }).toEqual(READ);
    expect(command.authentication_bearer).toBe(BEARER);
  });

  it('needs only an id and a request', () => {
    expect({ ...envelope() }).toEqual({
      id: 'c-1',
      correlation_id: 'c-1',
      causation_id: 'c-1',
      timestamp: RECORD_TIME,
      ttl: 0,
      request: 'ping',
      reactor: null,
      requestor: null,
      reply_to: null,
      meta_data: {},
      data: {},
    });
    expect(envelope().authentication_bearer).toBe('');
  });

  it('takes null for an optional field as its absence', () => {
    const optional = Object.keys(FULL_COMMAND).filter((name) => name !== 'id' && name !== 'request');
    expect(envelope(Object.fromEntries(optional.map((name) => [name, null])))).toEqual(envelope());
  });

  it.each([
    ['camelCase', (key) => key.replace(/_(.)/g, (_, letter) => letter.toUpperCase())],
    ['PascalCase', (key) => key.replace(/(?:^|_)(.)/g, (_, letter) => letter.toUpperCase())],
  ])('reads keys in %s, and leaves those of the data alone', (_, spell) => {
    const respell = (object) => Object.fromEntries(Object.entries(object).map(([key, value]) => [spell(key), value]));
    const { reactor, requestor, reply_to } = FULL_COMMAND;
    const parts = { reactor: respell(reactor), requestor: respell(requestor), reply_to: respell(reply_to) };
    const command = readEnvelope(respell({ ...FULL_COMMAND, ...parts }), RECORD_TIME);
    expect({ ...command }).toEqual(READ);
    expect(command.authentication_bearer).toBe(BEARER);
  });

  it('reads schema and ttl from numeric text', () => {
    expect(envelope({ schema: '1', ttl: ' 30000 ' }).ttl).toBe(30000);
  });

  it.each([false, 0, '', [1]])('keeps the data %j', (data) => {
    expect(envelope({ data }).data).toEqual(data);
  });

  it('reads reply_to as a topic, or as an object', () => {
    expect(envelope({ reply_to: 'a.b' }).reply_to).toEqual({ type: 'kafka', identification: 'a.b' });
    const http = { type: 'http', identification: 'caller_connection' };
    expect(envelope({ reply_to: http }).reply_to).toEqual(http);
  });

  it('hides its bearer from whatever logs, copies or serialises it', () => {
    const command = readEnvelope(FULL_COMMAND, RECORD_TIME);
    expect([inspect(command), inspect({ ...command }), JSON.stringify(command)].join()).not.toContain(BEARER);
  });

  it.each([
    [{ id: undefined }, 'id is missing'],
    [{ id: '  ' }, 'id must be'],
    [{ id: 7 }, 'id must be'],
    [{ id: 'é'.repeat(101) }, '200 bytes'],
    [{ id: '\ud800' }, 'id must be'],
    [{ request: undefined }, 'request is missing'],
    [{ request: '' }, 'request must be'],
    [{ schema: 2 }, 'schema must be 1, but is 2'],
    [{ schema: 'one' }, 'schema must be'],
    [{ correlation_id: {} }, 'correlation_id must be'],
    [{ causation_id: 'x'.repeat(201) }, 'causation_id must be'],
    [{ ttl: '30s' }, 'ttl must be a number, but is "30s"'],
    [{ ttl: true }, 'ttl must be a number'],
    [{ authentication_bearer: [BEARER] }, 'authentication_bearer must be text'],
    [{ reactor: 'conduit.accounts' }, 'reactor must be an object'],
    [{ reactor: { domain: 'conduit' } }, 'reactor.context is missing'],
    [{ requestor: { domain: 'a', context: 'b', zone: 'z'.repeat(201) } }, 'requestor.zone must be'],
    [{ reply_to: 7 }, 'reply_to must be'],
    [{ reply_to: { type: 'smtp', identification: 'a' } }, 'reply_to.type must be'],
    [{ reply_to: { type: 'kafka' } }, 'reply_to.identification is missing'],
    [{ meta_data: [] }, 'meta_data must be an object, but is a list'],
    [{ request: undefined, response_to: 'kafka' }, 'this is a reply'],
  ])('is refused by name: %#, %s', (fields, detail) => {
    expect(refusalOf(() => envelope(fields))).toEqual({
      status: 400,
      title: 'CommandHandler.InvalidCommand',
      detail: expect.stringContaining(detail),
    });
  });

  it('repeats only the start of a long value, escaped', () => {
    for (const id of [`\x1b[2J${'x'.repeat(5000)}`, 10n ** 900n]) {
      expect(refusalOf(() => envelope({ id })).detail).toMatch(/^[ -~…]{1,200}$/);
    }
  });

  it.each([[null], [7], [[]], [JSON.stringify(FULL_COMMAND)]])('must be an object: %#', (raw) => {
    const { detail } = refusalOf(() => readEnvelope(raw, RECORD_TIME));
    expect(detail).toContain('must be a JSON object');
    expect(detail).not.toContain(UUID);
  });
});

describe('an id', () => {
  it('is echoed as sent, trimmed', () => {
    expect(envelope({ id: ` {${UUID.toUpperCase()}}\n` }).id).toBe(`{${UUID.toUpperCase()}}`);
    expect(envelope({ id: 'é'.repeat(100) }).id).toHaveLength(100);
  });

  it.each([UUID.toUpperCase(), `{${UUID}}`, ` ${UUID} `])('%j is the same UUID', (id) => {
    expect(normalizeId(envelope({ id }).id)).toBe(UUID);
  });

  it.each(['01ARZ3NDEKTSV4RRFFQ69G5FAV', '{Order-1}', `${UUID}-A`])('%j is compared as it is', (id) => {
    expect(normalizeId(id)).toBe(id);
  });
});

describe('a ttl', () => {
  const command = envelope({ timestamp: 100_000, ttl: 30_000 });

  it('holds from the skew before the timestamp to its own end, both included', () => {
    expect(whyOutsideTtl(command, 94_999, 5000)).toContain('5001 ms in the future');
    expect(whyOutsideTtl(command, 95_000, 5000)).toBeUndefined();
    expect(whyOutsideTtl(command, 130_000, 5000)).toBeUndefined();
    expect(whyOutsideTtl(command, 130_001, 5000)).toContain('past its ttl of 30000 ms');
  });

  it.each([undefined, 0, -1, '-5'])('of %j never ends', (ttl) => {
    for (const now of [0, 1e14]) expect(whyOutsideTtl(envelope({ ttl }), now, 5000)).toBeUndefined();
  });

  it.each([[0.5], [1e300], [10n ** 400n], ['9'.repeat(400)]])('is a whole number that a store can hold: %#', (sent) => {
    const { ttl } = envelope({ ttl: sent });
    expect(Number.isSafeInteger(ttl) && ttl > 0).toBe(true);
  });
});

describe('the sender of a refused envelope', () => {
  it('is found when the id can be read', () => {
    const { id, correlation_id, requestor, reply_to } = FULL_COMMAND;
    expect(salvageReturnAddress({ ...FULL_COMMAND, schema: 9 })).toEqual({ id, correlation_id, requestor, reply_to });
  });

  it('loses only the parts that are at fault', () => {
    expect(salvageReturnAddress({ id: 'a', correlation_id: 1, requestor: 2, reply_to: 't' })).toEqual({
      id: 'a',
      correlation_id: 'a',
      requestor: null,
      reply_to: { type: 'kafka', identification: 't' },
    });
    expect(salvageReturnAddress({ reply_to: 't' })).toBeUndefined();
  });
});
