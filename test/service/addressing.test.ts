import { describe, expect, test } from 'vitest';
import { BACKENDS, resultOf, serve, summaryOf } from '../support/service.js';
import { Act, script, scripted } from './script.js';

const ANY = { purpose: '*', version: '*', zone: '*', bucket: '*' };
const OWN = { purpose: 'common', version: 'stable', zone: 'my', bucket: 'data' };

describe.each(BACKENDS)('a service in my/data, on %s', (backend) => {
  const app = serve(backend, { identity: { zone: 'my', bucket: 'data' }, handlers: [scripted(Act)] });

  test.each([
    [{}, '201'],
    [OWN, '201'],
    [{ zone: 'my' }, '201'],
    [{ domain: '*' }, '400 InvalidReactor'],
    [{ context: '*' }, '400 InvalidReactor'],
    [{ context: 'Orders' }, '400 InvalidReactor'],
    [{ purpose: 'test' }, '400 InvalidReactor'],
    [{ version: 'beta' }, '400 InvalidReactor'],
    [{ zone: 'all' }, '400 InvalidReactor'],
    [{ bucket: 'common' }, '400 InvalidReactor'],
  ])('a reactor with %j gets %s', async (parts, summary) => {
    const { data, runs } = script();
    const reactor = { ...app.address, ...ANY, ...parts };
    expect(summaryOf(await app.ask(app.envelope('act', { data, reactor })))).toBe(summary);
    expect(runs).toHaveLength(summary === '201' ? 1 : 0);
  });

  test('a command for another service does not use up its id', async () => {
    const command = app.envelope('act', { data: script().data });
    await app.ask({ ...command, reactor: { domain: 'other', context: 'orders' } });
    expect((await app.ask(command)).response).toBe(201);
  });

  test.each([
    ['my/data', 'some/bucket', 'my/data'],
    ['*/*', 'some/bucket', 'some/bucket'],
    ['my/*', 'some/bucket', 'my/bucket'],
    ['*/data', 'some/bucket', 'some/data'],
    ['*/*', undefined, 'my/data'],
    [undefined, 'some/bucket', 'some/bucket'],
  ])('reactor %s and requestor %s give the spot %s', async (to, from, spot) => {
    const at = (address, text) => text && { ...address, ...OWN, zone: text.split('/')[0], bucket: text.split('/')[1] };
    const { data } = script((ctx) => `${ctx.spot.zone}/${ctx.spot.bucket}`);
    const command = app.envelope('act', { data, reactor: at(app.address, to), requestor: at(app.sender, from) });
    expect((await app.ask(command)).data).toBe(spot);
  });
});

describe("a service with foreign: 'skip' and replyFormat: 'event'", () => {
  const app = serve('servers', { foreign: 'skip', replyFormat: 'event', handlers: [scripted(Act)] });
  const reactor = { domain: 'other', context: 'orders', ...ANY };

  test.each([
    ['a known request', {}],
    ['an unknown request', { request: 'theirs' }],
    ['a schema that only it reads', { schema: 2 }],
    ['a reply topic that is not allowed', { reply_to: '__consumer_offsets' }],
  ])("another service's command with %s is only counted", async (_, fields) => {
    const { data, runs } = script();
    const command = app.envelope('act', { data, reactor, ...fields });
    const { skipped } = app.worker.status().counts;
    await app.post(command);
    await expect.poll(() => app.worker.status().counts.skipped).toBe(skipped + 1);
    expect(await app.replyCount(command.id)).toBe(0);
    expect(await app.deadLetterReasons(command.id)).toEqual([]);
    expect(runs).toEqual([]);
  });

  test('a reply is a command_response_created event, keyed by zone and bucket', async () => {
    const command = app.envelope('act', { data: script().data });
    await app.post(command);
    const [{ key, json }] = await app.repliesTo(command.id);
    const response = expect.objectContaining({ causation_id: command.id, response: 201, data: 'done', errors: [] });
    expect(key).toBe('all,common');
    expect(json).toEqual({
      schema: 1,
      id: expect.any(String),
      correlation_id: command.id,
      causation_id: command.id,
      timestamp: expect.any(String),
      event: 'command_response_created',
      ...app.service.identity,
      meta_data: { created_at: json.timestamp },
      key_data: { command_id: command.id },
      domain_data: { response: { data: { type: 'commands', id: expect.any(String), attributes: { response } } } },
    });
  });

  test('the client reads results and errors out of the event', async () => {
    expect(resultOf(await app.client.request(Act, script().data))).toBe('done');
    expect(summaryOf(await app.client.request(Act, {}))).toBe('422 InvalidField');
  });
});
