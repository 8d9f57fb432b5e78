import { describe, expect, test, vi } from 'vitest';
import { fingerprintOf } from '../../src/ledger/keys.js';
import { DONE, entryOf, FAILED, finish, finishClaims, openLedger, settle, take } from './ledgers.js';
import { STORES } from './stores.js';

const KIM = { field: 'name', value: 'kim' };
const kimFor = (owner: string) => [{ ...KIM, owner }];
const TOO_LATE = { status: 408, time: 1, body: '[{"status":408}]' };

describe.each(STORES)('a ledger $name', ({ fixture }) => {
  /** `a` and `b` are open. `later` opens one more, which knows of every session that has ended by then. */
  async function open() {
    const at = fixture();
    return { a: await openLedger(at), b: await openLedger(at), later: () => openLedger(at) };
  }

  describe('ids', () => {
    test('an id is busy for everyone while it is reserved, and then gives everyone its outcome', async () => {
      const { a, b } = await open();
      const reservation = await a.reserve('x');
      expect(reservation.attempt).toBe(1);
      for (const ledger of [a, b]) expect(await ledger.admitOne(entryOf('x'))).toEqual({ state: 'busy' });
      expect(await b.outcomeOf(entryOf('x'))).toBeUndefined();
      expect(await settle(reservation, DONE, 2)).toBe(true);
      const finished = { state: 'finished', outcome: DONE, attempts: 2, first: false };
      for (const ledger of [a, b]) expect(await ledger.admitOne(entryOf('x'))).toEqual(finished);
      expect(await b.outcomeOf(entryOf('x'))).toEqual(finished);
    });

    test('of many admissions of one id at once, one reserves it', async () => {
      const { a, b } = await open();
      const admissions = await Promise.all([a, a, b, b, a, b].map((ledger) => ledger.admitOne(entryOf('x'))));
      expect(admissions.map(({ state }) => state).sort()).toEqual([...Array(5).fill('busy'), 'reserved']);
    });

    test('other data or another sender is a conflict, before and after the outcome', async () => {
      const { a, b } = await open();
      const guard = { principal: 'kim', bearer: 'token' };
      const reservation = await a.reserve(entryOf('x', { guard }));
      const others = [
        entryOf('x', { guard, fingerprint: fingerprintOf('work', { n: 2 }) }),
        entryOf('x', { guard: { principal: 'lee', bearer: '' } }),
      ];
      for (const other of others) expect(await b.admitOne(other)).toEqual({ state: 'conflict' });
      await settle(reservation, DONE, 1);
      for (const other of others) expect(await b.admitOne(other)).toEqual({ state: 'conflict' });
      expect(await b.admitOne(entryOf('x', { guard: { ...guard, bearer: 'renewed' } }))).toMatchObject({
        outcome: DONE,
      });
    });

    test('the ttl is judged once, at the first admission', async () => {
      const { a, b } = await open();
      expect(await a.admitOne(entryOf('late'), TOO_LATE)).toMatchObject({ outcome: TOO_LATE, first: true });
      expect(await b.admitOne(entryOf('late'))).toMatchObject({ outcome: TOO_LATE, first: false });
      await settle(await a.reserve('done'), DONE);
      expect(await b.admitOne(entryOf('done'), TOO_LATE)).toMatchObject({ outcome: DONE });
      await (await a.reserve('released')).release();
      expect(await b.admitOne(entryOf('released'), TOO_LATE)).toMatchObject({ state: 'reserved' });
    });

    test('a released id passes on with its failures, and counts no interruption', async () => {
      const { a, b } = await open();
      const first = await a.reserve('x');
      await first.note({ failures: 1 });
      await first.release();
      expect((await b.reserve('x')).history).toEqual({
        failures: 1,
        interruptions: 0,
        crashes: 0,
        alone: false,
        waits: 0,
      });
    });

    test('an admission that arrives again after its own release reserves nothing', async () => {
      const { a, b } = await open();
      await (await a.reserve('x')).release();
      const sent = vi.spyOn(a.store, 'swap');
      const second = await a.reserve('x');
      const [takeover] = sent.mock.lastCall;
      await second.release();
      expect(await a.store.swap(takeover)).not.toEqual([true]);
      expect(await b.admitOne(entryOf('x'))).toMatchObject({ state: 'reserved' });
    });

    test.each([false, true])('an id is new again after its life (with claims: %s)', async (claims) => {
      const { a, b } = await open();
      const reservation = await a.reserve(entryOf('x', { lifeMs: 30 }));
      if (claims) await take(reservation, kimFor('one'));
      await finish(reservation);
      await expect.poll(async () => (await b.admitOne(entryOf('x'))).state).toBe('reserved');
    });
  });

  describe('lost workers', () => {
    test('a takeover raises the attempt, and counts a crash only if the command ran alone', async () => {
      const { a, later } = await open();
      await a.reserve('beside');
      await (await a.reserve('alone')).note({ interruptions: 2, alone: true });
      await a.expire();
      const next = await later();
      const beside = await next.reserve('beside');
      expect([beside.attempt, beside.history]).toEqual([
        2,
        { failures: 0, interruptions: 1, crashes: 0, alone: false, waits: 0 },
      ]);
      expect((await next.reserve('alone')).history).toEqual({
        failures: 0,
        interruptions: 3,
        crashes: 1,
        alone: false,
        waits: 0,
      });
    });

    test('a worker that was open all along learns of the loss', async () => {
      const { a, b } = await open();
      await a.reserve('x');
      await a.close();
      await expect.poll(() => b.admitOne(entryOf('x'))).toMatchObject({ reservation: { attempt: 2 } });
    });

    test.each(['running', 'finished'])('a lost worker cannot settle over a successor that is %s', async (state) => {
      const { a, later } = await open();
      const onLost = vi.fn();
      a.onSessionLost(onLost);
      const stale = await a.reserve('x');
      await a.expire();
      const fresh = await (await later()).reserve('x');
      if (state === 'finished') await settle(fresh, DONE, 2);
      expect(await settle(stale, FAILED, 1)).toBe(false);
      expect([stale.session.aborted, onLost.mock.calls.length]).toEqual([true, 1]);
      await stale.release();
      if (state === 'running') expect(await settle(fresh, DONE, 2)).toBe(true);

      a.wake();
      expect(await a.admitOne(entryOf('x'))).toMatchObject({ outcome: DONE });
      expect(await settle(await a.reserve('new'), DONE)).toBe(true);
    });

    test('once a worker is fenced, none of its later outcomes stands', async () => {
      const { a, later } = await open();
      const [first, sameCall, nextCall] = await Promise.all(['1', '2', '3'].map((id) => a.reserve(id)));
      await a.expire();
      const next = await later();
      await next.reserve('1');
      expect(await Promise.all([settle(first, DONE, 1), settle(sameCall, DONE, 1)])).toEqual([false, false]);
      expect(await settle(nextCall, DONE, 1)).toBe(false);
      for (const id of ['2', '3']) expect((await next.reserve(id)).attempt).toBe(2);
    });

    test('a worker learns from its next beat that its session has expired', async () => {
      const { a } = await open();
      const { session } = await a.reserve('x');
      await a.expire();
      a.wake();
      await expect.poll(() => session.aborted).toBe(true);
      expect((await a.reserve('x')).attempt).toBe(2);
    });
  });

  describe('unique values', () => {
    test.each([
      ['is refused if it succeeds', DONE, [0]],
      ['gets the value if it fails', FAILED, []],
    ])('a rival waits for a running command, and %s', async (_, outcome, taken) => {
      const { a, b } = await open();
      const first = await a.reserve('first');
      await take(first, kimFor('one'));
      const onWait = vi.fn();
      const rival = take(await b.reserve('rival'), kimFor('two'), onWait);
      await expect.poll(() => onWait.mock.calls.length).toBeGreaterThan(1);
      await finish(first, outcome);
      expect(await rival).toEqual(taken);
    });

    test("a rival fences a lost worker's command before it frees its claim", async () => {
      const { a, later } = await open();
      const stale = await a.reserve('first');
      await take(stale, kimFor('one'));
      await a.expire();
      const next = await later();
      expect(await take(await next.reserve('rival'), kimFor('two'))).toEqual([]);
      expect(await settle(stale, DONE, 1)).toBe(false);
      expect((await next.reserve('first')).attempt).toBe(2);
    });

    test.each([
      ['keeps', DONE, [0]],
      ['frees', FAILED, []],
    ])('a rival %s the claim of a worker that was lost after its settle', async (_, outcome, taken) => {
      const { a, later } = await open();
      const first = await a.reserve('first');
      await take(first, kimFor('one'));
      await settle(first, outcome, 1);
      await a.expire();
      expect(await take(await (await later()).reserve('rival'), kimFor('two'))).toEqual(taken);
    });

    test('a duplicate finishes the claims of an outcome before it is answered', async () => {
      const { a, b } = await open();
      const first = await a.reserve('x');
      await take(first, kimFor('one'));
      await settle(first, DONE, 1);
      expect(await b.kept.get(KIM)).toBeUndefined();
      expect(await b.admitOne(entryOf('x'))).toMatchObject({ outcome: DONE });
      expect(await b.kept.get(KIM)).toEqual({ owner: 'one' });
    });

    test('a claim that a lost worker makes after its takeover blocks nobody', async () => {
      const { a, later } = await open();
      const stale = await a.reserve('first');
      await a.expire();
      const next = await later();
      await settle(await next.reserve('first'), DONE, 2);
      await take(stale, kimFor('one'));
      expect(await take(await next.reserve('rival'), kimFor('two'))).toEqual([]);
    });

    test("a timed-out handler's claim stays provisional for as long as its worker keeps it", async () => {
      const { a, b } = await open();
      const timedOut = { ...FAILED, status: 504 };
      const first = await a.reserve('first');
      await take(first, kimFor('one'));
      await settle(first, timedOut, 1);
      await b.admitOne(entryOf('first'));
      const onWait = vi.fn();
      const rival = take(await b.reserve('rival'), kimFor('two'), onWait);
      await expect.poll(() => onWait.mock.calls.length).toBeGreaterThan(1);
      await finishClaims(first, timedOut);
      expect(await rival).toEqual([]);
    });

    test('a released command holds no value', async () => {
      const { a, b } = await open();
      const first = await a.reserve('first');
      await take(first, kimFor('one'));
      await first.release();
      expect(await b.kept.import(kimFor('two'))).toEqual({ imported: 1, taken: [] });
    });
  });
});
