import { randomUUID } from 'node:crypto';
import { DispatchTimeout, defineCommand, defineService, handle } from 'behest';
import { describe, expect, test } from 'vitest';
import { z } from 'zod';
import { BACKENDS, gate, PATIENCE_MS, resultOf, serve, serveOnce, summaryOf, until } from '../support/service.js';
import { Act, fail, script, scripted } from './script.js';

const patient = { timeoutMs: PATIENCE_MS };

describe.each(BACKENDS)('on %s', (backend) => {
  const app = serve(backend, { handlers: [scripted(Act)] });
  const dispatch = (data, options = {}) => app.worker.dispatch(Act, data, { ...patient, ...options });

  test('a dispatch shares ids and values with commands from the broker', async () => {
    const [{ data, runs }, id] = [script(() => randomUUID(), [{ field: 'name', value: 'kim' }]), randomUUID()];
    const { envelope } = await dispatch(data, { id });
    const { requestor: _, ...outcome } = envelope;
    expect((await app.client.request(Act, data, { id })).envelope).toMatchObject(outcome);
    expect(summaryOf(await dispatch(data))).toBe('422 AlreadyTaken');
    expect(runs).toHaveLength(1);
  });

  test('data and results pass through JSON, as they do over the broker', async () => {
    const at = new Date(0);
    const { data } = script((ctx) => ({ got: typeof ctx.command.data.at, at }));
    expect(resultOf(await dispatch({ ...data, at }))).toEqual({ got: 'string', at: at.toISOString() });
  });

  test('refusals are replies, and none is dead-lettered', async () => {
    const { data } = script(fail);
    expect(summaryOf(await dispatch(data))).toBe('500 Failed');
    expect(summaryOf(await dispatch({}))).toBe('422 InvalidField');
    expect(summaryOf(await dispatch(data, { to: { domain: 'a', context: 'b' } }))).toBe('400 InvalidReactor');
    expect(summaryOf(await app.worker.dispatch('unknown', data, patient))).toBe('404 UnknownRequest');
    expect(await app.deadLetterReasons(data.script)).toEqual([]);
  });

  test('a timeout cancels nothing, and its id finds the outcome', async () => {
    const { open, opened } = gate();
    const { data, runs } = script(() => opened.then(() => 'late'));
    const error = await dispatch(data, { timeoutMs: 1 }).catch((thrown) => thrown);
    expect(error).toBeInstanceOf(DispatchTimeout);
    open();
    expect(resultOf(await dispatch(data, { id: error.commandId }))).toBe('late');
    expect(runs).toHaveLength(1);
  });

  test('a facade turns commands into methods', async () => {
    const { act } = app.worker.facade({ act: Act });
    const reply = await act(script((ctx) => ctx.command.id).data, { ...patient, id: 'chosen' });
    expect(resultOf(reply)).toBe('chosen');
  });

  test('services in one process keep their ids, values and handlers apart', async () => {
    const identity = { ...app.address, context: 'billing' };
    const service = defineService({
      identity,
      handlers: [handle(Act, { unique: () => [value], run: () => 'billed' })],
    });
    await app.addWorker({ namespace: undefined, partitions: 1 }, service);
    const value = { field: 'name', value: 'shared' };
    const [{ data }, id] = [script(undefined, [value]), randomUUID()];
    expect(resultOf(await app.client.request(Act, data, { id }))).toBe('done');
    expect(resultOf(await app.client.request(Act, data, { id, to: identity }))).toBe('billed');
  });
});

test('dispatches with one key run in the order of the calls, however long their validation takes', async () => {
  const { open, opened } = gate();
  const order: number[] = [];
  const input = z.object({ n: z.number() }).refine(async ({ n }) => n > 1 || opened.then(() => true));
  const Count = defineCommand('count', { input, key: () => 'one' });
  const app = await serveOnce('memory', { handlers: [handle(Count, { run: ({ n }) => order.push(n) })] });
  const replies = [1, 2, 3].map((n) =>
    app.worker.dispatch(Count, { n }, { ...patient, key: n > 2 ? 'one' : undefined }),
  );
  await app.client.request('a round trip', {});
  open();
  await Promise.all(replies);
  expect(order).toEqual([1, 2, 3]);
});

test('a stop finishes the dispatch that is running, and refuses the others', async () => {
  const app = await serveOnce('memory', { handlers: [scripted(Act)] });
  const { open, opened } = gate();
  const { data, runs } = script(() => opened);
  const [running, queued] = [1, 2].map(() => app.worker.dispatch(Act, data, { ...patient, key: 'one' }));
  await until(() => runs.length);
  const stopped = app.worker.stop();
  await expect(queued).rejects.toThrow('stopped');
  open();
  expect((await running).status).toBe(201);
  await stopped;
  await expect(app.worker.dispatch(Act, data)).rejects.toThrow('stopped');
});
