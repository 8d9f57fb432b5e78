// A service whose command has sensitive fields, and whose handler quotes them at every turn.
import { defineCommand, defineService, handle } from 'behest';
import { z } from 'zod';

export const Pay = defineCommand('pay', {
  input: z.object({
    order: z.string(),
    card: z.object({ number: z.string() }),
    people: z.array(z.object({ ssn: z.string() })),
  }),
  sensitive: ['card.number', 'people.ssn'],
});

/** The input of each run. An order's first one throws. */
export const runs = [];
export const handlers = [
  handle(Pay, {
    retry: { attempts: 1 },
    run(input) {
      const isFirst = !runs.some(({ order }) => order === input.order);
      runs.push(input);
      if (isFirst) throw new Error(`declined ${input.card.number}`, { cause: JSON.stringify(input.people) });
      return { receipt: `paid with ${input.card.number}` };
    },
  }),
];

export default defineService({ identity: { domain: process.env.DOMAIN ?? 'none', context: 'orders' }, handlers });
