// An upgrade and then a rollback, on the same servers. At each step one build leaves things, and the other finds them.
// The tests of a service depend on those before them.
import { describe, expect, test } from 'vitest';
import type { Reply } from '../support/deployment.js';
import { deleteNamespace } from '../support/redis.js';
import { type Build, DIRECTIONS, releases, today } from './builds.js';
import { DOOMED, Group, type Member, type Work } from './group.js';

const ECHO = {
  text: 'Zoë \u{1F980} "quoted" \\ \n',
  numbers: [0, -1.5, 1e-7, 2 ** 53 - 1],
  nested: { b: null, a: [{}] },
};

/** Tenants and bearers change the names of Redis's keys and what its records hold. */
const SERVICES = [
  ['a plain service', {}],
  ['a service with tenants and bearers', { WITH_TENANTS: 'yes' }],
] as const;

const finishedIn = (step: string): Work[] => [
  { id: `${step}-done`, echo: ECHO },
  { id: `${step}-refused`, refuse: true },
  { id: `${step}-failed`, failsUntil: `${step}-mended` },
  { id: `${step}-written`, request: 'write', echo: ECHO },
  { id: `${step}-not-written`, request: 'write', failsUntil: `${step}-mended` },
  { id: `${step}-not-added`, request: 'add', tally: step, refuse: true },
  ...[1, 2].map((n): Work => ({ id: `${step}-added-${n}`, request: 'add', key: step, tally: step, echo: ECHO })),
  { id: `${step}-watched`, request: 'add', tally: 'watched' },
  { id: `${step}-relayed`, request: 'add', tally: 'source' },
];

const valuesOf = (step: string) => [
  { field: 'name', value: `Straße ${step}`, ignoreCase: true, owner: `${step}-kim` },
  { field: 'seat', value: [step, 7], scope: 'hall', owner: `${step}-lee` },
  { field: 'code', value: step },
  { field: 'lease', value: step, owner: `${step}-lee`, ttlMs: 3_600_000 },
];

const upTo = (count: number): number[] => Array.from({ length: count }, (_, index) => index + 1);

