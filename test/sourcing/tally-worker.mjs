// A worker process that runs the built package. It tells its parent where it waits, and goes on when told to.
import { createRequire } from 'node:module';
import { defineEventHandler, defineService, startWorker } from 'behest';
import { Add, Added, adding, Plain, plain, projecting, relaying, steps, writing } from './tally.mjs';

const { identity, parts, options } = JSON.parse(process.argv[2]);

let open;
const opened = new Promise((resolve) => {
  open = resolve;
});
function wait(where, until = new Promise(() => {})) {
  process.send({ waiting: where });
  return until;
}
steps.set('gate', (ctx) => wait(ctx.command.id, opened));
steps.set('gate and send', async (ctx) => {
  await wait(ctx.command.id, opened);
  ctx.send(Add, { tally: 'followed' });
});
steps.set('hang', (ctx) => wait(ctx.command.id));

const handler = (name, run) => defineEventHandler(name, { events: [Added], timeoutMs: 600_000, run });
const hangAtThree = (where) => (event) => event.data.amount === 3 && wait(where);
const available = {
  plain: { handlers: [plain] },
  durable: { handlers: [adding(), writing()] },
  hanging: {
    subscriptions: [
      projecting(identity.domain, hangAtThree('projection'), { timeoutMs: 600_000 }),
      handler('action', hangAtThree('action')),
      relaying('hang'),
    ],
  },
  unanswered: {
    subscriptions: [
      handler('asking', (_, ctx) =>
        wait('reply', ctx.dispatch(Plain, { tally: 'a' }, { topic: `${identity.domain}.answers` })),
      ),
    ],
  },
};
const listed = (kind) => parts.flatMap((part) => available[part][kind] ?? []);
const service = defineService({ identity, handlers: listed('handlers'), subscriptions: listed('subscriptions') });

const orphaned = () => process.exit(1);
process.on('disconnect', orphaned);
const worker = await startWorker(service, options);
process.on('message', async (message) => {
  if (message.open) open();
  if (message.dispatch) worker.dispatch(...message.dispatch).catch(() => {});
  if (message.follow) for await (const _ of await worker.events().subscribe({ from: 'origin' })) void wait('feed');
});
// From then on only the worker keeps the process alive, so a handle that it leaves open is seen as a hang.
process.once('SIGTERM', () => worker.stop().then(() => process.off('disconnect', orphaned).disconnect()));
const loaded = Object.keys(createRequire(import.meta.url).cache);
process.send({ started: { hasPg: loaded.some((path) => /node_modules.pg\b/.test(path)) } });
