import { defineCommand } from 'behest';
import { z } from 'zod';

export const PlaceOrder = defineCommand('place_order', {
  input: z.object({ sku: z.string(), count: z.int().positive() }),
  result: z.object({ left: z.int() }),
  key: ({ sku }) => sku,
});
