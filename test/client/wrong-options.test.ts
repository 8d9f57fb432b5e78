import { createClient } from 'behest';
import { expect, test } from 'vitest';
import { serve } from '../support/service.js';

const app = serve('memory', {});

const WRONG_DEFAULTS = [
  ['ttlMs', { ttlMs: -1 }],
  ['timeoutMs', { timeoutMs: 0 }],
  ['timeoutMs', { timeoutMs: 2 ** 31 }],
  ['retries', { retries: 1.5 }],
  ['correlationId', { correlationId: '' }],
  ['causationId', { causationId: 'x'.repeat(201) }],
  ['bearer', { bearer: ['open-sesame'] }],
  ['metadata', { metadata: 'trace' }],
  ['consistency', { consistency: 'strongest' }],
  ['returning', { returning: 'everything' }],
  ['topic', { topic: 'two words' }],
  ['to.context', { to: { domain: 'shop' } }],
  ['zon', { to: { domain: 'shop', context: 'orders', zon: 'eu' } }],
  ['"ttl"', { ttl: 1000 }],
];

test.each([...WRONG_DEFAULTS, ['from.domain', { from: undefined }], ['replyTopic', { replyTopic: '' }]])(
  'a client with a wrong %s is refused at start, by name',
  async (name, wrong) => {
    const creating = createClient({ ...app.connection, from: app.sender, to: app.address, ...wrong });
    await expect(creating).rejects.toThrow(name);
    await expect(creating).rejects.not.toThrow('open-sesame');
  },
);

test.each([...WRONG_DEFAULTS, ['id', { id: 'x\ud800' }], ['key', { key: 7 }], ['"Id"', { Id: 'once' }]])(
  'a dispatch with a wrong %s is refused by name',
  async (name, wrong) => {
    await expect(app.client.request('act', {}, wrong)).rejects.toThrow(name);
    await expect(app.client.send('act', {}, wrong)).rejects.toThrow(name);
    await expect(app.worker.dispatch('act', {}, wrong)).rejects.toThrow(name);
  },
);

test('what is not a command, or cannot be written as JSON, is not sent', async () => {
  const loop = {};
  await expect(app.client.request(undefined, {})).rejects.toThrow('defineCommand');
  await expect(app.client.request('act', Object.assign(loop, { loop }))).rejects.toThrow();
});
