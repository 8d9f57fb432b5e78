import { defineCommand, defineService, handle, reject, startWorker, type Worker } from 'behest';
import { afterAll, beforeAll, describe, expect, it } from 'vitest';
import { z } from 'zod';
import { PlainKafka, uniqueName } from '../support/kafka.js';
import { behest, behestOnTerminal, jsonLines, startBehest } from './behest.js';

const kafka = new PlainKafka();
const domain = uniqueName('cli');
const ROUTE = ['--to', `${domain}.echo`, '--from', `${domain}.web`, '--timeout', '1m'];
const send = (args, options) => behest(['send', 'echo', ...ROUTE, ...args], options);
const lines = (objects) => objects.map((object) => `${JSON.stringify(object)}\n`).join('');
const numbered = (count, fields) => Array.from({ length: count }, (_, n) => ({ n, ...fields }));

const ran = [];
let worker: Worker;

beforeAll(async () => {
  for (const topic of ['echo.commands', 'echo.dead-letters', 'web.replies']) kafka.deleteOnClose(`${domain}.${topic}`);
  async function run(data) {
    if (data.after) await expect.poll(() => ran.some((other) => other.name === data.after)).toBe(true);
    ran.push(data);
    if (data.refuse) throw reject('no', data.refuse);
    return data;
  }
  const handlers = [handle(defineCommand('echo', { input: z.looseObject({ price: z.number().optional() }) }), { run })];
  const service = defineService({ identity: { domain, context: 'echo' }, handlers, http: true });
  worker = await startWorker(service, { partitions: 2, port: 0, httpPrefix: '/api', logLevel: 'silent' });
});

afterAll(async () => {
  await worker?.stop();
  await kafka.close();
});

