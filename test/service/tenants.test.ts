import { randomUUID } from 'node:crypto';
import { describe, expect, test } from 'vitest';
import { BACKENDS, resultOf, serve, serveOnce, summaryOf, until } from '../support/service.js';
import { Act, script, scripted } from './script.js';

describe.each(BACKENDS)('with tenants from the principal, on %s', (backend) => {
  const expired = new Set<string>();
  const app = serve(backend, {
    authenticate: (bearer) => (expired.has(bearer) ? undefined : { id: 'kim', company: JSON.parse(bearer) }),
    tenant: ({ principal }) => principal.company,
    handlers: [scripted(Act)],
  });
  const as = (tenant, data, id = undefined) => app.client.request(Act, data, { bearer: JSON.stringify(tenant), id });

  test('each tenant has its own ids and values, whatever its name holds', async () => {
    const tenants = [
      'a',
      'A',
      'a:b',
      '{a}',
      '}{',
      'a\0',
      '\ud800',
      '\ud801',
      '\ufffd',
      '"',
      '\\"',
      '*',
      'é'.repeat(999),
    ];
    const { data, runs } = script((ctx) => ctx.tenant, [{ field: 'name', value: 'kim' }]);
    for (const _ of ['first', 'duplicate']) {
      expect((await Promise.all(tenants.map((tenant) => as(tenant, data, 'one-id')))).map(resultOf)).toEqual(tenants);
    }
    expect(runs).toHaveLength(tenants.length);
    expect(summaryOf(await as('a', data))).toBe('422 AlreadyTaken');
  });

  test('a tenant and an id do not run together into another pair', async () => {
    const { data, runs } = script();
    await Promise.all([as('ab', data, 'c'), as('a', data, 'bc')]);
    expect(runs).toHaveLength(2);
  });

  test("an expired bearer finds its outcome in its own tenant, not in another's", async () => {
    const [{ data }, id] = [script((ctx) => ctx.tenant), randomUUID()];
    const [first] = await Promise.all([as('leaving', data, id), as('staying', data, id)]);
    expired.add('"leaving"');
    expect(await as('leaving', data, id)).toEqual(first);
  });

  test('one id in two tenants gives follow-ups with different ids', async () => {
    const topic = app.topicName();
    const seen = await app.watch(topic);
    const { data } = script((ctx) => ctx.send(Act, {}, { topic }));
    await Promise.all(['x', 'y'].map((tenant) => as(tenant, data, 'cause')));
    await until(() => seen[1]);
    expect(seen[0].json.id).not.toBe(seen[1].json.id);
  });

  test.each([[''], [null], [7]])('a tenant of %j fails the command without running it', async (tenant) => {
    const { data, runs } = script();
    expect(summaryOf(await as(tenant, data))).toBe('500 Failed');
    expect((await app.deadLetterOf(data.script)).headers['behest-detail']).toContain('tenant');
    expect(runs).toEqual([]);
  });

  test('values are read and released for one tenant, which must be named', async () => {
    const value = { field: 'email', value: 'kim@example.com', owner: 'u1' };
    const { claims } = app.worker;
    await Promise.all(['x', 'y', 'z'].map((tenant) => as(tenant, script(undefined, [value]).data)));
    expect(await claims.release({ owner: 'u1' }, { tenant: 'x' })).toBe(1);
    await as('y', script((ctx) => ctx.release({ owner: 'u1' })).data);
    const owners = await Promise.all(['x', 'y', 'z'].map((tenant) => claims.get(value, { tenant })));
    expect(owners).toEqual([undefined, undefined, { owner: 'u1' }]);
    await expect(claims.get(value)).rejects.toThrow('tenants');
  });
});

test('a tenant can come from the spot', async () => {
  const app = await serveOnce('memory', { tenant: ({ spot }) => spot.bucket, handlers: [scripted(Act)] });
  const { data } = script((ctx) => ctx.tenant);
  for (const bucket of ['north', 'south']) {
    const client = await app.addClient({ from: { ...app.sender, bucket } });
    expect(resultOf(await client.request(Act, data, { id: 'one-id' }))).toBe(bucket);
  }
});
