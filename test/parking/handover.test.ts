import { defineCommand, defineService, handle } from 'behest';
import { describe, expect, it, vi } from 'vitest';
import { BACKENDS, gate, serveOnce, summaryOf, until } from '../support/service.js';
import { at, untilParked, Work, work, workbench } from './support.js';

describe.concurrent.each(BACKENDS)('a partition that changes hands on %s', (backend) => {
  it('keeps a key behind a delayed command that is still running in the former owner', async ({ onTestFinished }) => {
    const { handlers, gates, startsOf, doneOf } = workbench();
    const deployment = await serveOnce(backend, { handlers }, { partitions: 1 }, onTestFinished);
    const slow = gate();
    gates.set('slow', slow.opened);
    await deployment.post(work(deployment, { name: 'k-due', gate: 'slow' }, at(Date.now() + 1500)), { key: 'k' });
    await until(() => startsOf('k-due').length > 0);
    const next = work(deployment, { name: 'k-next' });
    await deployment.post(next, { key: 'k' });

    const successor = await deployment.addWorker();
    const stopping = deployment.worker.stop();
    await deployment.ask(work(deployment, { name: 'other' }), { key: 'other' });
    await until(() => successor.status().held > 0);
    await deployment.ask(work(deployment, { name: 'another' }), { key: 'other' });
    slow.open();
    await Promise.all([stopping, deployment.repliesTo(next.id)]);

    expect(doneOf('k-')).toEqual(['k-due', 'k-next']);
    await untilParked(deployment, 0, successor);
  });

  it('frees the id of a parked command whose handler has gone, so that it can be sent again', async ({
    onTestFinished,
  }) => {
    const { handlers, broken } = workbench();
    const deployment = await serveOnce(backend, { handlers }, { partitions: 1 }, onTestFinished);
    broken.add('bank');
    const command = work(deployment, { name: 'orphan', needs: 'bank' });
    await deployment.post(command);
    await untilParked(deployment, 1);
    await deployment.worker.stop();
    const other = handle(defineCommand('other', { input: Work.spec.input }), { run: () => {} });
    const without = await deployment.addWorker({}, defineService({ ...deployment.service.spec, handlers: [other] }));
    expect(summaryOf((await deployment.repliesTo(command.id))[0].json)).toMatch(/^4/);
    await untilParked(deployment, 0, without);
    await without.stop();

    broken.clear();
    await deployment.addWorker();
    expect((await deployment.ask(command)).response).toBe(201);
  });
});

it('answers the duplicate of a parked command whose worker gets no further than storing the outcome', async () => {
  const { handlers, broken } = workbench();
  const deployment = await serveOnce('memory', { handlers }, { partitions: 1, stopTimeoutMs: 1 });
  const { broker, replyTopic } = deployment;
  const publishAll = broker.publishAll.bind(broker);
  vi.spyOn(broker, 'publishAll').mockImplementation((records, onPublished) => {
    if (records.every(({ topic }) => topic === replyTopic)) publishAll(records, onPublished);
  });
  broken.add('bank');
  const command = work(deployment, { name: 'once', needs: 'bank' });
  await deployment.post({ ...command, reply_to: deployment.topicName() });
  await untilParked(deployment, 1);
  await deployment.post(command);
  await untilParked(deployment, 2);

  broken.clear();
  expect((await deployment.repliesTo(command.id))[0].json.response).toBe(201);
});
