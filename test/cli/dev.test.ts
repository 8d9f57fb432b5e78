import { once } from 'node:events';
import { existsSync, readFileSync, writeFileSync } from 'node:fs';
import { createServer, type IncomingMessage, request } from 'node:http';
import { join } from 'node:path';
import { afterAll, beforeAll, describe, expect, onTestFinished, test } from 'vitest';
import { PlainKafka, uniqueName } from '../support/kafka.js';
import { scratchDatabase, sql } from '../support/postgres.js';
import { PATIENCE_MS, removeFromServers } from '../support/service.js';
import { behest, jsonLines, project, servers } from './behest.js';
import { Dev, NO_SERVERS, post } from './dev-process.js';

const serviceWith = (imports: string, handlers: string, options = '{}'): string => `
import { defineCommand, defineService, handle, reject } from 'behest';
import { z } from 'zod';
${imports}
const command = (name) => defineCommand(name, { input: z.looseObject({}) });
const handlers = Object.entries({ ${handlers} }).map(([name, run]) => handle(command(name), { run, ...${options} }));
export default defineService({ identity: { domain: 'shop', context: 'orders' }, handlers });`;

const READY = /shop\.orders is ready at (\S+)\n/;

describe('a service in behest dev', () => {
  const cwd = project({
    'package.json': '{}',
    '.env': '\ufeffGREETING="good day" # said to all\r\nWHO=file\r\nREDIS_URL redis://secret\r\n',
    'src/deep/notes.txt': '',
    'src/service.mjs': serviceWith(
      '',
      `greet: () => [process.env.GREETING, process.env.WHO],
      refuse() { throw reject('no', 'not \\x1b[2J\\nnow'); },
      fail() { throw new Error('a slip'); },
      chain(_, ctx) { ctx.send(command('greet'), {}); ctx.send(command('ship'), {}, { to: { domain: 'shop', context: 'post' } }); },
      later: (_, ctx) => console.log('waited', Date.now() - ctx.command.timestamp),
      crash: () => process.exit(7)`,
      '{ retry: { attempts: 1 } }',
    ),
  });
  let dev: Dev;
  let url: string;
  beforeAll(async () => {
    dev = new Dev(cwd, ['src/service.mjs'], {
      env: { WHO: 'shell', BEHEST_HOST: '0.0.0.0', BEHEST_HTTP_PREFIX: '/api' },
    });
    [, url] = await dev.prints(READY);
  });
  afterAll(() => dev.stop());

  test('is found by behest send from a subfolder, and has the variables of .env under those of the shell', async () => {
    const { code, stdout } = await dev.send('greet', {}, ['--to', 'shop.orders'], 'src/deep');
    expect([code, jsonLines(stdout)]).toMatchObject([0, [{ response: 201, data: ['good day', 'shell'] }]]);
    expect(dev.running.stdout).toMatch(/warning: line 3 of .*\.env is ignored/);
    expect(dev.running.stdout).not.toContain('secret');
  });

  test('prints one line for each command, with nothing for a terminal to obey', async () => {
    for (const name of ['greet', 'greet', 'refuse', 'fail']) {
      const answeredAt = Date.now();
      // A duplicate is told by the time of its outcome.
      await expect.poll(() => Date.now() - answeredAt).toBeGreaterThan(10);
      await post(url, name, {}, `${name}-2`);
    }
    await dev.prints(/^\d\d:\d\d:\d\d 201 done {2}greet {2}id greet-2 {2}\d+ ms\n/m);
    await dev.prints(/^\S+ 201 done {2}greet {2}id greet-2 {2}\d+ ms {2}duplicate\n/);
    await dev.prints(/^\S+ 400 refused {2}refuse {2}id refuse-2 {2}\d+ ms {2}\S+no: not \\u001b\[2J\\u000anow\n/);
    await dev.prints(/^\S+ 500 failed {2}fail {2}id fail-2 .*\n$/);
    await expect.poll(() => dev.running.stderr).toMatch(/\n +Error: a slip\n +at .*service\.mjs:\d+.*\n$/);
  });

  test('runs what is put on its topic, and warns of a follow-up that no service will get', async () => {
    expect(await dev.send('chain', {}, ['--no-wait'])).toMatchObject({ code: 0 });
    await expect.poll(() => dev.running.stdout).toMatch(/201 done {2}chain/);
    await dev.prints(/201 done {2}greet/);
    await expect.poll(() => dev.running.stderr).toMatch(/nothing reads this topic in memory.*shop\.post\.commands/);
  });

  test('runs a delayed command at its time, for a sender that has left', async () => {
    expect(await dev.send('later', {}, ['--delay', '1s'])).toMatchObject({ code: 0 });
    const [, waited] = await dev.prints(/waited (\d+)\n.*201 done {2}later/);
    // The envelope is dated a moment after its time is worked out.
    expect(Number(waited)).toBeGreaterThan(900);
  });

  test('gives the refusal of a delayed command as a reply', async () => {
    const { code, stdout } = await dev.send('greet', {}, ['--delay', '500d']);
    expect(code).toBe(2);
    expect(JSON.parse(stdout)).toMatchObject({
      response: 400,
      errors: [{ detail: expect.stringContaining('maxDelayMs') }],
    });
  });

  test('is passed over by a send to another service', async () => {
    const { code, stderr } = await dev.send('greet', {}, ['--to', 'shop.stock']);
    expect([code, stderr]).toEqual([1, expect.stringMatching(/"no Kafka".* No behest dev runs shop\.stock/)]);
  });

  test('is passed over by a send that has KAFKA_BROKERS', async () => {
    const args = ['send', 'greet', '--to', 'shop.orders', '--data', '{}'];
    const { code, stderr } = await behest(args, { cwd, env: { KAFKA_BROKERS: 'no address' } });
    expect([code, stderr]).toEqual([1, expect.stringMatching(/not straight to behest dev.*\n.*KAFKA_BROKERS must be/)]);
  });

  test.each([
    ['another site', () => ({ origin: 'https://example.com' }), 403],
    ['another port of this machine', () => ({ origin: 'http://127.0.0.1:1' }), 403],
    ['a page with no origin', () => ({ origin: 'null' }), 403],
    ['a browser that sends no Origin', () => ({ 'sec-fetch-site': 'cross-site' }), 403],
    [
      'a site whose name leads here',
      (port) => ({ host: `example.com:${port}`, origin: `http://example.com:${port}` }),
      403,
    ],
    ['its own page', (port) => ({ host: `localhost:${port}`, origin: `http://localhost:${port}` }), 201],
  ])('answers a command from %s as it should', async (_, headersFor, status) => {
    const headers = { 'content-type': 'application/json', ...headersFor(new URL(url).port) };
    const [response] = await once(request(`${url}/commands/greet`, { method: 'POST', headers }).end('{}'), 'response');
    expect((response as IncomingMessage).resume().statusCode).toBe(status);
  });

  test('listens on 127.0.0.1 alone, whatever BEHEST_HOST says', async () => {
    // The port would be taken at every address if it listened on all.
    const beside = createServer().listen(Number(new URL(url).port), '127.0.0.2');
    onTestFinished(() => void beside.close());
    await expect(once(beside, 'listening')).resolves.toEqual([]);
  });

  test('is started again after a crash, and after too many only for the next command', async () => {
    for (let crashes = 0; !/crashed 3 times in a row/.test(dev.running.stdout); crashes++) {
      expect(crashes).toBeLessThan(20);
      expect(await post(url, 'crash')).toEqual([424, expect.stringContaining('exited with code 7')]);
      await dev.prints(/exited with code 7.*\n/);
    }
    expect(await post(url, 'greet')).toEqual([201, ['good day', 'shell']]);
  });
});

test('behest dev restarts for whatever the service imports, and outlives each mistake', async () => {
  const cwd = project({
    'app/package.json': '{"type":"module"}',
    'app/tsconfig.json': '{ "extends": "../base.json" }',
    'base.json': '{ "compilerOptions": { "paths": { "@shared/*": ["./shared/*"] } } }',
    'shared/typed.ts': 'export const = ',
    'shared/native.mjs': "export { default } from './inner.mjs';",
    'shared/inner.mjs': 'export default 1;',
    'app/data.json': '{"n":1,}',
    'app/service.ts': serviceWith(
      `import { typed } from '@shared/typed.js'; import native from '@shared/native.mjs'; import data from './data.json';`,
      'read: () => [typed, native, data.n, process.env.N]',
    ),
  });
  const dev = new Dev(join(cwd, 'app'), ['service.ts']);
  await dev.prints(/could not be loaded: .*typed\.ts:1/);
  expect(await dev.send('read', {})).toMatchObject({
    code: 1,
    stderr: expect.stringMatching(/nothing was sent.*typed\.ts:1/),
  });

  dev.save('../shared/typed.ts', "export { typed } from '../app/new/file.js';");
  await dev.prints(/Cannot find module '\.\.\/app\/new\/file\.js'/);
  dev.save('new/file.ts', 'export const typed: number = 1;');
  await dev.prints(/could not be loaded: .*data\.json/);
  writeFileSync(join(cwd, 'app/data.json'), '{"n":1}');
  const [, url] = await dev.prints(READY);

  dev.save('../shared/inner.mjs', 'export default 2;');
  await dev.prints(/inner\.mjs changed: restarting\n.* is ready/);
  // A command that follows a save at once meets the new code.
  dev.save('data.json', '{"n":3}');
  expect(await post(url, 'read')).toEqual([201, [1, 2, 3, null]]);
  dev.save('.env', 'N=4');
  expect(await post(url, 'read')).toEqual([201, [1, 2, 3, '4']]);

  await dev.prints(/\.env changed/);
  dev.save('unrelated.ts', '');
  await post(url, 'read', {}, 'last');
  expect((await dev.prints(/^.*id last/s))[0]).not.toContain('changed');
  dev.running.child.kill('SIGHUP');
  await dev.running.ended;
  expect(dev.running.child.signalCode).toBe('SIGHUP');
  expect(existsSync(join(cwd, 'app/.behest'))).toBe(false);
});

test('a behest dev that was killed leaves no service running, and fools no send', async () => {
  const cwd = project({ 'service.mjs': serviceWith('setInterval(() => {}, 1000);', 'ping() {}') });
  const dev = new Dev(cwd, ['service.mjs']);
  const [, url] = await dev.prints(READY);
  dev.running.child.kill('SIGKILL');
  // Its output closes only when the service's process has ended too.
  await dev.running.ended;
  const notFound = { code: 1, stderr: expect.stringContaining('or start behest dev in this project') };
  expect(await dev.send('ping', {})).toMatchObject(notFound);

  // Other programs now have both its process id and its port.
  const asked: string[] = [];
  const stranger = createServer(({ method }, response) => response.end(String(asked.push(method))));
  onTestFinished(() => void stranger.close());
  await once(stranger.listen(0, '127.0.0.1'), 'listening');
  const left = JSON.parse(readFileSync(join(cwd, `.behest/dev-${dev.running.child.pid}.json`), 'utf8'));
  expect(url).toBe(`http://127.0.0.1:${left.port}`);
  dev.save(
    `.behest/dev-${process.pid}.json`,
    JSON.stringify({ ...left, pid: process.pid, port: stranger.address().port }),
  );
  expect(await dev.send('ping', {})).toMatchObject(notFound);
  expect(asked).toEqual(['GET']);
});

test('behest dev says how to get SQL, and uses each server once .env names it', async () => {
  const handlers = "note: async (_, ctx) => void (await ctx.tx.query('create table notes ()'))";
  const dev = new Dev(project({ 'service.mjs': serviceWith('', handlers, '{ transactional: true }') }), [
    'service.mjs',
  ]);
  await dev.prints(/need PostgreSQL.*: the handler note\.\n.*docker compose.*DATABASE_URL=postgres:/s);

  const name = uniqueName('dev');
  const kafka = new PlainKafka();
  onTestFinished(() => kafka.close().then(() => removeFromServers(name)));
  const variables = {
    ...servers(),
    DATABASE_URL: await scratchDatabase(),
    BEHEST_NAMESPACE: name,
    BEHEST_PARTITIONS: 1,
    BEHEST_CONNECT_TIMEOUT_MS: PATIENCE_MS,
  };
  dev.save(
    '.env',
    Object.entries(variables)
      .map((pair) => pair.join('='))
      .join('\n'),
  );
  await dev.prints(/Real servers: Kafka, Redis, PostgreSQL\. Variables from \.env/);
  await kafka.send(`${name}.commands`, [{ value: '{"id":"n-1","request":"note"}' }]);
  await dev.prints(/201 done {2}note {2}id n-1/);
  expect(await sql(variables.DATABASE_URL, 'select from notes')).toEqual([]);
  expect(await dev.stop()).toBe(0);
});

test('behest dev ends at once if there is no such module', async () => {
  const { code, stderr } = await behest(['dev', 'missing.ts'], { cwd: project({}), env: NO_SERVERS });
  expect([code, stderr]).toEqual([1, expect.stringMatching(/^behest: there is no file/)]);
});
