// A handler that calls a gateway, which a test can take down.
import { defineCommand, fail, handle, reject, retryLater, unavailable } from 'behest';
import { z } from 'zod';

export const Charge = defineCommand('charge', {
  input: z.object({
    name: z.string(),
    shop: z.string().trim().optional(),
    claim: z.string().optional(),
    /** What it does whatever the gateway says. `later` is for its first two starts. */
    does: z.enum(['unavailable', 'throw', 'fail', 'reject', 'later', 'hang']).optional(),
  }),
});
export const Ping = defineCommand('ping', { input: z.object({}) });

export function gatewayWith(options = {}, whenDown = (): Error => unavailable('the gateway answered 503')) {
  const gateway = {
    isUp: true,
    calls: [] as { name: string; attempt: number; time: number }[],
    done: [] as string[],
    running: 0,
    most: 0,
    /** What a call that gets through waits for. */
    latency: (_name: string): unknown => undefined,
    attemptsOf: (name: string) => gateway.calls.filter((call) => call.name === name).map(({ attempt }) => attempt),
  };
  const charge = handle(Charge, {
    ...options,
    unique: ({ claim, name }) => (claim ? [{ field: 'claim', value: claim, owner: name }] : []),
    async run({ name, does }, { attempt, signal }) {
      gateway.calls.push({ name, attempt, time: performance.now() });
      if (does === 'unavailable') throw unavailable('this card makes the gateway answer 503');
      if (does === 'throw') throw new Error('this card breaks the gateway');
      if (does === 'fail') throw fail(new Error('the gateway does not know this merchant'));
      if (does === 'reject') throw reject('declined');
      if (does === 'later' && attempt < 3) throw retryLater(attempt === 1 ? 0 : 1100);
      if (does === 'hang') await new Promise((resolve) => signal.addEventListener('abort', resolve));
      if (!gateway.isUp) throw whenDown();
      gateway.most = Math.max(gateway.most, ++gateway.running);
      await gateway.latency(name);
      gateway.running--;
      gateway.done.push(name);
    },
  });
  return { gateway, handlers: [charge, handle(Ping, { run() {} })] };
}

export const names = (count: number, prefix = '') => Array.from({ length: count }, (_, n) => `${prefix}${n}`);
