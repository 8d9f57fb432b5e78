import {
  defineCommand,
  defineId,
  defineService,
  handle,
  reject,
  rejectFields,
  retryLater,
  startWorker,
  unavailable,
} from 'behest';
import { expect, test } from 'vitest';
import { z } from 'zod';

const input = z.object({});
const Ping = defineCommand('ping', { input });
const run = () => {};
const identity = { domain: 'shop', context: 'orders' };
const command = (spec) => () => defineCommand('ping', { input, ...spec });
const handler = (spec) => () => handle(Ping, { run, ...spec });
const service = (spec) => () => defineService({ identity, handlers: [], ...spec });

test.each([
  [/command's name/, () => defineCommand('', { input })],
  [/ping.*an object/, () => defineCommand('ping')],
  [/ping: input must be a Standard Schema/, command({ input: { name: z.string() } })],
  [/ping: result/, command({ result: 'string' })],
  [/ping: options/, command({ options: {} })],
  [/ping: key must be a function/, command({ key: 'id' })],
  [/ping: dataItems/, command({ dataItems: 'false' })],
  [/no option "normalise".*normalize/, command({ normalise: run })],
  [/defineCommand/, () => handle('ping', { run })],
  [/ping: run/, handler({ run: undefined })],
  [/no option "authorise".*authorize/, handler({ authorise: run })],
  [/ping: unique/, handler({ unique: [] })],
  [/ping: middleware/, handler({ middleware: run })],
  [/retry.*an object/, handler({ retry: 3 })],
  [/retry.attempts.*but is 0/, handler({ retry: { attempts: 0 } })],
  [/retry.backoffMs/, handler({ retry: { backoffMs: -1 } })],
  [/retry.maxBackoffMs.*from 500/, handler({ retry: { backoffMs: 500, maxBackoffMs: 100 } })],
  [/ping: limit must be given a rate, a concurrency/, handler({ limit: { name: 'gateway' } })],
  [/limit.rate.*but is 0.5/, handler({ limit: { rate: 0.5 } })],
  [/limit.rate/, handler({ limit: { concurrency: 1, perMs: 1000 } })],
  [/limit.perMs/, handler({ limit: { rate: 1, perMs: 0 } })],
  [/limit.concurrency/, handler({ limit: { concurrency: 0 } })],
  [/limit.name/, handler({ limit: { name: '', rate: 1 } })],
  [/limit: by must be a function/, handler({ limit: { rate: 1, by: 'tenant' } })],
  [/limit has no option "max"/, handler({ limit: { max: 1 } })],
  [/ping: breaker.after/, handler({ breaker: {} })],
  [/breaker.*an object/, handler({ breaker: true })],
  [/retryLater/, () => retryLater(Number.NaN)],
  [/unavailable: retryAfterMs/, () => unavailable('down', { retryAfterMs: '5' })],
  [/timeoutMs/, handler({ timeoutMs: Infinity })],
  [/identity.domain/, service({ identity: undefined })],
  [/identity.zone/, service({ identity: { ...identity, zone: '' } })],
  [/identity has no.*"zon"/, service({ identity: { ...identity, zon: 'eu' } })],
  [/handlers must be a list/, service({ handlers: undefined })],
  [/handle\(\)/, service({ handlers: [Ping] })],
  [/ping has two handlers/, service({ handlers: [[handler({})()], [handle(command({})(), { run })]] })],
  [/no option "authentication"/, service({ authentication: run })],
  [/tenant must be a function/, service({ tenant: 'acme' })],
  [/a service: breaker.after/, service({ breaker: { after: 0 } })],
  [
    /limit "ping" has rate 1 per 1000 ms in the handler of ping, but rate 2 per 1000 ms in that of pong/,
    service({
      handlers: [
        handler({ limit: { rate: 1 } })(),
        handle(defineCommand('pong', { input }), { run, limit: { name: 'ping', rate: 2 } }),
      ],
    }),
  ],
  [/foreign/, service({ foreign: 'ignore' })],
  [/replyFormat/, service({ replyFormat: 'json' })],
  [/replyTopics/, service({ replyTopics: 'replies' })],
  [/code/, () => reject('')],
  [/status.*400 to 499.*500/, () => reject('no', 'no', { status: 500 })],
  [/options of reject/, () => reject('no', 'no', 404)],
  [/at least one field/, () => rejectFields({})],
  [/prefix/, () => defineId('')],
  [/separator/, () => defineId('user', { separator: null })],
  [/"uuid"/, () => defineId('user', { value: 'ulid' })],
])('a mistake is refused where it is declared: %s', (message, declare) => {
  expect(declare).toThrow(TypeError);
  expect(declare).toThrow(message);
});

test('a worker refuses what did not come from defineService', async () => {
  await expect(startWorker({ identity, handlers: [] })).rejects.toThrow('defineService');
});
