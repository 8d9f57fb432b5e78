import { fileURLToPath } from 'node:url';
import { expect, test } from 'vitest';
import { inspect } from '../../src/operations/inspect.js';
import { viewOf } from '../../src/operations/letter-view.js';
import { otherSender, record, registryUrl } from '../avro/registry.js';
import { behest, jsonLines } from '../cli/behest.js';
import { uniqueName } from '../support/kafka.js';
import { serve } from '../support/service.js';
import { operator } from './operator.js';
import { handlers, runs } from './sensitive-service.mjs';

const app = serve('servers', { handlers });
const ops = operator(app, '');
const MODULE = fileURLToPath(new URL('sensitive-service.mjs', import.meta.url));
const X = '[redacted]';
const SECRETS = /4111222233334444|078-05-1120/;
const dataOf = (order: string, number = '4111222233334444', ssn = '078-05-1120') => ({
  order,
  card: { number },
  people: [{ ssn }],
});

test('dead letters show no sensitive value, in any format, and a replay sends the real data', async () => {
  const avroData = record('Data', {
    order: 'string',
    card: record('Card', { number: 'string' }),
    people: { type: 'array', items: record('Person', { ssn: 'string' }) },
  });
  const avro = (await otherSender(app, 'pay', avroData))(dataOf('avro'));
  const [json, unknown] = [uniqueName('id'), uniqueName('id')];
  const whole = JSON.stringify(app.envelope('pay', { data: dataOf('broken') }));
  const key = '4111222233334444';
  await app.post(whole.replace('"4111', '4111'), { key });
  await app.post(avro.value.subarray(0, -1), { key });
  await app.post(avro.value, { key });
  await app.post(app.envelope('pya', { id: unknown, data: dataOf('unknown') }), { key });
  await app.post(app.envelope('pay', { id: json, data: dataOf('json') }), { key });
  await app.deadLetterOf(json);

  const env = { ...ops.env, SCHEMA_REGISTRY_URL: registryUrl() };
  const shown = await behest(['dead-letters', 'show', MODULE, '0:0', '0:1', '0:2', '0:3', '0:4'], { env });
  const views = jsonLines(shown.stdout);
  expect(views.map(({ command }) => command?.data.order ?? 'unreadable').sort()).toEqual([
    'avro',
    'json',
    'unknown',
    'unreadable',
    'unreadable',
  ]);
  for (const view of views.filter(({ command }) => command))
    expect(view).toMatchObject({ key: X, command: { data: dataOf(view.command.data.order, X, X) } });
  expect(views.find(({ id }) => id === json).detail).toContain(`declined ${X}`);
  expect(JSON.stringify(shown)).not.toMatch(SECRETS);

  for (const [id, order] of [
    [json, 'json'],
    [avro.id, 'avro'],
  ]) {
    expect(await ops.replay(id)).toContain('run');
    await expect.poll(() => runs.filter((input) => input.order === order)).toEqual([dataOf(order), dataOf(order)]);
  }
  await app.repliesTo(json, 2);
  const inspected = await ops.withConnections((at) => inspect(at, { id: json, limit: 100 }, () => {}));
  expect(inspected.commands).toMatchObject([{ status: 201, result: { receipt: `paid with ${X}` } }]);
  expect(JSON.stringify(inspected)).not.toMatch(SECRETS);
});

test('a cause that was written before its field was marked is masked when it is shown', async () => {
  const id = uniqueName('id');
  await app.ask(app.envelope('pay', { id, data: dataOf('earlier') }));
  const [letter] = await ops.withConnections((at) => ops.lettersOf(at, id));
  expect(viewOf({ ...letter, detail: 'declined 4111222233334444' }).detail).toBe(`declined ${X}`);
});
