// What a worker does when its parking topic is not as it must be.
import { afterAll, describe, expect, it } from 'vitest';
import { PlainKafka } from '../support/kafka.js';
import { Deployment, serveOnce, summaryOf, until } from '../support/service.js';
import { at, parkingRecords, untilParked, work, workbench } from './support.js';

const HOUR = 3_600_000;
const kafka = new PlainKafka();
afterAll(() => kafka.close());

describe.concurrent('a parking topic', () => {
  it('with another cleanup.policy gets no command: they wait in memory, and a delayed one is refused', async ({
    onTestFinished,
  }) => {
    const { handlers, broken, startsOf, doneOf } = workbench();
    const deployment = new Deployment('servers', { handlers }, { partitions: 1 });
    onTestFinished(() => deployment.close());
    const topic = `${deployment.namespace}.parked`;
    await kafka.createTopic({ topic, partitions: 2, config: { 'cleanup.policy': 'compact,delete' } });
    await deployment.start();

    broken.add('bank');
    const commands = ['k-0', 'k-1'].map((name) => work(deployment, { name, needs: 'bank' }));
    await Promise.all(commands.map((command) => deployment.post(command, { key: 'k' })));
    await until(() => startsOf('k-0').length > 0);
    const refusal = await deployment.ask(work(deployment, { name: 'delayed' }, at(Date.now() + HOUR)));
    broken.clear();
    await deployment.repliesTo(commands[1].id);

    expect(summaryOf(refusal)).toBe('400 InvalidCommand');
    expect(refusal.errors[0].detail).toContain('cleanup.policy=compact,delete');
    expect(doneOf('k-')).toEqual(['k-0', 'k-1']);
    expect((await parkingRecords(deployment)).filter(({ value }) => String(value).includes('k-'))).toEqual([]);
    expect(deployment.logs.filter((line) => line.includes('commands cannot be parked'))).toHaveLength(1);
  });

  it('that is deleted under a worker is made again, with a warning, and leaves no key or id blocked', async ({
    onTestFinished,
  }) => {
    const { handlers, broken, doneOf } = workbench({ attempts: 9, backoffMs: HOUR, maxBackoffMs: HOUR });
    const deployment = await serveOnce('servers', { handlers }, { partitions: 1 }, onTestFinished);
    broken.add('bank');
    const lost = work(deployment, { name: 'k-lost', needs: 'bank' });
    await deployment.post(lost, { key: 'k' });
    await untilParked(deployment, 1);
    broken.clear();
    await (await kafka.admin()).deleteTopics({ topics: [`${deployment.namespace}.parked`] });

    expect((await deployment.ask(work(deployment, { name: 'k-next' }), { key: 'k' })).response).toBe(201);
    const delayed = work(deployment, { name: 'delayed' }, at(Date.now() + 1500));
    expect((await deployment.ask(delayed)).response).toBe(201);
    // Its sender has heard nothing, and tries again.
    expect((await deployment.ask(lost, { key: 'k' })).response).toBe(201);
    expect(doneOf('k-')).toEqual(['k-next', 'k-lost']);
    expect(deployment.logs.join()).toContain('the commands that were parked there are lost');
  });
});
