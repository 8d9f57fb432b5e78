import fc from 'fast-check';
import { expect, test } from 'vitest';
import { asReceived, decodeCommand, encodeCommand } from '../../src/codec/json/command-record.js';
import type { Address } from '../../src/protocol/address.js';
import type { Envelope, OutgoingCommand } from '../../src/protocol/envelope.js';
import { DEFAULT_LIMITS } from '../../src/settings/limits.js';

const TIME = 1_797_848_100_012;

/** JSON spends six bytes on each of these characters. */
const costly = (most: number): fc.Arbitrary<string> =>
  fc.oneof(fc.constant(most), fc.integer({ min: 1, max: most })).map((length) => '\x01'.repeat(length));
const text = fc.oneof(fc.string({ minLength: 1, unit: 'binary' }), costly(200));
const value = fc.oneof(
  fc.jsonValue({ maxDepth: 4 }),
  fc.anything({ withBigInt: true, withDate: true, maxDepth: 2 }),
  costly(3000),
);
const address = fc
  .oneof({ arbitrary: text, weight: 9 }, { arbitrary: costly(201), weight: 1 })
  .map((part): Address => ({ domain: part, context: part, purpose: part, version: part, zone: part, bucket: part }));
const commands: fc.Arbitrary<OutgoingCommand> = fc.record({
  id: text,
  correlationId: text,
  causationId: text,
  ttlMs: fc.maxSafeNat(),
  bearer: fc.oneof(fc.constant(''), costly(2000)),
  request: fc.oneof(text, costly(2000)),
  to: address,
  from: address,
  replyTopic: fc.constant(undefined),
  metadata: fc.dictionary(fc.string(), value, { maxKeys: 2 }),
  data: value,
});

test('a command from this process is received as its record would be, on both sides of each limit', () => {
  const agrees = fc.property(commands, fc.constantFrom(-1, 0, 1e6), fc.nat(5), (command, spare, levels) => {
    const record = { value: Buffer.from(encodeCommand(command, TIME)), headerCount: 0, timestamp: TIME };
    const limits = { ...DEFAULT_LIMITS, maxCommandBytes: record.value.length + spare, maxDepth: 1 + levels };
    const [received, decoded] = [asReceived(command, TIME, limits), decodeCommand(record, limits)] as Envelope[];
    expect(received).toStrictEqual(decoded);
    expect(received.authentication_bearer).toBe(decoded.authentication_bearer);
    if (command.data instanceof Object) expect(received.data).not.toBe(command.data);
  });
  fc.assert(agrees, { seed: 1, numRuns: 500 });
});
