import { defineEvent, definePublisher, defineService } from 'behest';
import { afterAll, describe, expect, test } from 'vitest';
import { z } from 'zod';
import { PlainKafka } from '../support/kafka.js';
import { BACKENDS, serve, serveOnce, summaryOf, until } from '../support/service.js';
import { Act, script, scripted } from './script.js';

const kafka = new PlainKafka();
afterAll(() => kafka.close());

const replay = (app, { raw }) => app.post(raw.value, { key: raw.key, headers: raw.headers });

test("a command that wants its reply on a publisher's topic is dead-lettered and not run", async () => {
  const events = [defineEvent('noted', { data: z.object({}) })];
  const subscriptions = [definePublisher('news', { events, topics: ['news'] })];
  const app = await serveOnce('memory', { handlers: [scripted(Act)], subscriptions });
  const { data, runs } = script();
  const command = app.envelope('act', { data, reply_to: 'news' });
  await app.post(command);
  expect((await app.deadLetterOf(command.id)).headers['behest-detail']).toContain("the service's own");
  expect(runs).toEqual([]);
});

describe.each(BACKENDS)('on %s', (backend) => {
  const app = serve(backend, { handlers: [scripted(Act)] });

  test.each([
    ['a name with a space', () => 'my replies'],
    ['a name of two dots', () => '..'],
    ['a name that is too long', () => 'a'.repeat(250)],
    ['an internal topic', () => '__replies'],
    ["the registry's topic", () => '_schemas'],
    ['its command topic', () => app.topic],
    ['its event topic', () => `${app.namespace}.events`],
    ['its dead-letter topic', () => app.deadLetterTopic],
    ['an HTTP connection', () => ({ type: 'http', identification: 'caller_connection' })],
  ])('a command that wants its reply on %s is dead-lettered, not run, and keeps its id', async (_, replyTo) => {
    const { data, runs } = script();
    const command = app.envelope('act', { data });
    await app.post({ ...command, reply_to: replyTo() });
    expect((await app.deadLetterOf(command.id)).headers).toMatchObject({
      'behest-detail': expect.stringContaining('not run'),
      'behest-attempts': '0',
    });
    expect(runs).toEqual([]);
    expect((await app.ask(command)).response).toBe(201);
  });

  test('a bad envelope is not answered on a topic that is off limits', async () => {
    const command = app.envelope('act', { schema: 2, reply_to: app.deadLetterTopic });
    await app.post(command);
    await app.deadLetterOf(command.id);
    expect(await app.deadLetterReasons(command.id)).toEqual(['InvalidCommand']);
  });

  test('reply_to may be an object', async () => {
    const reply_to = { type: 'kafka', identification: app.replyTopic };
    expect((await app.ask(app.envelope('act', { data: script().data, reply_to }))).response).toBe(201);
  });

  test('a reply for a missing topic is dead-lettered, and its replay sends the stored reply', async () => {
    const { data, runs } = script(() => runs.length);
    const command = app.envelope('act', { data, reply_to: app.topicName() });
    await app.post(command);
    const letter = await app.deadLetterOf(command.id);
    expect(letter.headers['behest-reason']).toBe('UndeliverableReply');
    const lost = { topic: command.reply_to, key: null, value: '', headers: [] };
    await expect(app.broker.publish(lost), 'the worker created the topic').rejects.toMatchObject({ reason: 'missing' });

    const seen = await app.watch(command.reply_to);
    await replay(app, letter);
    expect((await until(() => seen[0])).json).toMatchObject({ response: 201, data: 1 });
    expect(runs).toHaveLength(1);
  });

  test('a replay after the outcome has expired is refused, and so is the replay of that', async () => {
    const brief = await serveOnce(backend, { handlers: [scripted(Act, { unique: undefined })] }, { retentionMs: 1 });
    const [{ data, runs }, clock] = [script(), script()];
    const command = brief.envelope('act', { data, reply_to: brief.topicName() });
    await brief.post(command);
    const letter = await brief.deadLetterOf(command.id);
    const later = brief.envelope('act', { data: clock.data });
    await until(async () => (await brief.ask(later)) && clock.runs.length > 1);

    const seen = await brief.watch(command.reply_to);
    await replay(brief, letter);
    await replay(brief, await brief.deadLetterOf(command.id, 2));
    const { json } = await until(() => seen[1]);
    expect(summaryOf(json)).toBe('400 InvalidCommand');
    expect(json.errors[0].detail).toContain('expired');
    expect(runs).toHaveLength(1);
  });

  if (backend === 'memory') return;

  test('when a reply topic is deleted, its commands are dead-lettered and the others are answered', async () => {
    const doomed = await kafka.createTopic();
    const to = (reply_to) => app.envelope('act', { data: script().data, reply_to });
    await app.post(to(doomed));
    await expect.poll(() => kafka.endOffsets(doomed)).toEqual([1]);
    // The broker stops listing a topic a moment before it stops taking its records.
    const probe = () => app.post('probe', { topic: doomed });
    await probe();
    await kafka.deleteTopic(doomed);
    await until(() => probe().catch(() => 'refused'));

    const commands = Array.from({ length: 20 }, (_, at) => to(at % 2 ? app.replyTopic : doomed));
    await Promise.all(commands.map((command) => app.post(command, { key: 'one' })));
    for (const { id, reply_to } of commands) {
      if (reply_to === doomed) expect((await app.deadLetterOf(id)).headers['behest-reason']).toBe('UndeliverableReply');
      else expect((await app.repliesTo(id))[0].json.response).toBe(201);
    }
  });
});

test('replyTopics allows names and patterns, and the replay of a command that it kept out runs it', async () => {
  const app = await serveOnce('memory', { replyTopics: ['named', /\.answers$/g], handlers: [scripted(Act)] });
  const [named, other] = [await app.watch('named'), await app.watch('named-too')];
  const { data, runs } = script();
  for (const _ of [1, 2]) expect((await app.ask(app.envelope('act', { data }))).response).toBe(201);
  await app.post(app.envelope('act', { data, reply_to: 'named' }));
  await until(() => named[0]);

  const outside = app.envelope('act', { data, reply_to: 'named-too' });
  await app.post(outside);
  const letter = await app.deadLetterOf(outside.id);
  expect(letter.headers['behest-detail']).toContain('replyTopics');
  expect(runs).toHaveLength(3);

  await app.worker.stop();
  await app.addWorker({}, defineService({ identity: app.address, handlers: [scripted(Act)] }));
  await replay(app, letter);
  expect((await until(() => other[0])).json.response).toBe(201);
});
