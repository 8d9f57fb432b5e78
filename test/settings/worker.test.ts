import { defineService, startWorker } from 'behest';
import { memoryBackend } from 'behest/testing';
import { afterEach, beforeEach, describe, expect, test, vi } from 'vitest';
import { readWorkerSettings } from '../../src/settings/worker.js';
import { withoutVariables } from './variables.js';

const serviceAt = (parts = {}) =>
  defineService({ identity: { domain: 'shop', context: 'orders', ...parts }, handlers: [] });
const read = (options = {}, parts = {}) => readWorkerSettings(serviceAt(parts).identity, options);
const start = (options = {}) => startWorker(serviceAt(), { backend: memoryBackend(), ...options });

beforeEach(withoutVariables);
afterEach(() => void vi.unstubAllEnvs());

test('with nothing set, a worker has the defaults that the design promises', () => {
  expect(read()).toMatchObject({
    brokers: ['localhost:9092'],
    redisUrl: 'redis://localhost:6379',
    namespace: 'shop.orders',
    topics: ['shop.orders.commands'],
    deadLetterTopic: 'shop.orders.dead-letters',
    partitions: 12,
    concurrency: 256,
    sessionTimeoutMs: 10_000,
    retentionMs: 86_400_000,
    clockSkewMs: 5000,
    maxCommandBytes: 2 ** 20,
    maxResultBytes: 2 ** 20,
    maxDepth: 64,
    maxHeaders: 256,
    maxClaims: 100,
    maxErrors: 100,
  });
});

const number = (option, variable) => [
  option,
  `BEHEST_${variable}`,
  200,
  300,
  ['-1', '1.5', '10s', '1e3', '1'.repeat(20)],
];

describe.each([
  ['brokers', 'KAFKA_BROKERS', ['a:1', '[::1]:2'], ['b:2'], ['kafka', 'a:0', 'a:65536', 'a:1,', 'kafka://a:1']],
  ['redisUrl', 'REDIS_URL', 'redis://a', 'rediss://b:1/2', ['localhost:6379', 'http://a', 'redis://']],
  ['namespace', 'BEHEST_NAMESPACE', 'one', 'two', ['a b', '{a}', 'a'.repeat(240)]],
  ['topic', 'BEHEST_TOPIC', ['a', 'b'], ['c'], ['a b', ',', '..']],
  ['deadLetterTopic', 'BEHEST_DEAD_LETTER_TOPIC', 'one', 'two', ['a,b']],
  ['followUpSecret', 'BEHEST_FOLLOW_UP_SECRET', 'one', 'two', []],
  number('connectTimeoutMs', 'CONNECT_TIMEOUT_MS'),
  number('partitions', 'PARTITIONS'),
  number('concurrency', 'CONCURRENCY'),
  number('sessionTimeoutMs', 'SESSION_TIMEOUT_MS'),
  number('retentionMs', 'RETENTION_MS'),
  number('clockSkewMs', 'CLOCK_SKEW_MS'),
  number('stopTimeoutMs', 'STOP_TIMEOUT_MS'),
  number('abortGraceMs', 'ABORT_GRACE_MS'),
  number('maxHeldRecords', 'MAX_HELD_RECORDS'),
  number('maxHeldBytes', 'MAX_HELD_BYTES'),
  number('maxBatchBytes', 'MAX_BATCH_BYTES'),
  number('maxCommandBytes', 'MAX_COMMAND_BYTES'),
  number('maxResultBytes', 'MAX_RESULT_BYTES'),
  number('maxDepth', 'MAX_DEPTH'),
  number('maxHeaders', 'MAX_HEADERS'),
  number('maxClaims', 'MAX_CLAIMS'),
  number('maxErrors', 'MAX_ERRORS'),
])('%s', (option, variable, first, second, wrongs) => {
  const setting = (options = {}) => read(options)[option === 'topic' ? 'topics' : option];

  test(`is read from ${variable}, unless that is empty or the option is given`, () => {
    const fallback = setting();
    vi.stubEnv(variable, '');
    expect(setting()).toEqual(fallback);
    vi.stubEnv(variable, ` ${[first].flat().join(' , ')}\n`);
    expect(setting({ [option]: undefined })).toEqual(first);
    expect(setting({ [option]: second })).toEqual(second);
  });

  test('is refused at start when it is wrong, under the name that it was given by', async () => {
    for (const wrong of [...wrongs, null, true, []]) {
      await expect(start({ [option]: wrong }), String(wrong)).rejects.toThrow(`the option ${option} must be`);
    }
    for (const wrong of wrongs) {
      vi.stubEnv(variable, wrong);
      await expect(start(), wrong).rejects.toThrow(`${variable} must be`);
    }
  });
});

test.each([
  [/concurrency.*from 1.*but is 0/, { concurrency: 0 }],
  [/maxHeldRecords.*to 10000/, { maxHeldRecords: 10_001 }],
  [/logLevel.*debug, info/, { logLevel: 'loud' }],
  [/option log must/, { log: console }],
  [/memoryBackend/, { backend: { kind: 'memory' } }],
  [/memoryBackend/, { backend: 'memory' }],
  [/no option "redisURL".*redisUrl/, { redisURL: 'redis://a' }],
  [/must differ/, { topic: 'a,b', deadLetterTopic: 'b' }],
])('a start is refused with %s', async (message, options) => {
  await expect(start(options)).rejects.toThrow(message);
});

test.each([
  [{ redisUrl: 'redis//user:hunter2' }],
  [{ brokers: 'user:hunter2@kafka:9092' }],
  [{ followUpSecret: ['hunter2'] }],
])('an error does not repeat the secret in %j', async (options) => {
  const error = await start(options).catch((thrown) => thrown);
  expect(error.message).toContain(Object.keys(options)[0]);
  expect(error.stack).not.toContain('hunter2');
});

test('the topics follow the namespace', () => {
  expect(read({ namespace: 'eu' })).toMatchObject({ topics: ['eu.commands'], deadLetterTopic: 'eu.dead-letters' });
});

test.each([['purpose'], ['version'], ['zone'], ['bucket']])('a service with its own %s needs a namespace', (part) => {
  expect(() => read({}, { [part]: 'own' })).toThrow('BEHEST_NAMESPACE');
  expect(read({ namespace: 'own' }, { [part]: 'own' }).namespace).toBe('own');
});

test('a service whose name cannot name a topic needs a namespace', () => {
  expect(() => read({}, { domain: 'my shop' })).toThrow('BEHEST_NAMESPACE');
});

test('the log level is read from BEHEST_LOG_LEVEL, unless the option is given', () => {
  vi.stubEnv('BEHEST_LOG_LEVEL', 'warn');
  expect([read().log.level, read({ logLevel: 'silent' }).log.level]).toEqual(['warn', 'silent']);
});
