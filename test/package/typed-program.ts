// A user's program, which types.test.ts compiles and runs against the packed package.
import assert from 'node:assert/strict';
import {
  DispatchRefused,
  defineAggregate,
  defineCommand,
  defineEvent,
  defineId,
  defineService,
  handle,
  type Id,
  orThrow,
} from 'behest';
import { scenario, startTestService } from 'behest/testing';
import * as v from 'valibot';
import { z } from 'zod';

const OrderId = defineId('order');
const Pay = defineCommand('pay', {
  input: v.object({
    order: OrderId.field(v),
    card: v.object({ number: v.pipe(v.string(), v.nonEmpty('give a card')) }),
  }),
  sensitive: ['card.number'],
  schemaMessages: true,
});
const Ship = defineCommand('ship', { input: z.object({ order: OrderId.field(z) }) });
// @ts-expect-error: the input has no such field
assert.throws(() => defineCommand('a', { input: z.object({ pin: z.string() }), sensitive: ['pn'] }), /does not have/);

const Shipped = defineEvent('shipped', { data: z.object({}) });
const Order = defineAggregate('order', { events: [Shipped], initial: {}, evolve: (state) => state });
const ship = Order.handle(Ship, {
  id: ({ order }): Id<'order'> => order,
  instance: 'any',
  decide: () => Shipped({}),
  returning: ['version'],
});
const pay = handle(Pay, {
  retry: { attempts: 1 },
  run({ order, card }, ctx) {
    if (card.number.startsWith('0')) throw new Error(`declined ${card.number}`);
    ctx.send(Ship, { order });
    return ctx.command.meta_data.till;
  },
});
const identity = { domain: 'shop', context: 'orders' };
export const service = defineService({ identity, handlers: [pay, ship] });

export async function main(timeoutMs: number): Promise<void> {
  const order = 'order_1';
  const paying = (number: string, tested = service) =>
    scenario(tested, { timeoutMs }).when(Pay, { order, card: { number } });
  await paying('4111').thenFollowUps([[Ship, { order }]]);
  await paying('').thenError({ field: 'card.number', detail: 'give a card' });
  await assert.rejects(paying('04111').thenFollowUps([]), /declined \[redacted\]/);
  await assert.rejects(
    paying('4111', defineService({ identity, handlers: [pay] })).thenResult(null),
    /nothing handles it/,
  );

  const shop = await startTestService(service, { timeoutMs, dispatchDefaults: { metadata: { till: 7 } } });
  const { version } = await orThrow(shop.facade({ ship: Ship }, { returning: 'version' }).ship({ order }));
  assert.equal(version satisfies number, 1);
  assert.equal(await orThrow(shop.dispatch(Pay, { order, card: { number: '4111' } })), 7);
  await assert.rejects(orThrow(shop.dispatch(Ship, { order: 'user_1' })), DispatchRefused);
  await shop.stop();
  console.log('all held');
}
