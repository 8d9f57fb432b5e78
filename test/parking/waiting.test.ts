import { describe, expect, it } from 'vitest';
import { BACKENDS, gate, serveOnce, summaryOf, until } from '../support/service.js';
import { at, parked, parkingRecords, untilParked, work, workbench } from './support.js';

const HOUR = 3_600_000;
const names = (prefix: string, count: number) => Array.from({ length: count }, (_, n) => `${prefix}${n}`);

describe.concurrent.each(BACKENDS)('parking on %s', (backend) => {
  const open = async (onTestFinished, options = {}, spec = {}, bench = workbench()) => {
    const deployment = await serveOnce(
      backend,
      { handlers: bench.handlers, ...spec },
      { partitions: 1, ...options },
      onTestFinished,
    );
    return { ...bench, deployment };
  };

  it('runs delayed commands no sooner than their times, by time and then by arrival, and holds no key meanwhile', async ({
    onTestFinished,
  }) => {
    const { deployment, startsOf, doneOf } = await open(onTestFinished);
    const time = Date.now() + 2500;
    const delayed = [
      work(deployment, { name: 'd-third' }, at(time + 100)),
      work(deployment, { name: 'd-first' }, at(time)),
      work(deployment, { name: 'd-second' }, at(time)),
    ];
    const never = work(deployment, { name: 'never' }, at(time + HOUR));
    await Promise.all([never, ...delayed].map((command) => deployment.post(command, { key: 'k' })));
    expect((await deployment.ask(work(deployment, { name: 'now' }), { key: 'k' })).response).toBe(201);

    await Promise.all(delayed.map(({ id }) => deployment.repliesTo(id)));
    expect(doneOf('d-')).toEqual(['d-first', 'd-second', 'd-third']);
    expect(startsOf('d-first')).toMatchObject([{ attempt: 1 }]);
    expect(startsOf('d-first')[0].time).toBeGreaterThanOrEqual(time);
    await untilParked(deployment, 1);
    expect(startsOf('never')).toEqual([]);
  });

  it('refuses a delayed command at once if it is invalid or too far off', async ({ onTestFinished }) => {
    const { deployment } = await open(onTestFinished, { maxDelayMs: 2 * HOUR });
    const invalid = await deployment.ask(work(deployment, { name: 1 }, at(Date.now() + HOUR)));
    const tooFar = await deployment.ask(work(deployment, { name: 'far' }, at(Date.now() + 3 * HOUR)));
    expect(summaryOf(invalid)).toBe('422 InvalidField');
    expect(tooFar.errors[0].detail).toContain('maxDelayMs');
    expect(await parked(deployment)).toEqual([]);
  });

  it('runs a delayed command as its principal after the bearer has expired, with a ttl from its time', async ({
    onTestFinished,
  }) => {
    let isValid = true;
    const authenticate = () => (isValid ? { id: 'ada' } : undefined);
    const { deployment, startsOf } = await open(onTestFinished, {}, { authenticate });
    const fields = {
      authentication_bearer: 'token',
      timestamp: Date.now() - HOUR,
      ttl: 60_000,
      ...at(Date.now() + 3000),
    };
    const command = work(deployment, { name: 'mine' }, fields);
    await deployment.post(command);
    await until(async () => (await parkingRecords(deployment)).length > 1);
    isValid = false;
    expect((await deployment.repliesTo(command.id))[0].json.response).toBe(201);
    expect(startsOf('mine')).toMatchObject([{ principal: 'ada' }]);
  });

  it('parks a long retry with its key, answers other keys, and keeps order and count through a restart', async ({
    onTestFinished,
  }) => {
    const { deployment, broken, doneOf, startsOf } = await open(onTestFinished, { maxHeldRecords: 40 });
    broken.add('bank');
    const commands = names('k-', 200).map((name) => work(deployment, { name, needs: 'bank' }));
    await Promise.all(commands.map((command) => deployment.post(command, { key: 'k' })));
    expect((await deployment.ask(work(deployment, { name: 'other' }), { key: 'other' })).response).toBe(201);
    await untilParked(deployment, 200);
    await deployment.worker.stop();

    const failures = startsOf('k-0').length;
    broken.clear();
    const last = work(deployment, { name: 'k-200' });
    await deployment.post(last, { key: 'k' });
    const worker = await deployment.addWorker();
    await deployment.repliesTo(last.id);
    expect(doneOf('k-')).toEqual(names('k-', 201));
    expect(startsOf('k-0').at(-1)?.attempt).toBe(failures + 1);
    expect(startsOf('k-150')).toMatchObject([{ attempt: 1 }]);
    await untilParked(deployment, 0, worker);
  });

  it("parks a slow key's backlog so that its partition moves, and ends a ttl that runs out there", async ({
    onTestFinished,
  }) => {
    const { deployment, gates, doneOf } = await open(onTestFinished, { maxHeldRecords: 40 });
    const slow = gate();
    gates.set('slow', slow.opened);
    const commands = names('k-', 150).map((name) => work(deployment, { name, gate: 'slow' }));
    const brief = work(deployment, { name: 'k-brief' }, { timestamp: Date.now(), ttl: 4000 });
    const all = [...commands.slice(0, 50), brief, ...commands.slice(50)];
    await Promise.all(all.map((command) => deployment.post(command, { key: 'k' })));
    expect((await deployment.ask(work(deployment, { name: 'other' }), { key: 'other' })).response).toBe(201);
    expect(summaryOf((await deployment.repliesTo(brief.id))[0].json)).toBe('408 Timeout');

    slow.open();
    await deployment.repliesTo(commands[149].id);
    expect(doneOf('k-')).toEqual(names('k-', 150));
    await untilParked(deployment, 0);
  });

  it('parks nothing for a plain backlog or a fast hot key', async ({ onTestFinished }) => {
    const { deployment, doneOf } = await open(onTestFinished, { maxHeldRecords: 20 });
    const posts = names('n', 600).map((name, n) =>
      deployment.post(work(deployment, { name }), { key: n < 300 ? 'hot' : name }),
    );
    await Promise.all(posts);
    await until(() => doneOf('n').length === 600);
    expect((await parkingRecords(deployment)).map(({ key }) => String(key))).toEqual([`${deployment.topic}/fence`]);
  });

  it('runs a parked command once for all its duplicates, and answers each address', async ({ onTestFinished }) => {
    const { deployment, broken, doneOf } = await open(onTestFinished);
    const elsewhere = deployment.topicName();
    const replies = await deployment.watch(elsewhere);
    broken.add('bank');
    const command = work(deployment, { name: 'once', needs: 'bank' });
    await deployment.post(command, { key: 'a' });
    await untilParked(deployment, 1);
    const other = { ...command, reply_to: elsewhere };
    await Promise.all([command, command, other, other].map((copy) => deployment.post(copy, { key: 'b' })));
    expect((await deployment.ask(work(deployment, { name: 'behind' }), { key: 'b' })).response).toBe(201);
    expect(summaryOf(await deployment.ask({ ...command, data: { name: 'another' } }))).toBe('409 IdConflict');
    await untilParked(deployment, 2);

    broken.clear();
    await untilParked(deployment, 0);
    const [, reply] = await deployment.repliesTo(command.id, 2);
    await until(() => replies.length > 0);
    expect(replies.map(({ json }) => json.id)).toEqual([reply.json.id]);
    expect(await deployment.replyCount(command.id)).toBe(2);
    expect(doneOf('once')).toEqual(['once']);
  });

  it('keeps the unique values of a parked command, and parks a rival until it ends', async ({ onTestFinished }) => {
    const { deployment, broken, startsOf } = await open(onTestFinished);
    broken.add('bank');
    const first = work(deployment, { name: 'first', needs: 'bank', claim: 'seat' });
    const rival = work(deployment, { name: 'rival', claim: 'seat' });
    await deployment.post(first);
    await untilParked(deployment, 1);
    await deployment.post(rival);
    await untilParked(deployment, 2);
    await until(() => startsOf('first').length >= 2);

    broken.clear();
    expect(summaryOf((await deployment.repliesTo(rival.id))[0].json)).toBe('422 AlreadyTaken');
    expect((await deployment.repliesTo(first.id))[0].json.response).toBe(201);
    expect(startsOf('rival')).toEqual([]);
    await untilParked(deployment, 0);
  });

  it('with parking off, works off what is parked in order, parks nothing new and refuses a delay', async ({
    onTestFinished,
  }) => {
    const { deployment, broken, doneOf } = await open(onTestFinished);
    broken.add('bank');
    await deployment.post(work(deployment, { name: 'k-0', needs: 'bank' }), { key: 'k' });
    await untilParked(deployment, 1);
    await deployment.worker.stop();
    const worker = await deployment.addWorker({ parking: 'off' });
    const next = work(deployment, { name: 'k-1' });
    await deployment.post(next, { key: 'k' });
    const delayed = await deployment.ask(work(deployment, { name: 'late' }, at(Date.now() + HOUR)));
    expect(delayed.errors[0].detail).toContain('BEHEST_PARKING is off');

    broken.clear();
    await deployment.repliesTo(next.id);
    expect(doneOf('k-')).toEqual(['k-0', 'k-1']);
    await untilParked(deployment, 0, worker);
    expect((await parkingRecords(deployment)).filter(({ value }) => String(value).includes('k-1'))).toEqual([]);
  });
});
