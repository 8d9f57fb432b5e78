// Runs the quickstart's service and sends it five commands, and then rides out an outage.
// `npm start` runs this file.
import { randomUUID } from 'node:crypto';
import { setTimeout as sleep } from 'node:timers/promises';
import { isDeepStrictEqual } from 'node:util';
import { createClient, type Logger, type Reply, startWorker } from 'behest';
import { memoryBackend } from 'behest/testing';
import { RegisterUser } from './commands.js';
import { rideOutOutage } from './outage.js';
import service from './service.js';

// Without a backend, the worker and the client use the servers at KAFKA_BROKERS and REDIS_URL.
const backend = process.argv.includes('--memory') ? memoryBackend() : undefined;
// A namespace of its own keeps the demo apart from any other worker of the service.
const namespace = process.env.BEHEST_NAMESPACE || 'quickstart-demo';

// The handler logs one line each time it runs, so the demo can count its runs.
let handlerRuns = 0;
const log: Logger = {
  debug() {},
  info(message: object | string) {
    if (typeof message !== 'string' || !message.startsWith('registering')) return;
    handlerRuns++;
    console.log(`   handler: ${message}`);
  },
  warn: console.warn,
  error: console.error,
  child: () => log,
};

function check(holds: boolean, claim: string): void {
  console.log(`   ${holds ? '✓' : '✗ Expected, but not so:'} ${claim}`);
  if (!holds) process.exitCode = 1;
}

function show(reply: Reply): void {
  if (reply.ok) console.log(`   reply:   ${reply.status} ${JSON.stringify(reply.result)}`);
  for (const { title, field, detail } of reply.ok ? [] : reply.errors) {
    console.log(`   reply:   ${reply.status} ${title}: ${field ? `${field}: ` : ''}${detail}`);
  }
}

function refusedWith(reply: Reply, title: string): boolean {
  return !reply.ok && reply.errors.every((error) => error.title === `CommandHandler.${title}`);
}

const user = (username: string, email: string) => ({ user_id: randomUUID(), username, email });
const kim = user(`kim${randomUUID().slice(0, 4)}`, 'kim@example.com');

console.log(`Starting a worker and a client ${backend ? 'in memory' : 'on Kafka and Redis'}.`);
let worker = await startWorker(service, { namespace, backend, log });
const client = await createClient({
  from: { domain: 'conduit', context: 'web' },
  to: { domain: 'conduit', context: 'accounts' },
  topic: `${namespace}.commands`,
  timeoutMs: 60_000,
  backend,
  log,
});

try {
  console.log(`\n1. Register ${kim.username}.`);
  const id = randomUUID();
  const first = await client.request(RegisterUser, kim, { id });
  show(first);
  check(first.ok && first.result.user_id === kim.user_id, 'The user is registered.');

  console.log('\n2. Send the same command again, with the same id.');
  const again = await client.request(RegisterUser, kim, { id });
  show(again);
  check(isDeepStrictEqual(again, first), 'The reply is the same, down to its id and timestamp.');
  check(handlerRuns === 1, 'The handler ran once.');

  console.log(`\n3. Someone else asks for ${kim.username.toUpperCase()}.`);
  const rival = await client.request(RegisterUser, user(kim.username.toUpperCase(), 'rival@example.com'));
  show(rival);
  check(refusedWith(rival, 'AlreadyTaken'), 'The name is taken, in any case.');

  console.log('\n4. Register with the email "not-an-address".');
  const invalid = await client.request(RegisterUser, user('lee', 'not-an-address'));
  show(invalid);
  check(refusedWith(invalid, 'InvalidField'), 'The field is refused by name.');

  console.log('\n5. Stop the worker, send a command with a ttl of 100 ms, and start a worker 200 ms later.');
  await worker.stop();
  const waiting = client.request(RegisterUser, user('sam', 'sam@example.com'), { ttlMs: 100 });
  await sleep(200);
  worker = await startWorker(service, { namespace, backend, log });
  const late = await waiting;
  show(late);
  check(refusedWith(late, 'Timeout') && handlerRuns === 1, 'The command has expired, so it is answered but not run.');

  await worker.claims.release({ owner: kim.user_id });

  console.log('\n6. Send 200 charges to a service whose payment gateway is down for a second.');
  const payments = { namespace: `${namespace}-payments`, backend, logLevel: 'silent' } as const;
  const { succeeded, callsWhileDown, inOrder } = await rideOutOutage(client, payments, 200, 1000);
  console.log(`   gateway: ${callsWhileDown} calls while it was down`);
  check(succeeded === 200, 'All 200 waited for the gateway, and went through when it was back.');
  check(inOrder, "Each account's charges kept their order.");
} finally {
  await Promise.all([client.close(), worker.stop()]);
}

console.log('\nThe service is in examples/quickstart/service.ts, and this sender in examples/quickstart/demo.ts.');
console.log('examples/shop is a larger one, with delays, timers, a schedule and a second service.');
