// A mock of a payment gateway, with a real one's habits: it allows 20 calls a second, and fails every seventh.
import { once } from 'node:events';
import { createServer, type IncomingMessage } from 'node:http';
import type { AddressInfo } from 'node:net';
import { json } from 'node:stream/consumers';

const CALLS_A_SECOND = 20;
const FAILS_EVERY = 7;

type Answer = readonly [status: number, retryAfterSeconds?: number];

/** Any other card is charged. */
const CARDS = new Map<string, Answer>([
  ['declined', [402]],
  ['foreign', [400]],
  ['under-review', [202, 600]],
]);

export interface Gateway {
  readonly url: string;
  /** While this is set, every call gets 503. */
  down: boolean;
  /** The cents that were charged, by idempotency key. */
  readonly charges: ReadonlyMap<string, number>;
  /** The status of each answer so far. */
  readonly statuses: readonly number[];
  close(): Promise<void>;
}

/** Listens on a free port of the loopback interface. */
export async function startGateway(): Promise<Gateway> {
  const charges = new Map<string, number>();
  const statuses: number[] = [];
  let recentCalls: number[] = [];

  async function answer(request: IncomingMessage): Promise<Answer> {
    const { card, cents } = (await json(request)) as { card: string; cents: number };
    if (gateway.down) return [503, 1];
    const now = performance.now();
    recentCalls = [...recentCalls.filter((time) => time > now - 1000), now];
    if (recentCalls.length > CALLS_A_SECOND) return [429, 1];
    const refusal = CARDS.get(card);
    if (!refusal) charges.set(String(request.headers['idempotency-key']), cents);
    // It fails after it has charged the card, so only the idempotency key keeps a retry from charging it again.
    return (statuses.length + 1) % FAILS_EVERY === 0 ? [500] : (refusal ?? [201]);
  }

  const server = createServer(async (request, response) => {
    const [status, retryAfter] = await answer(request).catch((): Answer => [422]);
    statuses.push(status);
    response.writeHead(status, retryAfter ? { 'retry-after': String(retryAfter) } : {}).end();
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  const gateway: Gateway = {
    url: `http://127.0.0.1:${(server.address() as AddressInfo).port}`,
    down: false,
    charges,
    statuses,
    close: () => new Promise((resolve) => void server.close(() => resolve())),
  };
  return gateway;
}
