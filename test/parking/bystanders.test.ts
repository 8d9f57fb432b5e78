import { setTimeout as sleep } from 'node:timers/promises';
import { defineService } from 'behest';
import { describe, expect, it } from 'vitest';
import { gate, resultOf, serveOnce, summaryOf, until } from '../support/service.js';
import { untilParked, work, workbench } from './support.js';

const open = async (onTestFinished, options = {}) => {
  const bench = workbench();
  const spec = { handlers: bench.handlers };
  return { ...bench, deployment: await serveOnce('memory', spec, { partitions: 1, ...options }, onTestFinished) };
};

describe.concurrent('those that wait for a slow running command', () => {
  it.for([
    ['duplicates', '201'],
    ['rivals', '422 AlreadyTaken'],
  ])('do not fill its partition: %s', async ([kind, summary], { onTestFinished }) => {
    const { deployment, gates, startsOf, doneOf } = await open(onTestFinished, { maxHeldRecords: 40 });
    const slow = gate();
    gates.set('slow', slow.opened);
    const first = work(deployment, { name: 'first', gate: 'slow', claim: 'seat' });
    await deployment.post(first);
    await until(() => startsOf('first').length > 0);
    const waiting = Array.from({ length: 40 }, (_, n) =>
      kind === 'rivals' ? work(deployment, { name: `rival-${n}`, claim: 'seat' }) : first,
    );
    await Promise.all(waiting.map((command) => deployment.post(command)));
    expect(summaryOf(await deployment.ask(work(deployment, { name: 'other' })))).toBe('201');

    slow.open();
    await untilParked(deployment, 0);
    expect(summaryOf((await deployment.repliesTo(first.id))[0].json)).toBe('201');
    const replies = await Promise.all(waiting.map(({ id }) => deployment.repliesTo(id, id === first.id ? 41 : 1)));
    expect(new Set(replies.flat().map(({ json }) => summaryOf(json)))).toEqual(new Set([summary]));
    expect(doneOf('')).toEqual(['other', 'first']);
  });

  it("do not fill its partition, or take it out of its key's order after a stop: duplicates with its key", async ({
    onTestFinished,
  }) => {
    const { deployment, gates, broken, startsOf, doneOf } = await open(onTestFinished, { maxHeldRecords: 40 });
    const slow = gate();
    gates.set(
      'slow',
      slow.opened.then(() => Promise.reject(new Error('the bank has hung up'))),
    );
    const first = work(deployment, { name: 'k-first', gate: 'slow', needs: 'bank' });
    const next = work(deployment, { name: 'k-next' });
    await Promise.all([...Array(40).fill(first), next].map((command) => deployment.post(command, { key: 'k' })));
    expect(summaryOf(await deployment.ask(work(deployment, { name: 'other' })))).toBe('201');

    const stopping = deployment.worker.stop();
    slow.open();
    await stopping;
    gates.clear();
    broken.add('bank');
    // The duplicates come back before the command is delivered again.
    const redelivery = gate();
    const authenticate = async () => redelivery.opened.then(() => ({ id: 'anyone' }));
    const worker = await deployment.addWorker({}, defineService({ ...deployment.service.spec, authenticate }));
    await sleep(1500);
    expect(startsOf('k-first')).toHaveLength(1);
    redelivery.open();
    await until(() => startsOf('k-first').length > 1);
    broken.clear();
    await untilParked(deployment, 0, worker);
    expect(doneOf('k-')).toEqual(['k-first', 'k-next']);
  });
});

describe.concurrent('the rival of a parked command ends before it, and frees its key,', () => {
  it.for(['410 Cancelled', '408 Timeout'])('with %s', async (summary, { onTestFinished }) => {
    const { deployment, broken, startsOf } = await open(onTestFinished);
    broken.add('bank');
    await deployment.post(work(deployment, { name: 'first', needs: 'bank', claim: 'seat' }));
    await untilParked(deployment, 1);
    const fields = summary === '408 Timeout' ? { timestamp: Date.now(), ttl: 2000 } : {};
    const rival = work(deployment, { name: 'rival', claim: 'seat' }, fields);
    await deployment.post(rival, { key: 'k' });
    if (summary === '410 Cancelled') {
      await untilParked(deployment, 2);
      expect(resultOf(await deployment.client.cancel(rival.id))).toEqual({ cancelled: true });
    }

    expect(summaryOf((await deployment.repliesTo(rival.id))[0].json)).toBe(summary);
    expect(summaryOf(await deployment.ask(work(deployment, { name: 'next' }), { key: 'k' }))).toBe('201');
    expect(startsOf('rival')).toEqual([]);
  });
});
