import { randomUUID } from 'node:crypto';
import { defineCommand, defineId, handle, reject, rejectFields } from 'behest';
import { beforeEach, describe, expect, test } from 'vitest';
import { z } from 'zod';
import { BACKENDS, resultOf, serve, summaryOf } from '../support/service.js';

const steps: string[] = [];
beforeEach(() => void steps.splice(0));
const step = (name, value) => steps.push(name) && value;

const Register = defineCommand('register', {
  normalize: (data) => step('normalize', data.user ?? data),
  input: z
    .looseObject({ email: z.string().trim().toLowerCase().pipe(z.email()), plan: z.string().default('free') })
    .transform((input) => step('validate', input)),
  options: z.object({ notify: z.boolean().default(true) }),
  result: z.object({ email: z.string(), plan: z.string(), role: z.string(), notify: z.boolean().optional() }),
});
const Echo = defineCommand('echo', { input: z.unknown() });
const Items = defineCommand('items', {
  input: z.object({ name: z.string(), box: z.object({ size: z.number() }) }),
  dataItems: true,
});
const Named = defineCommand('named', { input: z.object({ name: z.string() }) });
const Promised = defineCommand('promised', { input: z.unknown(), result: z.object({ count: z.number() }) });
const Loop = defineCommand('loop', { input: z.unknown() });
const Numbered = defineCommand('numbered', {
  input: defineId('order', { value: 'integer', prefixInJson: false }),
});

const answers = { banned: false, unsure: 'yes', silent: undefined };
const handlers = [
  handle(Register, {
    async prepare({ plan }, ctx) {
      if (plan === 'retired') throw rejectFields({ plan: 'is no longer sold', email: 'cannot have it' });
      return step('prepare', { role: ctx.options.notify ? 'member' : 'lurker' });
    },
    async authorize(input) {
      steps.push(`authorize ${input.role}`);
      if (input.plan === 'existing') return { done: { ...input, role: 'old' } };
      if (input.plan === 'unpaid') throw reject('unpaid', 'pay first', { status: 402, field: 'plan' });
      return input.plan in answers ? answers[input.plan] : true;
    },
    unique: (input) => step(`unique ${input.role}`, []),
    run: (input, ctx) => step(`run ${input.role}`, { ...input, ...ctx.options, password_hash: 'x' }),
  }),
  [Echo, Items, Named, Promised, Numbered].map((command) => handle(command, { run: (input) => step('run', input) })),
  handle(Loop, {
    run() {
      const result = step('run', {});
      return Object.assign(result, { result });
    },
  }),
];

describe.each(BACKENDS)('on %s', (backend) => {
  const app = serve(backend, { handlers });
  const register = (fields, options) => app.client.request(Register, { email: 'kim@example.com', ...fields }, options);

  test('the steps run in order, each on what the last one gave', async () => {
    const reply = await app.client.request(Register, { user: { email: ' Kim@Example.com ' } });
    expect(resultOf(reply)).toEqual({ email: 'kim@example.com', plan: 'free', role: 'member', notify: true });
    expect(steps).toEqual(['normalize', 'validate', 'prepare', 'authorize member', 'unique member', 'run member']);
  });

  test('a sender cannot set a field that prepare adds', async () => {
    expect(resultOf(await register({ role: 'admin' })).role).toBe('member');
  });

  test('a sender gets the same errors without sending, and no later step runs', async () => {
    const input = { email: null, plan: 7 };
    const errors = resultOf(await app.client.request(Register, input));
    expect(errors.map(({ field }) => field)).toEqual(['email', 'plan']);
    expect(errors[0]).toEqual({
      status: 422,
      title: 'CommandHandler.InvalidField',
      detail: "can't be blank",
      field: 'email',
    });
    expect(steps).toEqual(['normalize']);
    expect(await Register.validate(input)).toEqual({ ok: false, errors });
  });

  test('prepare may refuse with field errors, and is not tried again', async () => {
    const reply = await register({ plan: 'retired' });
    expect(summaryOf(reply)).toBe('422 InvalidField InvalidField');
    expect(reply.errors[0]).toMatchObject({ field: 'plan', detail: 'is no longer sold' });
    expect(steps).toEqual(['normalize', 'validate']);
  });

  test.each(Object.keys(answers))('authorize forbids with anything but true (%s)', async (plan) => {
    expect(summaryOf(await register({ plan }))).toBe('403 Forbidden');
    expect(steps.at(-1)).toBe('authorize member');
  });

  test('authorize may end the command as done, without claims or a run', async () => {
    expect(await register({ plan: 'existing' })).toMatchObject({ status: 201, result: { role: 'old' } });
    expect(steps.at(-1)).toBe('authorize member');
  });

  test('a rejection carries its code, detail, status and field', async () => {
    const error = { status: 402, title: 'CommandHandler.HandleSpecificError.unpaid', detail: 'pay first' };
    expect(await register({ plan: 'unpaid' })).toMatchObject({ status: 402, errors: [{ ...error, field: 'plan' }] });
  });

  test('declared options reach every step, and a wrong one is reported with the wrong fields', async () => {
    expect(resultOf(await register({}, { options: { notify: false } }))).toMatchObject({
      role: 'lurker',
      notify: false,
    });
    const { errors } = await register({ email: 'kim' }, { options: { notify: 'no' } });
    expect(errors.map(({ field }) => field)).toEqual(['email', 'options.notify']);
  });

  test.each([
    ['does not fit its schema', Promised, 'count'],
    ['cannot be written as JSON', Loop, 'JSON'],
  ])('a result that %s is a 500, with no second run', async (_, command, hint) => {
    const id = randomUUID();
    expect(summaryOf(await app.client.request(command, { count: 'many' }, { id }))).toBe('500 Failed');
    expect((await app.deadLetterOf(id)).headers['behest-detail']).toContain(hint);
    expect(steps).toEqual(['run']);
  });

  test('absent data is an empty object', async () => {
    expect((await app.ask(app.envelope('echo'))).data).toEqual({});
  });

  test('a number that a double would change, and the key __proto__, come back as they were sent', async () => {
    const data = '{"__proto__":{"admin":true},"n":9007199254740993}';
    const id = randomUUID();
    await app.post(`{"id":"${id}","request":"echo","reply_to":"${app.replyTopic}","data":${data}}`);
    expect((await app.repliesTo(id))[0].text).toContain(`"data":${data}`);
    expect(resultOf(await app.client.request(Echo, { n: 2n ** 64n }))).toEqual({ n: 2n ** 64n });
  });

  test('a typed id without its prefix may be a number of any size', async () => {
    const reply = await app.client.request(Numbered, 9007199254740993n);
    expect(resultOf(reply)).toBe('order_9007199254740993');
  });

  const items = {
    name: { value: 'kim', type: 'string' },
    box: { type: 'json', value: { size: { value: 2, type: 'int' } } },
  };

  test('data items are unwrapped for the handler, and its result is wrapped', async () => {
    expect((await app.ask(app.envelope('items', { data: items }))).data).toEqual(items);
    const plain = { name: 'kim', box: { size: 2 } };
    expect(await app.client.request(Items, plain)).toMatchObject({ result: plain, envelope: { data: items } });
  });

  test('without the option, data items are taken as they are, and an error names the option', async () => {
    expect(resultOf(await app.client.request(Echo, items))).toEqual(items);
    expect(resultOf(await app.client.request(Named, items))[0].detail).toContain('dataItems: true');
  });
});
