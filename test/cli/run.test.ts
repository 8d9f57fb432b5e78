import { readFileSync, writeFileSync } from 'node:fs';
import { createServer } from 'node:net';
import { join } from 'node:path';
import { afterAll, describe, expect, it } from 'vitest';
import { PlainKafka, uniqueName } from '../support/kafka.js';
import { behest, jsonLines, project, ROOT, startBehest } from './behest.js';

const kafka = new PlainKafka();
afterAll(() => kafka.close());

// The handler runs until the file that its command names exists.
const SERVICE = `
import { existsSync } from 'node:fs';
import { setTimeout } from 'node:timers/promises';
import { defineCommand, defineService, handle } from 'behest';
import { z } from 'zod';

setInterval(() => {}, 1000);
process.on('SIGTERM', () => console.log('signalled'));
const Wait = defineCommand('wait', { input: z.object({ file: z.string() }) });
async function run({ file }) {
  console.log('running');
  while (!existsSync(file)) await setTimeout(10);
}
export default defineService({ identity: { domain: 'a', context: 'b' }, handlers: [handle(Wait, { run })] });`;

const cwd = project({
  'service.mjs': SERVICE,
  'service.ts': SERVICE.replace('{ file })', '{ file }: { file: string })'),
  'named.ts': 'export const service: number = 1;',
  'named.mjs': 'export const service = 1;',
  'other.js': 'module.exports = () => {};',
  'throws.ts': 'type A = 1;\nconst a: A = 1;\nthrow new Error("no\\ndatabase " + a);',
  'broken.ts': '\nexport default {',
  'imports.mjs': "import 'left-out';",
  'stuck.mjs': "console.log('loading'); setInterval(() => {}, 1000); await new Promise(() => {});",
});

function namespace() {
  const name = uniqueName('cli');
  for (const kind of ['commands', 'dead-letters']) kafka.deleteOnClose(`${name}.${kind}`);
  return name;
}

async function workerInHandler(module) {
  const name = namespace();
  const topic = await kafka.createTopic({ topic: `${name}.commands` });
  const replies = await kafka.createTopic();
  const command = { id: 'c-1', request: 'wait', reply_to: replies, data: { file: name } };
  await kafka.send(topic, [{ value: JSON.stringify(command) }]);
  const worker = startBehest(['run', module], { cwd, env: { BEHEST_NAMESPACE: name } });
  await expect.poll(() => worker.stdout + worker.stderr).toMatch(/^running$/m);
  return { worker, name, topic, replies };
}

async function closedPort() {
  const server = createServer();
  await new Promise((resolve) => server.listen(0, '127.0.0.1', resolve));
  const { port } = server.address();
  await new Promise((resolve) => server.close(resolve));
  return `127.0.0.1:${port}`;
}

async function expectOneLine(args, env, message) {
  const { code, stdout, stderr } = await behest(args, { cwd, env });
  const lines = stderr.split('\n').filter((line) => line !== '' && !line.startsWith('{"level"'));
  expect({ code, stdout, lines }).toEqual({ code: 1, stdout: '', lines: [expect.stringMatching(message)] });
  return lines[0];
}

describe('behest run', () => {
  it('lets a running command finish at SIGTERM, commits, and exits with 0 though a timer is left', async () => {
    const { worker, name, topic, replies } = await workerInHandler('service.ts');
    worker.child.kill('SIGTERM');
    await expect.poll(() => worker.stdout).toContain('signalled');
    writeFileSync(join(cwd, name), '');
    const { code, stderr } = await worker.ended;
    expect(code).toBe(0);
    expect(await kafka.endOffsets(replies)).toEqual([1]);
    expect(await kafka.committedOffsets(name, topic)).toEqual([1]);
    expect(jsonLines(stderr)).toContainEqual(expect.objectContaining({ level: 'info', msg: expect.any(String) }));
  });

  it('exits at once at a second signal', async () => {
    const { worker } = await workerInHandler('service.mjs');
    // Signals close together count as one, so they are sent until one counts as the second.
    await expect.poll(() => worker.child.kill('SIGINT')).toBe(false);
    expect(await worker.ended).toMatchObject({ code: 130, stderr: expect.stringContaining('a second signal') });
  });

  it('can be stopped while its module loads', async () => {
    const worker = startBehest(['run', 'stuck.mjs'], { cwd });
    await expect.poll(() => worker.stdout).toContain('loading');
    worker.child.kill('SIGTERM');
    expect((await worker.ended).code).toBe(0);
  });

  it.concurrent.each([
    ['missing.ts', /^behest: there is no file .*missing\.ts$/],
    ['.', /is not a module/],
    ['named.ts', /named\.ts has no default export/],
    ['named.mjs', /named\.mjs has no default export/],
    ['other.js', /exports a function, not a service/],
    ['throws.ts', /could not be loaded: no database 1 \(at .*throws\.ts:3\)$/],
    ['broken.ts', /could not be loaded: .*broken\.ts:2:/],
    ['imports.mjs', /could not be loaded: Cannot find package 'left-out'/],
  ])('says in one line why %s cannot run', (module, message) => expectOneLine(['run', module], {}, message));

  it('names a wrong setting', () =>
    expectOneLine(
      ['run', 'service.mjs'],
      { BEHEST_CONCURRENCY: 'many' },
      /BEHEST_CONCURRENCY must be .* but is "many"/,
    ));
});

it.concurrent.each([
  ['run service.mjs', /Kafka|Redis/],
  ['send ping --to a.b --data {}', /Kafka/],
  ['claims get service.mjs name kim', /Redis/],
])('behest %s names a server that is out of reach', async (line, server) => {
  const address = await closedPort();
  const env = { KAFKA_BROKERS: address, REDIS_URL: `redis://${address}`, BEHEST_CONNECT_TIMEOUT_MS: '200' };
  expect(await expectOneLine(line.split(' '), env, server)).toContain(address);
});

it("behest --version is the package's", async () => {
  const { version } = JSON.parse(readFileSync(join(ROOT, 'package.json'), 'utf8'));
  expect(await behest(['--version'])).toEqual({ code: 0, stdout: `${version}\n`, stderr: '' });
});