describe.each(releases.flatMap((release) => SERVICES.map(([kind, env]) => ({ release, kind, env }))))(
  'the release $release.name, with $kind',
  ({ release, env }) => {
    const group = new Group(2, env);
    const noted = (name: string) => group.journal().filter(({ event }) => event === name);
    const firstReplies = new Map<Work, Reply>();
    let worker: Member | undefined;

    /** Leaves finished work behind with a clean stop. */
    async function finishWork(writer: Build, step: string, steps: number) {
      // A subscription can be paused once a worker has made it, and the pause surely holds from the next start.
      await (worker ?? (await group.join(writer))).stop();
      await group.operate(writer, 'subscriptions pause', 'paused');
      worker = await group.join(writer);
      const commands = finishedIn(step);
      const replies = await group.ask(...commands);
      expect(replies.map(({ response }) => response)).toEqual([201, 400, 500, 201, 500, 400, 201, 201, 201, 201]);
      for (const [index, command] of commands.entries()) firstReplies.set(command, replies[index]);
      expect(await group.statuses({ id: `${step}-claims`, claims: valuesOf(step) })).toEqual([201]);

      await expect.poll(() => group.amountsIn('second')).toHaveLength(2 * steps - 1);
      await expect.poll(() => noted('noted')).toHaveLength(steps);
      await expect.poll(async () => (await group.look(`tally-${step}`)).snapshot).toBeTruthy();
      const seen = await group.look(`tally-${step}`);
      await worker.stop();
      return { ...seen, author: worker.name, letters: await group.operate(writer, 'dead-letters list') };
    }

    /** Leaves a process, a follow-up and a command halfway, by the death of their worker. */
    async function interruptWork(writer: Build, step: string, steps: number) {
      const gate = `${step}-gate`;
      const doomed = await group.join(writer, { ...DOOMED, CREDENTIAL_HELD_BY: `${step}-hold` });
      await group.ask({ id: `${step}-half-relayed`, request: 'add', tally: 'source', relay: { gate } });
      await expect.poll(() => group.amountsIn('first')).toHaveLength(2 * steps);
      await expect.poll(() => group.journal().filter(({ worker }) => worker === doomed.name)).toHaveLength(5);

      group.open(`${step}-hold`);
      await group.ask({ id: `${step}-cause`, request: 'write', followUp: { tally: `${step}-followed` } });
      await group.ask({ id: `${step}-sealed`, request: 'write', followUp: { tally: `${step}-followed`, bearer: 'b' } });
      expect(await group.amountsIn(`${step}-followed`)).toEqual([]);
      await group.drained();

      await group.send([{ id: `${step}-interrupted`, gate, claims: [{ field: 'held', value: step }] }]);
      await group.running(`${step}-interrupted`);
      await doomed.kill();
      group.open(gate);
    }

    describe.each([
      { step: 'upgrade', steps: 1, writer: release, reader: today },
      { step: 'rollback', steps: 2, writer: today, reader: release },
    ])('after the $step', ({ step, steps, writer, reader }) => {
      let left: Awaited<ReturnType<typeof finishWork>>;
      let repliesBefore: number;

      test('a worker starts on what the other build has left', async () => {
        left = await finishWork(writer, step, steps);
        await interruptWork(writer, step, steps);
        repliesBefore = group.replies.length;
        await group.send([0, 1].map((partition) => ({ id: `${step}-waiting-${partition}`, partition })));
        worker = await group.join(reader);
      }, 300_000);

      test('the group goes on from its offsets, and no finished record is read again', async () => {
        await group.drained();
        const answered = group.replies.slice(repliesBefore).map(({ causation_id }) => causation_id);
        expect(answered.sort()).toEqual([`${step}-interrupted`, `${step}-waiting-0`, `${step}-waiting-1`]);
      });

      test('an interrupted command runs again as a second attempt, and keeps its value', async () => {
        const [reply] = await group.answered([`${step}-interrupted`]);
        expect(reply).toMatchObject({ response: 201, data: { worker: worker.name, attempt: 2 } });
        expect(await group.statuses({ id: `${step}-late`, claims: [{ field: 'held', value: step }] })).toEqual([422]);
      });

      test('each duplicate gets its first reply, and does not run', async () => {
        const commands = [...firstReplies.keys()];
        const runs = () => commands.map(({ id }) => group.runs(id).length);
        const before = runs();
        expect(await group.ask(...commands)).toEqual([...firstReplies.values()]);
        expect(runs()).toEqual(before);
      });

      test('an id is still refused for other data', async () => {
        const reused: Work[] = [{ id: `${step}-done` }, { id: `${step}-written`, request: 'write' }];
        expect(await group.statuses(...reused)).toEqual([409, 409]);
      });

      test('unique values are still taken, and their owners can replace and release them', async () => {
        let rivals = 0;
        const contest = () =>
          group.statuses(
            ...valuesOf(step).map((claim) => {
              const value = claim.ignoreCase ? `STRASSE ${step}` : claim.value;
              return { id: `${step}-rival-${++rivals}`, claims: [{ ...claim, value, owner: `${step}-${rivals}` }] };
            }),
          );
        expect(await contest()).toEqual([422, 422, 422, 422]);
        const renamed = { ...valuesOf(step)[0], value: `another ${step}` };
        await group.ask(
          { id: `${step}-rename`, claims: [renamed] },
          { id: `${step}-release`, release: { owner: `${step}-lee` } },
        );
        expect(await contest()).toEqual([201, 201, 422, 201]);
      });

      test('events are read whole', async () => {
        expect(left.events).toContainEqual(expect.objectContaining({ data: { amount: 1, echo: ECHO } }));
        expect((await group.look()).events.slice(0, left.events.length)).toMatchObject(left.events);
      });

      test('an aggregate is loaded from its snapshot', async () => {
        expect((await group.look(`tally-${step}`)).snapshot).toEqual(left.snapshot);
        const [{ data }] = await group.ask({ id: `${step}-added-3`, request: 'add', tally: step });
        expect(data).toMatchObject({ total: 3, foldedBy: [left.author, left.author, worker.name] });
      });

      test('the outbox is published, with its sealed follow-up', async () => {
        await expect.poll(() => group.amountsIn(`${step}-followed`)).toEqual([1, 1]);
      });

      test('a process goes on from its state, and repeats no command that it had sent', async () => {
        await expect.poll(() => group.amountsIn('second')).toEqual(upTo(2 * steps));
        expect(await group.amountsIn('first')).toEqual(upTo(2 * steps));
      });

      test('subscriptions go on from their checkpoints, and a paused one waits to be resumed', async () => {
        await group.expectProjectedOnce();
        expect((await group.look()).subscriptions).toContainEqual(
          expect.objectContaining({ name: 'paused', state: 'paused' }),
        );
        expect(noted('paused')).toHaveLength(steps - 1);
        await group.operate(reader, 'subscriptions resume', 'paused');
        const lags = async () => (await group.look()).subscriptions.map(({ lag }) => lag);
        await expect.poll(lags).toEqual([0, 0, 0, 0]);
        const watched = (await group.look()).events.filter(({ stream }) => stream === 'tally-watched');
        for (const name of ['noted', 'paused']) {
          expect(noted(name).map(({ id }) => id)).toEqual(watched.map(({ id }) => id));
        }
      });

      test('dead letters are listed alike, and can be replayed', async () => {
        const failed = finishedIn(step).flatMap(({ id, failsUntil }) => (failsUntil ? [id] : []));
        expect(left.letters.map(({ id }) => id)).toEqual(expect.arrayContaining(failed));
        const letters = await group.operate(reader, 'dead-letters list');
        // A letter's `state` is not stored with it, and the release does not work it out.
        for (const { state: _, ...letter } of left.letters)
          expect(letters).toContainEqual(expect.objectContaining(letter));

        group.open(`${step}-mended`);
        await group.operate(reader, 'dead-letters replay', ...failed, '--yes');
        const latest = (id: string): Reply => group.repliesTo(id).at(-1);
        await expect.poll(() => failed.map((id) => latest(id).response)).toEqual([201, 201]);
        // A replay is the one thing that gives an id another outcome.
        for (const command of firstReplies.keys()) {
          if (failed.includes(command.id)) firstReplies.set(command, latest(command.id));
        }
      });
    });
  },
);

describe.each(DIRECTIONS)('from $from.name to $to.name', ({ from: writer, to: reader }) => {
  const group = new Group(1);

  test('outcomes in PostgreSQL answer duplicates when Redis has lost them', async () => {
    const commands = finishedIn('lost').filter(({ request }) => request !== undefined);
    const first = await group.join(writer);
    const replies = await group.ask(...commands);
    await first.stop();
    await deleteNamespace(group.namespace);
    await group.join(reader);
    expect(await group.ask(...commands)).toEqual(replies);
  });
});
