import { defineService, Rejection } from 'behest';
import { expect, it, onTestFinished, vi } from 'vitest';
import { authenticate } from '../../src/pipeline/identify.js';

it('an authenticate that gives a thenable which never settles is given up', async () => {
  vi.useFakeTimers();
  onTestFinished(() => void vi.useRealTimers());
  const then = vi.fn();
  const identity = { domain: 'shop', context: 'orders' };
  const service = defineService({ identity, handlers: [], authenticate: () => ({ then }) as never });
  const env = { service, settings: { log: { warn: vi.fn() } } };
  const answered = vi.fn();
  void authenticate(
    env as never,
    { id: 'one', correlation_id: 'one', request: 'order', authentication_bearer: 'token' } as never,
  ).then(answered);
  await vi.advanceTimersByTimeAsync(30_000);
  expect(answered).toHaveBeenCalledWith(expect.any(Rejection));
  expect(then).toHaveBeenCalledOnce();
});