describe('behest send', () => {
  it('prints the reply as one line of JSON, with no number rounded and nothing for a terminal to obey', async () => {
    const data = '{"n":9007199254740993,"text":"\\u009b2J\\u202e"}';
    const { code, stdout, stderr } = await send(['--data', data, '--id', 'one']);
    expect({ code, stderr }).toEqual({ code: 0, stderr: '' });
    expect(stdout).toContain(`"data":${data}`);
    expect(jsonLines(stdout)).toMatchObject([{ causation_id: 'one', response: 201 }]);
  });

  it('waits for a delayed command only with --timeout, and refuses a time without a zone', async () => {
    const later = ['send', 'echo', '--to', `${domain}.echo`, '--data', '{"name":"in three days"}', '--delay', '3d'];
    const due = Date.now() + 1000;
    const [unawaited, awaited, wrong] = await Promise.all([
      behest(later),
      send(['--data', '{}', '--at', new Date(due).toISOString()]),
      send(['--data', '{}', '--at', '2030-01-01T09:00:00']),
    ]);
    expect([unawaited.code, awaited.code, wrong.code]).toEqual([0, 0, 1]);
    expect(Date.parse(jsonLines(awaited.stdout)[0].timestamp)).toBeGreaterThanOrEqual(due);
    expect(wrong.stderr).toContain('a time with its zone');
    expect(ran).not.toContainEqual({ name: 'in three days' });
  });

  it('sends a double as C prints it as a number', async () => {
    const { stdout } = await send(['--data', '{"price":19.989999999999998}']);
    expect(jsonLines(stdout)).toMatchObject([{ data: { price: 19.99 } }]);
  });

  it('prints replies in the order of the input, whichever came first', async () => {
    const data = [{ after: 'second' }, { name: 'second' }, ...numbered(300)];
    const { code, stdout } = await send([], { input: Buffer.from(`\ufeff${lines(data)}`, 'utf16le') });
    expect(code).toBe(0);
    expect(jsonLines(stdout).map((reply) => reply.data)).toEqual(data);
  });

  it('shows replies legibly on a terminal, escaped, and exits with 2 at a refusal', async () => {
    const input = lines([{ id: 'yes' }, { id: 'no', refuse: 'not \x1b[2J\nnow' }]);
    expect(await behestOnTerminal(['send', 'echo', ...ROUTE, '--id-field', 'id'], { input })).toEqual({
      code: 2,
      stdout: [
        '201 done  id yes',
        '  {"id":"yes"}',
        '400 refused  id no',
        '  HandleSpecificError.no: not \\u001b[2J\\u000anow\n',
      ].join('\n'),
      stderr: 'behest: 2 commands: 1 done, 1 refused\n',
    });
  });

  it('puts its flags and the bearer of its variable on the wire', async () => {
    const topic = await kafka.createTopic();
    const flags = ['--topic', topic, '--no-wait', '--reply-topic', 'r', '--key-field', 'n', '--ttl', '30s'];
    const more = ['--correlation-id', 'c', '--metadata', '{"a":1}', '--data', '{"n":9007199254740993}'];
    const { code, stdout } = await send([...flags, ...more], { env: { BEHEST_BEARER: 'token' } });
    expect(code).toBe(0);
    const [record] = await kafka.readAll(topic);
    expect(String(record.key)).toBe('9007199254740993');
    expect(JSON.parse(record.value)).toMatchObject({
      id: JSON.parse(stdout).id,
      correlation_id: 'c',
      ttl: 30_000,
      authentication_bearer: 'token',
      request: 'echo',
      reactor: { domain, context: 'echo', zone: '*' },
      requestor: { domain, context: 'web' },
      reply_to: { identification: 'r' },
      meta_data: { a: 1 },
    });
  });

  it('sends to --url with no Kafka, and --json prints JSON on a terminal', async () => {
    const args = ['send', 'echo', ...ROUTE, '--url', `${worker.url}/api`, '--json'];
    const options = { input: lines([{ n: 1 }, { refuse: 'no' }]), env: { KAFKA_BROKERS: 'not an address' } };
    const { code, stdout } = await behestOnTerminal(args, options);
    expect(code).toBe(2);
    expect(jsonLines(stdout)).toMatchObject([{ response: 201, data: { n: 1 } }, { response: 400 }]);
  });

  it.each([
    [['--topic', 't'], '--topic is for Kafka'],
    [['--reply-topic', 'r'], '--reply-topic is for Kafka'],
    [['--url', 'orders:8080'], 'url must be like http://'],
  ])('refuses %j for a service that it reaches by URL', async (flags, message) => {
    const { code, stdout, stderr } = await send(['--url', `${worker.url}/api`, '--data', '{}', ...flags]);
    expect({ code, stdout, stderr }).toEqual({ code: 1, stdout: '', stderr: expect.stringContaining(message) });
  });

  it('exits with 3 when no reply comes, and gives the id to ask again with', async () => {
    const topic = await kafka.createTopic();
    const { code, stdout, stderr } = await send(['--topic', topic, '--data', '{}', '--id', 'lost', '--timeout', '50']);
    expect(code).toBe(3);
    expect(jsonLines(stdout)).toMatchObject([{ causation_id: 'lost', error: 'timeout' }]);
    expect(stderr).toMatch(/^behest: .*waited 50 ms for .*may still run.*\n$/);
  });

  it('sends nothing if a line is at fault', async () => {
    const topic = await kafka.createTopic();
    expect(await send(['--topic', topic], { input: '{"n":1}\n{"n":2,}\n' })).toEqual({
      code: 1,
      stdout: '',
      stderr: expect.stringMatching(/^behest: standard input, line 2: the text is not valid JSON.*\n$/),
    });
    expect(await kafka.endOffsets(topic)).toEqual([0]);
  });

  it('exits with 1, and says why once, when the topic is missing', async () => {
    const { code, stdout, stderr } = await send(['--topic', uniqueName()], { input: lines(numbered(150)) });
    expect(code).toBe(1);
    expect(jsonLines(stdout).map((line) => line.error)).toEqual(Array(150).fill('not_sent'));
    expect(stderr).toMatch(/^behest: the command was not sent.*\nbehest: 150 commands: 150 not sent\n$/);
  });

  it('sends everything, quietly, when its reader has gone', async () => {
    const sending = startBehest(['send', 'echo', ...ROUTE], { input: lines(numbered(300, { unread: true })) });
    sending.child.stdout.destroy();
    expect(await sending.ended).toMatchObject({ code: 0, stderr: '' });
    expect(ran.filter((data) => data.unread)).toHaveLength(300);
  });
});
