import { expect, test } from 'vitest';
import { deploy, ids, oneAtATime } from '../support/deployment.js';
import { kcat } from '../support/kafka.js';

test('10,000 commands, a tenth sent twice, across two workers: one run each, every record answered, equal replies', async () => {
  const group = await deploy({ partitions: 4 });
  await group.startPair();
  const all = ids('command', 10_000);
  // Half of the duplicates follow their original, and half race it on the other worker or another partition.
  const records = all.flatMap((id, index) => {
    const first = { id, key: `key-${index % 997}`, partition: index % 4 };
    if (index % 10 > 0) return [first];
    return [first, index % 20 === 0 ? first : { ...first, partition: (index + 1 + (index % 3)) % 4 }];
  });
  await group.send(records);
  await group.drained();

  const runs = group.runs();
  expect(runs.map(({ id }) => id).sort()).toEqual(all.toSorted());
  expect(new Set(runs.map(({ worker }) => worker))).toEqual(new Set(['a', 'b']));
  expect(records).toHaveLength(11_000);
  expect(group.replies.map((reply) => reply.causation_id).sort()).toEqual(records.map(({ id }) => id).sort());
  expect(group.replies.filter((reply) => reply.response !== 201)).toEqual([]);
  expect(group.disagreements()).toEqual([]);
});

test('commands with one key finish in order, while a slow key delays no other', async () => {
  const group = await deploy();
  await group.start('a');
  const [slow, quick] = [ids('slow', 20), ids('quick', 20)];
  await group.send(
    slow.flatMap((id, index) => [
      { id, key: 'slow', gate: index === 0 ? 'slow' : undefined },
      { id: quick[index], key: 'quick', ms: (20 - index) % 7 },
    ]),
  );
  await group.answered(quick);
  expect(group.story(quick)).toEqual(oneAtATime(quick));
  expect(group.story(slow)).toEqual(['start slow-0']);

  group.open('slow');
  await group.answered(slow);
  expect(group.story(slow)).toEqual(oneAtATime(slow));
});

test('a command written by hand with kcat, with only id, request, reply_to and data, is answered', async () => {
  const group = await deploy();
  await group.start('a');
  const line = `{"id": "by-hand", "request": "work", "reply_to": "${group.replyTopic}", "data": {}}\n`;
  await kcat(['-P', '-t', group.topic], line);
  expect(await group.answered(['by-hand'])).toMatchObject([
    { response: 201, correlation_id: 'by-hand', requestor: null, data: { worker: 'a', attempt: 1 }, errors: [] },
  ]);
});

test('garbage between two good commands is dead-lettered with its reason, and both are answered', async () => {
  const group = await deploy();
  await group.start('a');
  const [before, after] = ['before', 'after'].map((id) => group.message({ id, key: 'one' }));
  await group.kafka.send(group.topic, [before, { key: 'one', value: '{"id": oops' }, after]);
  await group.drained();
  expect(await group.answered(['before', 'after'])).toMatchObject([{ response: 201 }, { response: 201 }]);
  const headers = {
    'behest-reason': 'InvalidCommand',
    'behest-detail': expect.stringContaining('JSON'),
    'behest-topic': group.topic,
    'behest-offset': '1',
  };
  expect(await group.deadLetters()).toMatchObject([{ value: '{"id": oops', headers }]);
});

test('two ids sent in opposite orders on two partitions do not wait for each other', async () => {
  const group = await deploy({ partitions: 2, gatedBearers: true });
  await group.startPair();
  // Each key's first record is held up before its admission, so each worker reserves the other's first id.
  await group.send([
    { id: 'x', key: 'left', partition: 0, bearer: 'admit' },
    { id: 'y', key: 'left', partition: 0 },
    { id: 'left-probe', partition: 0 },
    { id: 'y', key: 'right', partition: 1, bearer: 'admit' },
    { id: 'x', key: 'right', partition: 1 },
    { id: 'right-probe', partition: 1 },
  ]);
  await group.answered(['left-probe', 'right-probe']);
  expect(group.story(['x', 'y'])).toEqual([]);

  group.open('admit');
  await group.drained();
  for (const id of ['x', 'y']) {
    expect(group.runs(id)).toMatchObject([{ attempt: 1 }]);
    expect(group.repliesTo(id)).toMatchObject([{ response: 201 }, { response: 201 }]);
  }
  expect(group.disagreements()).toEqual([]);
});
