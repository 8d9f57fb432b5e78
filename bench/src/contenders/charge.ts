import { z } from 'zod';
import { behest } from './library.js';

export const Charge = behest.defineCommand('charge', {
  input: z.object({ serial: z.int(), account: z.string().min(1), email: z.email(), cents: z.int().positive() }),
  key: ({ account }) => account,
});
