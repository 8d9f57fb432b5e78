import assert from 'node:assert/strict';
import { test } from 'node:test';
import { Test } from '@nestjs/testing';
import { BehestClient, BehestModule } from 'behest/nestjs';
import { AppModule } from './app.module.js';
import { PlaceOrder } from './commands.js';
import { Stock } from './stock.js';

test('an order is refused when the stock has too few', async (t) => {
  const app = await Test.createTestingModule({ imports: [AppModule, BehestModule.forTest()] })
    .overrideProvider(Stock)
    .useValue({ take: async () => undefined })
    .compile();
  t.after(() => app.close());
  await app.init();

  const reply = await app.get(BehestClient).request(PlaceOrder, { sku: 'tea', count: 1 });
  assert.equal(reply.status, 409);
});
