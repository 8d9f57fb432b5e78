import { expect, test, vi } from 'vitest';
import { deploy, SHORT_SESSION_MS } from '../../support/deployment.js';
import { deleteNamespace } from '../../support/redis.js';

const DELAY_MS = 10_000;

test('a command that a paused worker parks late does not run again, even once Redis has lost its outcome', async () => {
  const group = await deploy();
  const parkingTopic = group.kafka.deleteOnClose(`${group.namespace}.parked`);
  vi.stubEnv('NODE_OPTIONS', `--import ${new URL('stop-before-parking.mjs', import.meta.url)}`);
  const paused = group.launch('paused', { sessionTimeoutMs: SHORT_SESSION_MS });
  vi.unstubAllEnvs();
  await group.send([{ id: 'first' }]);
  await group.answered(['first']);

  const meta_data = { behest_run_at: Date.now() + DELAY_MS };
  const command = { id: 'once', request: 'work', reply_to: group.replyTopic, data: {}, meta_data };
  await group.kafka.send(group.topic, [{ key: 'k', value: JSON.stringify(command) }]);
  await expect.poll(() => paused.stderr).toContain('stopping before it parks');
  const successor = await group.start('successor');
  await group.answered(['once']);
  await group.drained();
  await expect.poll(() => successor.held()).toBe(0);
  await successor.end('SIGTERM');

  await deleteNamespace(group.namespace);
  paused.signal('SIGCONT');
  await expect.poll(() => paused.logged('parked late')).not.toEqual([]);
  await group.send([{ id: 'next', key: 'k' }]);
  await group.answered(['next']);

  expect(group.runs('once')).toMatchObject([{ worker: 'successor' }]);
  // Without a tombstone it would count once compaction has removed the fence before it.
  const lastOfEachKey = async () => {
    const records = await group.kafka.readAll(parkingTopic);
    return [...new Map(records.map(({ key, value }) => [String(key), String(value)])).values()].join();
  };
  await expect.poll(lastOfEachKey, { interval: 200 }).not.toContain('"once"');
});
