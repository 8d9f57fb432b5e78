// The commands and flags for event-sourced services.
import { readdirSync } from 'node:fs';
import { join } from 'node:path';
import { afterAll, beforeAll, describe, expect, it } from 'vitest';
import { uniqueName } from '../support/kafka.js';
import { scratchDatabase, sql, suiteDatabase } from '../support/postgres.js';
import { PATIENCE_MS, removeFromServers, until } from '../support/service.js';
import { behest, behestOnTerminal, jsonLines, MAIN, project, ROOT, start, startBehest } from './behest.js';

const domain = uniqueName('migrate');
const MIGRATIONS = readdirSync(join(ROOT, 'src/event-store/postgres/migrations')).sort();
const cwd = project({
  'plain.mjs': `import { defineService } from 'behest';
    export default defineService({ identity: { domain: '${domain}', context: 'plain' }, handlers: [] });`,
  'service.mjs': `import { defineAggregate, defineCommand, defineEvent, defineProjection, defineService } from 'behest';
    import { z } from 'zod';
    const Added = defineEvent('added', { data: z.object({ n: z.number() }) });
    const Tally = defineAggregate('tally', { events: [Added], initial: 0, evolve: (sum, { data }) => sum + data.n });
    const add = Tally.handle(defineCommand('add', { input: z.object({ n: z.number() }) }), {
      instance: 'any', id: () => 'one', decide: (input) => Added(input), returning: ['version'],
    });
    const numbers = defineProjection('numbers', {
      events: [Added],
      consistency: 'strong',
      retry: { attempts: 1 },
      setUp: (tx) => tx.query(process.env.SET_UP ?? 'create table if not exists numbers (n integer)'),
      apply: ({ data }, { tx }) => tx.query('insert into numbers values ($1)', [data.n]),
      reset: (tx) => tx.query('delete from numbers'),
    });
    const identity = { domain: '${domain}', context: 'tally' };
    export default defineService({ identity, handlers: [add], subscriptions: [numbers] });`,
  'process.mjs': `import { defineEvent, defineProcessManager, defineService } from 'behest';
    import { z } from 'zod';
    const events = [defineEvent('added', { data: z.object({ n: z.number() }) })];
    const numbers = defineProcessManager('numbers', { events, initial: 0, route() {}, react() {} });
    const identity = { domain: '${domain}', context: 'tally' };
    export default defineService({ identity, handlers: [], subscriptions: [numbers] });`,
});
const PATIENT = { BEHEST_CONNECT_TIMEOUT_MS: `${PATIENCE_MS}`, BEHEST_CONSISTENCY_TIMEOUT_MS: `${PATIENCE_MS}` };
const on = (DATABASE_URL, more) => ({ cwd, env: { DATABASE_URL, ...PATIENT, BEHEST_PARTITIONS: '1', ...more } });
const done = (stdout) => ({ code: 0, stdout, stderr: '' });
const failed = (text) => ({ code: 1, stdout: '', stderr: expect.stringContaining(text) });

afterAll(() => removeFromServers(domain));

describe('behest migrate', () => {
  it("applies the schema once, sets up a module's projections, and is what other commands ask for", async () => {
    const url = await scratchDatabase();
    expect(await behest(['subscriptions', 'list', 'service.mjs'], on(url))).toEqual(failed('run behest migrate'));
    expect(await behestOnTerminal(['migrate'], on(url))).toEqual(
      done(MIGRATIONS.map((file) => `Applied ${file}\n`).join('')),
    );
    expect(await behest(['migrate', 'service.mjs'], on(url, { SET_UP: 'create tabel numbers' }))).toEqual(
      failed('behest: setUp of the projection numbers failed: syntax error'),
    );
    expect(await behestOnTerminal(['migrate', 'service.mjs'], on(url))).toEqual(
      done('The schema is up to date\nSet up the projection numbers\n'),
    );
    expect(await sql(url, 'select * from numbers')).toEqual([]);
  });

  it.each([
    [[], '', 'set DATABASE_URL'],
    [[], 'mysql://kim:secret@127.0.0.1/db', 'DATABASE_URL must be a URL such as postgres://'],
    [['missing.ts'], '', 'there is no file'],
  ])('says what is wrong with %j and the URL %j', async (args, url, message) => {
    const ended = await behest(['migrate', ...args], on(url));
    expect(ended).toEqual(failed(message));
    expect(ended.stderr).not.toContain('secret');
  });
});

