// A worker process that runs the built package. Each command's data says what its handler does: see `Script`.
import { appendFileSync } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import { defineCommand, defineService, handle, startWorker } from '../../dist/index.js';

const { name, journal, opened, attempts, gatedBearers, options } = JSON.parse(process.argv[2]);

const gates = new Map();
function gate(label) {
  if (!gates.has(label)) {
    let open;
    const passed = new Promise((resolve) => {
      open = resolve;
    });
    gates.set(label, { passed, open });
  }
  return gates.get(label);
}
for (const [label, how] of opened) gate(label).open(how);

// Written at once and to one file, so that it survives SIGKILL and has one order across processes.
function note(event, { command, attempt }) {
  appendFileSync(journal, `${JSON.stringify({ event, id: command.id, worker: name, attempt })}\n`);
}

async function run(script, ctx) {
  note('start', ctx);
  if (script.gate) {
    ctx.signal.addEventListener('abort', () => note('abort', ctx));
    if ((await gate(script.gate).passed) === 'throw') throw new Error('thrown at the gate');
  }
  if (script.ms) await sleep(script.ms);
  if (script.kill) process.kill(process.pid, 'SIGKILL');
  note('end', ctx);
  if (script.throwOn?.includes(ctx.attempt)) throw new Error('thrown as scripted');
  return { worker: name, attempt: ctx.attempt };
}

async function authenticate(bearer) {
  if (bearer) await gate(bearer).passed;
  return { id: 'sender' };
}

const anything = { '~standard': { version: 1, vendor: 'test', validate: (value) => ({ value }) } };
const service = defineService({
  identity: { domain: 'test', context: 'group' },
  authenticate: gatedBearers ? authenticate : undefined,
  handlers: [
    handle(defineCommand('work', { input: anything }), {
      unique: ({ claim }, ctx) =>
        claim ? [{ field: 'name', value: claim, owner: ctx.command.id, ignoreCase: true }] : [],
      run,
      retry: { attempts, backoffMs: 1 },
      timeoutMs: 600_000,
    }),
  ],
});

// The test has gone.
const orphaned = () => process.exit(1);
process.on('disconnect', orphaned);
process.on('message', (message) => {
  if (message.open) gate(message.open).open(message.how);
  else process.send({ ask: message.ask, status: worker.status() });
});

// From here on only the worker keeps the process alive, so a handle that it leaves open is seen as a hang.
function letGo() {
  process.off('disconnect', orphaned).disconnect();
}

const worker = await startWorker(service, options).catch((error) => {
  console.error(error);
  process.exitCode = 2;
  letGo();
});
if (worker) {
  process.once('SIGTERM', () => worker.stop().then(letGo));
  process.send({ started: true });
}
