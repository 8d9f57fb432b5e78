import { defineCommand, handle, retryLater } from 'behest';
import { it } from 'vitest';
import { z } from 'zod';
import { serveOnce, summaryOf } from '../support/service.js';

const Ship = defineCommand('ship', { input: z.object({}) });

it.concurrent.for([
  ['in memory', 200],
  ['parked', 1500],
] as const)(
  'a command whose retryLater ends past maxWaitMs is given up, and is not run early: %s',
  async ([, maxWaitMs], { expect, onTestFinished }) => {
    const run = (_, ctx) => {
      if (ctx.attempt === 1) throw retryLater(3_600_000);
    };
    const deployment = await serveOnce('memory', { handlers: [handle(Ship, { run })] }, { maxWaitMs }, onTestFinished);
    const reply = await deployment.client.request(Ship, {}, { id: 'shipment' });
    expect(summaryOf(reply)).toBe('503 GaveUp');
    expect(await deployment.deadLetterReasons('shipment')).toHaveLength(1);
  },
);