// These tests build on each other.
describe('after behest migrate, beside a worker that does not migrate,', () => {
  const url = suiteDatabase();
  const route = ['--to', `${domain}.tally`, '--from', `${domain}.cli`, '--timeout', '1m'];
  const add = (n, ...flags) => behest(['send', 'add', ...route, '--data', `{"n":${n}}`, ...flags]);
  const argsOf = (action, ...rest) => ['subscriptions', action, 'service.mjs', ...rest];
  const control = (...args) => behest(argsOf(...args), on(url));
  const numbers = async () => (await sql(url, 'select n from numbers order by n')).map(({ n }) => n).join();
  let worker: ReturnType<typeof start>;

  beforeAll(async () => {
    const { stdout } = await behest(['migrate', 'service.mjs'], on(url));
    expect(jsonLines(stdout)).toEqual([{ migrations: MIGRATIONS, projections: ['numbers'] }]);
    worker = startBehest(['run', 'service.mjs'], on(url, { BEHEST_MIGRATE: 'false' }));
    await until(() => worker.stderr.includes('worker started') || worker.child.exitCode !== null);
    expect(worker.stderr).toContain('worker started');
  });

  afterAll(async () => {
    worker?.child.kill('SIGTERM');
    await worker?.ended;
  });

  it('send passes --consistency and --returning on', async () => {
    const strong = await add(1, '--consistency', 'strong', '--returning', 'version');
    expect(await numbers()).toBe('1');
    expect(jsonLines(strong.stdout)).toMatchObject([{ response: 201, data: { version: 1 } }]);
    const named = await add(2, '--consistency', 'numbers,unknown');
    expect(jsonLines(named.stdout)).toMatchObject([{ errors: [{ field: 'meta_data.consistency' }] }]);
    expect(await add(2, '--returning', 'everything')).toEqual(failed('Allowed choices are result, nothing'));
  });

  it('subscriptions pause holds one back, list shows its lag, and resume lets it go on', async () => {
    expect(await control('pause', 'numbers')).toEqual(done('{"paused":"numbers"}\n'));
    await add(2);
    expect(jsonLines((await control('list')).stdout)).toEqual([
      { subscriptions: [{ name: 'numbers', state: 'paused', position: 1, lag: 1 }] },
    ]);
    expect(await control('resume', 'numbers', '--dry-run')).toEqual(done('{"resumed":"numbers","dry_run":true}\n'));
    expect((await behestOnTerminal(argsOf('list', '--json'), on(url))).stdout).toContain('"state":"paused"');
    expect(await control('resume', 'numbers')).toEqual(done('{"resumed":"numbers"}\n'));
    await expect.poll(numbers).toBe('1,2');
  });

  it('subscriptions reset rebuilds a projection, but only after a yes', async () => {
    const terminal = ['--import', 'data:text/javascript,process.stdin.isTTY=true', MAIN];
    const answering = (input) =>
      start(process.execPath, [...terminal, ...argsOf('reset', 'numbers')], { ...on(url), input }).ended;
    await sql(url, 'insert into numbers values (99)');

    expect(await control('reset', 'numbers')).toEqual(failed('add --yes'));
    expect((await control('reset', 'numbers', '--dry-run', '--yes')).stdout).toContain('"dry_run":true');
    expect(await answering('\n')).toMatchObject({ code: 2, stderr: expect.stringContaining('emptied and rebuilt') });
    expect(await numbers()).toBe('1,2,99');

    expect(await answering('y\n')).toMatchObject({ code: 0, stdout: '{"reset":"numbers","to":"origin"}\n' });
    await expect.poll(numbers).toBe('1,2');
  });

  it('subscriptions reset warns that a process manager loses its instances, even when it moves forward', async () => {
    const args = ['subscriptions', 'reset', 'process.mjs', 'numbers', '--to', 'now', '--dry-run'];
    expect(await behestOnTerminal(args, on(url))).toEqual(
      done(expect.stringContaining('instances and timers are deleted')),
    );
  });

  it('subscriptions list says why one has stopped, and reset --to takes it past the event', async () => {
    await add(0.5);
    await until(() => worker.stderr.includes('a subscription has stopped'));
    expect((await behestOnTerminal(argsOf('list'), on(url))).stdout).toMatch(
      /^NAME {5}STATE {4}POSITION {2}LAG\nnumbers {2}stopped {2}2 {9}1\n {2}it failed at version 3 .*, position 3\): .*integer/,
    );
    expect(await control('reset', 'numbers', '--to', '3', '--yes')).toEqual(done('{"reset":"numbers","to":3}\n'));
    await add(4, '--consistency', 'numbers');
    expect(await numbers()).toBe('1,2,4');
  });

  it.each([
    [argsOf('pause', 'nubmers'), {}, 'there is no subscription named "nubmers"'],
    [argsOf('reset', 'numbers', '--yes'), { BEHEST_NAMESPACE: 'other' }, 'Do the workers set BEHEST_NAMESPACE?'],
    [argsOf('reset', 'numbers', '--to', 'start'), {}, 'It must be origin, now or a position'],
    [['subscriptions', 'list', 'plain.mjs'], {}, 'it has no subscriptions'],
  ])('%j says what is wrong', async (args, env, message) => {
    expect(await behest(args, on(url, env))).toEqual(failed(message));
  });
});
