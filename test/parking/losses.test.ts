import { randomUUID } from 'node:crypto';
import { describe, expect, it } from 'vitest';
import { serveOnce, until } from '../support/service.js';
import { at, parked, parkingRecords, untilParked, work, workbench } from './support.js';

describe.concurrent('parked commands', () => {
  const open = async (onTestFinished) => {
    const bench = workbench();
    return {
      ...bench,
      deployment: await serveOnce('servers', { handlers: bench.handlers }, { partitions: 1 }, onTestFinished),
    };
  };

  it.for(['stopped', 'running'])(
    'keep their ids, counts and order when Redis loses all under a %s worker',
    async (state, { onTestFinished }) => {
      const { deployment, broken, doneOf, startsOf } = await open(onTestFinished);
      broken.add('bank');
      const commands = ['k-0', 'k-1', 'k-2'].map((name) => work(deployment, { name, needs: 'bank' }));
      const delayed = work(deployment, { name: 'delayed' }, at(Date.now() + 3_600_000));
      await Promise.all([...commands, delayed].map((command) => deployment.post(command, { key: 'k' })));
      await untilParked(deployment, 4);
      if (state === 'stopped') await deployment.worker.stop();
      await deployment.loseRedis();

      const last = work(deployment, { name: 'k-3' });
      await deployment.post(last, { key: 'k' });
      const worker = state === 'stopped' ? await deployment.addWorker() : deployment.worker;
      await untilParked(deployment, 5, worker);
      // Without its time, only its id keeps this copy from running.
      await deployment.post({ ...delayed, meta_data: {} }, { key: 'other' });
      await deployment.ask(work(deployment, { name: 'other' }), { key: 'other' });
      broken.clear();
      await deployment.repliesTo(last.id);

      expect(doneOf('k-')).toEqual(['k-0', 'k-1', 'k-2', 'k-3']);
      expect(startsOf('k-0').at(-1)?.attempt).toBeGreaterThan(1);
      expect(startsOf('delayed')).toEqual([]);
    },
  );

  it('do not come back from a record that a replaced worker wrote late, or that no worker wrote', async ({
    onTestFinished,
  }) => {
    const { deployment, doneOf } = await open(onTestFinished);
    const command = work(deployment, { name: 'once' }, at(Date.now() + 2500));
    await deployment.post(command);
    await deployment.repliesTo(command.id);
    await untilParked(deployment, 0);
    await deployment.worker.stop();
    const second = await deployment.addWorker();
    await deployment.ask(work(deployment, { name: 'second' }));
    await second.stop();

    const late = (await parkingRecords(deployment)).find(({ value }) => String(value).includes('once'));
    await deployment.broker.publish(late);
    await deployment.broker.publish({ ...late, key: randomUUID(), headers: [] });
    await deployment.loseRedis();
    const third = await deployment.addWorker();
    await deployment.ask(work(deployment, { name: 'third' }));
    await until(async () => (await parked(deployment)).length === 0 && third.status().held === 0);

    expect(doneOf('once')).toEqual(['once']);
    expect(deployment.logs.join()).toContain('parked late');
  });
});
