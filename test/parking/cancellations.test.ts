import { defineCommand, handle } from 'behest';
import { expect, test } from 'vitest';
import { z } from 'zod';
import { idDigest } from '../../src/ledger/keys.js';
import { belongsTo, decodeRecord, encodeRecord, NO_HISTORY } from '../../src/ledger/records.js';
import { cancelCommand } from '../../src/operations/cancel.js';
import { ServiceConnections } from '../../src/operations/service-connections.js';
import { sourcedSuite } from '../sourcing/sourced-suite.js';
import { deleteNamespace } from '../support/redis.js';
import { redisUrl, resultOf, summaryOf } from '../support/service.js';

const { serveOnce, url } = sourcedSuite();
const input = z.object({});
const [Plain, Durable] = [defineCommand('plain', { input }), defineCommand('durable', { input })];

test('cancellations outlive every worker and all that Redis holds, and PostgreSQL speaks for a durable command', async () => {
  const ran: string[] = [];
  const run = (_, ctx) => void ran.push(ctx.command.id);
  const app = await serveOnce('servers', {
    handlers: [handle(Plain, { run }), handle(Durable, { transactional: true, run })],
  });
  const cancel = async (id: string) => resultOf(await app.client.cancel(id));
  await app.client.request(Durable, {}, { id: 'done' });
  await app.client.send(Plain, {}, { id: 'parked', delayMs: 86_400_000, replyTo: app.replyTopic });
  await app.client.send(Durable, {}, { id: 'durable', delayMs: 86_400_000, replyTo: app.replyTopic });
  for (const id of ['early', 'parked', 'durable']) expect(await cancel(id)).toEqual({ cancelled: true });
  await Promise.all([app.repliesTo('parked'), app.repliesTo('durable')]);
  const [stored] = await app.repliesTo('durable');

  await app.client.send(Plain, {}, { id: 'unwoken', key: 'k', delayMs: 86_400_000, replyTo: app.replyTopic });
  await app.client.request(Plain, {}, { id: 'next', key: 'k' });
  await app.idle();
  await app.worker.stop();
  const operator = new ServiceConnections(app.service, { ...app.connection, redisUrl: redisUrl(), databaseUrl: url });
  expect(await cancelCommand(operator, idDigest('', 'unwoken')).finally(() => operator.close())).toBe('cancelled');
  await deleteNamespace(app.namespace);
  app.worker = await app.addWorker();
  expect(summaryOf((await app.repliesTo('unwoken'))[0].json)).toBe('410 Cancelled');
  for (const id of ['early', 'parked'])
    expect(summaryOf(await app.client.request(Plain, {}, { id }))).toBe('410 Cancelled');
  expect((await app.client.request(Durable, {}, { id: 'durable' })).envelope).toMatchObject({
    response: 410,
    timestamp: stored.json.timestamp,
  });
  expect(await cancel('done')).toEqual({ cancelled: false });
  expect(ran).toEqual(['done', 'next']);
});

test('to a release without cancelling, a cancelled id belongs to another command', () => {
  const command = { fingerprint: 'fingerprint', guard: undefined };
  const stored = encodeRecord({
    state: 'reserved',
    ...command,
    sender: undefined,
    token: '',
    history: NO_HISTORY,
    cancelledBy: [''],
  });
  expect(stored).toBe('R???????????\n{"c":["fingerprint",""]}');
  expect(belongsTo(decodeRecord(stored), command)).toBe(true);
});
