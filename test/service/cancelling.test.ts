import { randomUUID } from 'node:crypto';
import { setTimeout } from 'node:timers/promises';
import { defineCommand, handle, reject } from 'behest';
import { describe, expect, test } from 'vitest';
import { z } from 'zod';
import { idDigest } from '../../src/ledger/keys.js';
import { cancelCommand } from '../../src/operations/cancel.js';
import { ServiceConnections } from '../../src/operations/service-connections.js';
import { BACKENDS, gate, redisUrl, resultOf, serve, summaryOf, until } from '../support/service.js';

const DAY = 86_400_000;
const Remind = defineCommand('remind', { input: z.object({ what: z.string().default('run') }) });
const Plan = defineCommand('plan', { input: z.object({ cancel: z.string().optional() }) });
const fresh = () => randomUUID() as string;

describe.each(BACKENDS)('on %s', (backend) => {
  const started: string[] = [];
  const slow = gate();
  const app = serve(
    backend,
    {
      authenticate: (bearer) => (bearer ? { id: bearer.split('@')[0], tenant: bearer.split('@')[1] } : undefined),
      tenant: ({ principal }) => principal.tenant,
      middleware: [
        (ctx, next) => {
          if (ctx.principal.id === 'banned') throw reject('banned', 'it may do nothing');
          return next();
        },
      ],
      handlers: [
        handle(Remind, {
          retry: { backoffMs: DAY },
          async run({ what }, ctx) {
            started.push(ctx.command.id);
            if (what === 'later') throw new Error('it is tried again tomorrow');
            if (what === 'slow') await slow.opened;
          },
        }),
        handle(Plan, {
          run: ({ cancel }, ctx) =>
            cancel ? ctx.cancel(cancel) : ctx.send(Remind, {}, { delayMs: DAY, replyTo: app.replyTopic }),
        }),
      ],
    },
    { credential: 'service@shop' },
  );
  const send = (id: string, more = {}, what = 'run') =>
    app.client.send(Remind, { what }, { id, bearer: 'kim@shop', replyTo: app.replyTopic, ...more });
  const cancel = async (id: string, bearer = 'kim@shop') => resultOf(await app.client.cancel(id, { bearer }));
  const outcomeOf = async (id: string) => summaryOf((await app.repliesTo(id))[0].json);

  test('a delayed command that is cancelled at once gets 410, and so does each later copy', async () => {
    const ids = Array.from({ length: 20 }, fresh);
    const answers = await Promise.all(ids.map((id) => send(id, { delayMs: DAY }).then(() => cancel(id))));
    expect(answers).toEqual(ids.map(() => ({ cancelled: true })));
    expect(await Promise.all(ids.map(outcomeOf))).toEqual(ids.map(() => '410 Cancelled'));
    expect(summaryOf(await app.client.request(Remind, { what: 'run' }, { id: ids[0], bearer: 'kim@shop' }))).toBe(
      '410 Cancelled',
    );
    expect(await cancel(ids[0])).toEqual({ cancelled: true });
    expect(started.filter((id) => ids.includes(id))).toEqual([]);
  });

  test('of a command that falls due as it is cancelled, the answer is true if and only if it never runs', async () => {
    const ids = Array.from({ length: 60 }, fresh);
    const race = async (id: string, place: number) => {
      await send(id, { delayMs: place * 5 });
      await setTimeout(150);
      return (await cancel(id)).cancelled ? '410 Cancelled' : '201';
    };
    const expected = await Promise.all(ids.map(race));
    expect(await Promise.all(ids.map(outcomeOf))).toEqual(expected);
    expect(ids.map((id) => started.includes(id))).toEqual(expected.map((outcome) => outcome === '201'));
  });

  test('a cancellation may overtake its command, which leaves no dead letter though it has no reply address', async () => {
    const id = fresh();
    expect(await cancel(id)).toEqual({ cancelled: true });
    await send(id, { replyTo: undefined, key: id });
    await send(id, { key: id });
    expect(await outcomeOf(id)).toBe('410 Cancelled');
    expect(await app.deadLetterReasons(id)).toEqual([]);
    expect(started).not.toContain(id);
  });

  test("nobody can cancel another principal's or another tenant's command, before or after it comes", async () => {
    const [early, parked] = [fresh(), fresh()];
    await cancel(early, 'lee@shop');
    await cancel(early, 'kim@other');
    await send(early);
    expect(await outcomeOf(early)).toBe('201');

    await send(parked, { delayMs: DAY, key: parked });
    await app.client.request(Remind, {}, { bearer: 'kim@shop', key: parked });
    expect(await cancel(parked, 'lee@shop')).toEqual({ cancelled: false });
    expect(await app.replyCount(parked)).toBe(0);
  });

  test('a command that is running, has started or has ended is not cancelled, but one behind its key is', async () => {
    const [running, waiting, behind] = [fresh(), fresh(), fresh()];
    await Promise.all([
      send(running, { key: running }, 'slow'),
      send(waiting, {}, 'later'),
      send(behind, { key: running }),
    ]);
    await until(() => started.includes(running) && started.includes(waiting));
    expect(await Promise.all([cancel(running), cancel(waiting)])).toEqual([{ cancelled: false }, { cancelled: false }]);
    expect(await cancel(behind)).toEqual({ cancelled: true });
    slow.open();
    expect(await outcomeOf(behind)).toBe('410 Cancelled');
    expect(await outcomeOf(running)).toBe('201');
    expect(await cancel(running)).toEqual({ cancelled: false });
  });

  test('an operator cancels a command that has started, and learns why not of any other', async () => {
    const [id, done] = [fresh(), fresh()];
    await Promise.all([send(id, {}, 'later'), send(done)]);
    await until(() => started.includes(id));
    await outcomeOf(done);
    const connections = new ServiceConnections(app.service, {
      ...app.connection,
      ...(backend === 'servers' && { redisUrl: redisUrl() }),
    });
    const asOperator = (which: string) => cancelCommand(connections, idDigest('shop', which));
    try {
      await until(async () => (await asOperator(id)) === 'cancelled');
      expect(await outcomeOf(id)).toBe('410 Cancelled');
      expect([await asOperator(done), await asOperator(fresh())]).toEqual(['finished', 'unknown']);
    } finally {
      await connections.close();
    }
    expect(await cancel(id)).toEqual({ cancelled: false });
    expect(started.filter((other) => other === id)).toHaveLength(1);
  });

  test('a handler cancels a follow-up by the id that ctx.send gave', async () => {
    const id = resultOf(await app.client.request(Plan, {}, { bearer: 'kim@shop' })) as string;
    await app.client.request(Plan, { cancel: id }, { bearer: 'kim@shop' });
    expect(await outcomeOf(id)).toBe('410 Cancelled');
  });

  test('behest.cancel is authenticated and validated, and passes through the middleware', async () => {
    const ask = async (data: object, authentication_bearer: string) =>
      summaryOf(await app.ask(app.envelope('behest.cancel', { data, authentication_bearer })));
    expect(await ask({ id: 'a' }, '')).toBe('401 Unauthorized');
    expect(await ask({}, 'kim@shop')).toBe('422 InvalidField');
    expect(await ask({ id: 'a' }, 'banned@shop')).toBe('400 HandleSpecificError.banned');
    await expect(app.client.cancel('')).rejects.toThrow('the id to cancel must be text');
    await expect(app.client.cancel('a', { delayMs: 1 })).rejects.toThrow('cancel has no option "delayMs"');
  });
});

test('no command may have the name behest.cancel', () => {
  expect(() => defineCommand('behest.cancel', { input: z.object({}) })).toThrow(
    'behest.cancel is built into every service',
  );
});
