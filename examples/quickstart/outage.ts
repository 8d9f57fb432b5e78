// The demo's last step: a service whose payment gateway is down for a while.
import { setTimeout as sleep } from 'node:timers/promises';
import {
  type Client,
  defineCommand,
  defineService,
  handle,
  startWorker,
  unavailable,
  type WorkerOptions,
} from 'behest';
import { z } from 'zod';

const Charge = defineCommand('charge', {
  input: z.object({ account: z.string(), number: z.int() }),
  key: (input) => input.account,
});

export interface Outage {
  readonly succeeded: number;
  readonly callsWhileDown: number;
  /** Each account's charges went through in the order in which they were sent. */
  readonly inOrder: boolean;
}

/** Sends `count` charges for ten accounts. The gateway comes back `downMs` after the first has met it. */
export async function rideOutOutage(
  client: Client,
  options: WorkerOptions,
  count: number,
  downMs: number,
): Promise<Outage> {
  const lastCharged = new Map<string, number>();
  let [isDown, callsWhileDown, inOrder] = [true, 0, true];
  const charging = handle(Charge, {
    run({ account, number }) {
      if (isDown) {
        if (callsWhileDown++ === 0) void sleep(downMs).then(() => (isDown = false));
        throw unavailable('the gateway answered 503');
      }
      inOrder &&= number > (lastCharged.get(account) ?? -1);
      lastCharged.set(account, number);
    },
  });
  const service = defineService({ identity: { domain: 'conduit', context: 'payments' }, handlers: [charging] });

  const worker = await startWorker(service, { ...options, partitions: 1 });
  try {
    const route = { to: service.identity, topic: `${options.namespace}.commands` };
    const charge = (number: number) => client.request(Charge, { account: `account-${number % 10}`, number }, route);
    const replies = await Promise.all(Array.from({ length: count }, (_, number) => charge(number)));
    return { succeeded: replies.filter((reply) => reply.ok).length, callsWhileDown, inOrder };
  } finally {
    await worker.stop();
  }
}
