import { defineCommand, handle } from 'behest';
import { expect, it } from 'vitest';
import { z } from 'zod';
import { resultOf, serveOnce } from '../support/service.js';

const Pay = defineCommand('pay', { input: z.object({ expires: z.boolean() }) });

class User {
  readonly id: string;
  readonly roles = new Set(['payer']);

  constructor(id: string) {
    this.id = id;
  }
}

it('a parked retry has a principal that JSON cannot hold, for as long as its bearer is good', async () => {
  const expired = new Set<string>();
  const { client } = await serveOnce('memory', {
    authenticate: (bearer) => (expired.has(bearer) ? undefined : new User(bearer)),
    handlers: [
      handle(Pay, {
        retry: { attempts: 2, backoffMs: 2200 },
        run({ expires }, { attempt, principal }) {
          if (expires) expired.add(principal.id);
          if (attempt === 1) throw new Error('the bank is busy');
          return { id: principal.id, mayPay: principal instanceof User && principal.roles.has('payer') };
        },
      }),
    ],
  });
  const replies = await Promise.all([
    client.request(Pay, { expires: false }, { bearer: 'ada' }),
    client.request(Pay, { expires: true }, { bearer: 'kim' }),
  ]);
  expect(replies.map(resultOf)).toMatchObject([{ id: 'ada', mayPay: true }, { mayPay: false }]);
});
