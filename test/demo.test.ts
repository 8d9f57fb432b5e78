import { join } from 'node:path';
import { afterAll, expect, it } from 'vitest';
import { ROOT, start } from './cli/behest.js';
import { PlainKafka, uniqueName } from './support/kafka.js';

const kafka = new PlainKafka();
afterAll(() => kafka.close());

async function expectDemo(args, env) {
  const jiti = join(ROOT, 'node_modules/.bin/jiti');
  const { code, stdout, stderr } = await start(jiti, ['examples/quickstart/demo.ts', ...args], { env }).ended;
  expect(code, stdout + stderr).toBe(0);
  expect(stdout.match(/(?<=reply: +)\d+/g)).toEqual(['201', '201', '422', '422', '408']);
  expect(stdout.match(/handler: /g)).toHaveLength(1);
  expect(stdout).toMatch(/gateway: [1-9]\d* calls while it was down\n +✓ All 200 .*\n +✓ Each account/);
}

it('the demo runs in memory, with no servers named', () =>
  expectDemo(['--memory'], { KAFKA_BROKERS: '', REDIS_URL: '' }));

it('the demo runs twice on the same Kafka and Redis', async () => {
  const namespace = uniqueName('demo');
  const topic = kafka.deleteOnClose(`${namespace}.commands`);
  kafka.deleteOnClose(`${namespace}.dead-letters`);
  for (const kind of ['commands', 'dead-letters', 'parked']) kafka.deleteOnClose(`${namespace}-payments.${kind}`);
  for (const _ of [1, 2]) await expectDemo([], { BEHEST_NAMESPACE: namespace });
  expect((await kafka.endOffsets(topic)).reduce((sum, offset) => sum + offset)).toBe(10);
});
