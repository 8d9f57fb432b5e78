// A released worker cannot see parked commands. The tests of a group are steps, and run in order.
import { describe, expect, test } from 'vitest';
import { ids } from '../support/deployment.js';
import { releases, today } from './builds.js';
import { Group, type Member } from './group.js';

/** Even with its jitter, this backoff is long enough to be parked. */
const PATIENT = { ATTEMPTS: '100', BACKOFF_MS: '2200' };

/** The ids on the parking topic: all that it has had, and those without a tombstone. */
async function parkedIn(group: Group): Promise<{ ever: string[]; now: string[] }> {
  const records = await group.kafka.readAll(`${group.namespace}.parked`);
  const idsOf = (some: typeof records): string[] => [
    ...new Set(
      some.flatMap(({ value, partition }) => (partition > 0 && value?.length ? [JSON.parse(`${value}`).id] : [])),
    ),
  ];
  const last = new Map(records.map((record) => [String(record.key), record]));
  return { ever: idsOf(records).sort(), now: idsOf([...last.values()]).sort() };
}

const untilParked = (group: Group, wanted: string[]) =>
  expect.poll(async () => (await parkedIn(group)).now, { interval: 200 }).toEqual(wanted);

/** Sends the commands of a key. The first throws until the gate that is named for the key is open. */
async function block(group: Group, key: string, partition = 0): Promise<string[]> {
  const all = ids(key, 5);
  await group.send(all.map((id, place) => ({ id, key, partition, failsUntil: place === 0 ? key : undefined })));
  return all;
}

/** The first may have run many times, and each of the others once. */
async function expectDoneInOrder(group: Group, all: string[]): Promise<void> {
  expect((await group.answered(all)).map(({ response }) => response)).toEqual(all.map(() => 201));
  const order = group.runs().flatMap(({ id }) => (all.includes(id) ? [id] : []));
  expect(order.slice(order.lastIndexOf(all[0]))).toEqual(all);
  expect(order).toHaveLength(group.runs(all[0]).length + all.length - 1);
}

describe.each(releases)("a worker of today's beside one of $name", (release) => {
  const group = new Group(2, PATIENT);
  let released: Member;

  test('parks nothing that holds a key, so order holds when the released one takes the partition', async () => {
    released = await group.join(release);
    const newcomer = await group.join(today);
    const [, partition] = await group.partitionsOf(released, newcomer);
    const all = await block(group, 'beside', partition);
    await expect.poll(() => group.runs(all[0]).length).toBeGreaterThanOrEqual(2);
    expect((await parkedIn(group)).ever).toEqual([]);

    await newcomer.stop();
    await group.send([{ id: 'beside-last', key: 'beside', partition }]);
    group.open('beside');
    await expectDoneInOrder(group, [...all, 'beside-last']);
    expect(group.runs('beside-last')).toMatchObject([{ worker: released.name }]);
  });

  test('parks once the released one has left', async () => {
    await group.join(today);
    await released.stop();
    const all = await block(group, 'alone');
    await untilParked(group, all);
    group.open('alone');
    await expectDoneInOrder(group, all);
  });
});

describe.each(releases)('a rollback to $name', (release) => {
  const group = new Group(1, PATIENT);
  let worker: Member;
  const replaceWith = async (...joining: Parameters<Group['join']>): Promise<void> => {
    await worker.stop();
    worker = await group.join(...joining);
  };

  test('finds nothing parked once BEHEST_PARKING=off has worked it off, and keeps its outcomes', async () => {
    worker = await group.join(today);
    const all = await block(group, 'worked-off');
    await untilParked(group, all);
    await replaceWith(today, { BEHEST_PARKING: 'off' });
    await group.send([{ id: 'worked-off-last', key: 'worked-off' }]);
    group.open('worked-off');
    await expectDoneInOrder(group, [...all, 'worked-off-last']);
    await untilParked(group, []);
    expect((await parkedIn(group)).ever).toEqual(all);

    await replaceWith(release);
    expect(await group.statuses({ id: all[1], key: 'worked-off' })).toEqual([201]);
    expect(group.runs(all[1])).toHaveLength(1);
  });

  test('leaves what is still parked for the next upgrade, which runs it in order', async () => {
    await replaceWith(today);
    const all = await block(group, 'left');
    await untilParked(group, all);
    await replaceWith(release);
    group.open('left');
    expect(await group.statuses({ id: 'meanwhile', key: 'other' })).toEqual([201]);
    expect(all.flatMap((id) => group.repliesTo(id))).toEqual([]);

    await replaceWith(today);
    await expectDoneInOrder(group, all);
    await untilParked(group, []);
    expect(group.disagreements()).toEqual([]);
    expect(await group.deadLetters()).toEqual([]);
  });
});
