import { stripVTControlCharacters } from 'node:util';
import { defineCommand, defineService, handle, reject } from 'behest';
import { scenario, startTestService } from 'behest/testing';
import { describe, expect, onTestFinished, test } from 'vitest';
import { z } from 'zod';
import { PATIENCE_MS as timeoutMs } from '../support/service.js';
import { Add, AddLater, counters } from './counters.js';

const identity = { domain: 'shop', context: 'orders' };
const mail = { domain: 'shop', context: 'mail' };
const Start = defineCommand('start', { input: z.object({}) });
const Relay = defineCommand('relay', { input: z.object({}) });
const Refuse = defineCommand('refuse', { input: z.object({}) });
const Elsewhere = defineCommand('elsewhere', { input: z.object({ n: z.number() }), dataItems: true });
const Note = defineCommand('note', {
  input: z.object({ n: z.number(), pin: z.string().optional() }),
  options: z.object({ loud: z.boolean().optional() }),
  sensitive: ['pin'],
});

function serviceOf(run, more = {}) {
  const handlers = [
    handle(Start, { run: (_, ctx) => void run(ctx), retry: { backoffMs: 0 } }),
    handle(Note, { run() {} }),
    handle(Relay, { run: (_, ctx) => ctx.send(Elsewhere, { n: 1 }) }),
    handle(Refuse, { run: () => Promise.reject(reject('no')) }),
  ];
  return defineService({ identity, handlers, ...more });
}
const sending = (sent, more = {}) =>
  scenario(
    serviceOf((ctx) => sent.map((given) => ctx.send(...given)), more),
    { timeoutMs },
  ).when(Start, {});
const failureOf = (run) =>
  run.then(
    () => 'it passed',
    (error) => stripVTControlCharacters(error.message),
  );

describe('a scenario passes', () => {
  test('on the follow-ups that left, in order, with the options that it names', () =>
    sending([
      [Note, { n: 1 }, { key: 'a', ttlMs: 60_000 }],
      [Elsewhere, { n: 2 }, { to: mail }],
      [Note, { n: 3 }],
    ]).thenFollowUps([
      [Note, { n: 1 }, { key: 'a' }],
      [Elsewhere, { n: 2 }, { to: mail }],
      ['note', { n: 3 }],
    ]));

  test("on an aggregate's follow-up, without those of earlier commands", () =>
    scenario(counters(), { timeoutMs })
      .givenCommand(AddLater, { id: 'a', by: 1 })
      .when(AddLater, { id: 'a', by: 2 })
      .thenFollowUps([[Add, { id: 'a', by: 2 }]]));

  test('on none after a refusal, whatever was queued', () => {
    const service = serviceOf((ctx) => {
      ctx.send(Elsewhere, {});
      throw reject('no');
    });
    return scenario(service, { timeoutMs }).when(Start, {}).thenError('no').thenFollowUps([]);
  });

  test("on the last attempt's follow-ups alone", () => {
    const service = serviceOf((ctx) => {
      ctx.send(Note, { n: ctx.attempt === 1 ? 'one' : 2 });
      if (ctx.attempt === 1) throw new Error('not yet');
    });
    return scenario(service, { timeoutMs })
      .when(Start, {})
      .thenFollowUps([[Note, { n: 2 }]]);
  });

  test.each([
    ['for another service', [Elsewhere, { n: 1 }, { to: mail }], {}],
    ['that is delayed', [Elsewhere, { n: 1 }, { to: mail, delayMs: 86_400_000 }], {}],
    ['for another topic', [Elsewhere, { n: 1 }, { topic: 'other' }], {}],
    [
      'for a service that shares the topic',
      [Elsewhere, { n: 1 }, { to: mail, topic: 'shop.orders.commands' }],
      { foreign: 'skip' },
    ],
    ['whose refusal is answered', [Note, {}, { replyTo: 'replies' }], {}],
    ['that middleware saves', [Note, {}], { middleware: [(_, next) => next().catch(() => null)] }],
    ['that its handler refuses, as it may not in another state', [Refuse, {}], {}],
    ['that cancels a command', ['behest.cancel', { id: 'a' }], {}],
  ])('on a follow-up %s', (_, sent, more) => sending([sent], more).thenFollowUps([sent]));
});

describe('a scenario fails', () => {
  test.each([
    ['that nothing handles', [Elsewhere, { n: 1 }], {}, /^the follow-up elsewhere of start .* nothing handles it/],
    [
      'that names this service in vain',
      [Elsewhere, { n: 1 }, { to: identity, replyTo: 'r' }],
      {},
      /nothing handles it/,
    ],
    ['of a follow-up', [Relay, {}], {}, /elsewhere of relay .* nothing handles it/],
    ['with an invalid input', [Note, {}], {}, /note of start .* invalid \(n: can't be blank\)/],
    [
      'with an invalid input, behind middleware',
      [Note, {}],
      { middleware: [(_, next) => next()] },
      /n: can't be blank/,
    ],
    ['with invalid options', [Note, { n: 1 }, { options: { loud: 1 } }], {}, /options\.loud/],
    ['with an invalid input for another service', [Elsewhere, {}, { to: mail }], {}, /n: can't be blank/],
    ['on the wrong topic', [Elsewhere, { n: 1 }, { to: mail, topic: 'shop.orders.commands' }], {}, /addressed to shop/],
  ])('on a follow-up %s, though no expectation names it', async (_, sent, more, message) => {
    expect(await failureOf(sending([sent], more).thenResult(null))).toMatch(message);
  });

  test.each([
    ['none', [], /start sent other follow-ups.*\+ +request: 'note'/s],
    ['another input', [[Note, { n: 2, pin: '9731' }]], /\+ +n: 1.*- +n: 2/s],
    ['other options', [[Note, { n: 1, pin: '9731' }, { key: 'b' }]], /- +key: 'b'/],
    ['another sensitive value', [[Note, { n: 1, pin: '9732' }]], /only in sensitive values/],
  ])('when it expects %s, and shows no sensitive value', async (_, expected, message) => {
    const failure = await failureOf(sending([[Note, { n: 1, pin: '9731' }]]).thenFollowUps(expected));
    expect(failure).toMatch(message);
    expect(failure).not.toContain('973');
  });
});

test('caughtUp fails once on a follow-up that nothing handles', async () => {
  const running = await startTestService(
    serviceOf(() => {}),
    { timeoutMs },
  );
  onTestFinished(running.stop);
  await running.dispatch(Relay, {});
  await expect(running.caughtUp()).rejects.toThrow('nothing handles it');
  await running.caughtUp();
});
