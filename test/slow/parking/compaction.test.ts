// Kafka's cleaner looks for work every 15 s, which is what makes this slow.
import kafkajs from 'kafkajs';
import { afterAll, expect, onTestFinished, test } from 'vitest';
import { at, parkingRecords, untilParked, work, workbench } from '../../parking/support.js';
import { PlainKafka } from '../../support/kafka.js';
import { serveOnce, summaryOf } from '../../support/service.js';

const HOUR = 3_600_000;
const EAGER = {
  'cleanup.policy': 'compact',
  'segment.ms': '100',
  'min.cleanable.dirty.ratio': '0',
  'delete.retention.ms': '0',
};

const kafka = new PlainKafka();
afterAll(() => kafka.close());

const names = (prefix: string, count: number) => Array.from({ length: count }, (_, n) => `${prefix}${n}`);

test('a compacted parking topic brings back what waits, and nothing else, after Redis has lost all', {
  timeout: 360_000,
}, async () => {
  const { handlers, broken, startsOf, doneOf } = workbench();
  const deployment = await serveOnce('servers', { handlers }, { partitions: 1 }, onTestFinished);
  const topic = `${deployment.namespace}.parked`;
  const configEntries = Object.entries(EAGER).map(([name, value]) => ({ name, value }));
  const resources = [{ type: kafkajs.ConfigResourceTypes.TOPIC, name: topic, configEntries }];
  await (await kafka.admin()).alterConfigs({ validateOnly: false, resources });

  // Commands that end lie between those that stay, so compaction leaves gaps all along the topic.
  broken.add('bank');
  const staying = names('k-', 30).map((name) => work(deployment, { name, needs: 'bank' }));
  const ending = names('ended-', 30).map((name) => work(deployment, { name }, at(Date.now() + 3000)));
  for (const [place, command] of staying.entries())
    await Promise.all([deployment.post(command, { key: 'k' }), deployment.post(ending[place])]);
  const delayed = work(deployment, { name: 'delayed' }, at(Date.now() + HOUR));
  await deployment.post(delayed);
  await Promise.all(ending.map(({ id }) => deployment.repliesTo(id)));
  await untilParked(deployment, 31);
  await deployment.client.cancel('overtaken');
  await deployment.worker.stop();
  const second = await deployment.addWorker();

  // The retries of k-0 keep writing, so segments keep closing. Tombstones go in the cleaner's second pass.
  const before = (await parkingRecords(deployment)).at(-1)?.offset ?? 0;
  const removable = async () =>
    (await parkingRecords(deployment)).filter(
      ({ offset, value }) => offset <= before && (value === null || String(value).includes('ended-')),
    ).length;
  await expect.poll(removable, { interval: 1000, timeout: 240_000 }).toBe(0);
  await second.stop();
  const failures = startsOf('k-0').length;
  await deployment.loseRedis();

  broken.clear();
  const last = work(deployment, { name: 'k-30' });
  await deployment.post(last, { key: 'k' });
  // Without its time, only its id keeps this copy from running.
  await deployment.post({ ...delayed, meta_data: {} });
  const third = await deployment.addWorker();
  await deployment.repliesTo(last.id);
  await untilParked(deployment, 1, third);

  expect(doneOf('k-')).toEqual(names('k-', 31));
  // The stop may have come between a failure and its record, and then only Redis knew of it.
  expect(startsOf('k-0').at(-1)?.attempt).toBeGreaterThanOrEqual(failures);
  expect(doneOf('ended-')).toHaveLength(30);
  expect(startsOf('delayed')).toEqual([]);
  const overtaken = work(deployment, { name: 'overtaken' }, { id: 'overtaken' });
  expect(summaryOf(await deployment.ask(overtaken))).toBe('410 Cancelled');
});
