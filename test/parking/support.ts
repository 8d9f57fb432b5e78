// A handler that does what its input says, and a view of what is parked.
import { defineCommand, handle } from 'behest';
import { vi } from 'vitest';
import { z } from 'zod';
import { readParkingRecord } from '../../src/parking/record.js';
import { type Deployment, PATIENCE_MS } from '../support/service.js';

export const Work = defineCommand('work', {
  input: z.object({
    name: z.string(),
    /** It throws for as long as the test holds this name to be broken. */
    needs: z.string().optional(),
    /** It does not end until the test opens this gate. */
    gate: z.string().optional(),
    claim: z.string().optional(),
  }),
});

export function workbench(retry = { attempts: 1000, backoffMs: 2000, maxBackoffMs: 2000 }) {
  const starts: { name: string; attempt: number; time: number; principal?: string }[] = [];
  const done: string[] = [];
  const broken = new Set<string>();
  const gates = new Map<string, Promise<void>>();
  const handler = handle(Work, {
    retry,
    unique: ({ claim, name }) => (claim ? [{ field: 'claim', value: claim, owner: name }] : []),
    async run({ name, needs = '', gate = '' }, ctx) {
      starts.push({ name, attempt: ctx.attempt, time: Date.now(), principal: ctx.principal?.id });
      if (broken.has(needs)) throw new Error(`${needs} is broken`);
      await gates.get(gate);
      done.push(name);
      return { attempt: ctx.attempt };
    },
  });
  const startsOf = (name: string) => starts.filter((start) => start.name === name);
  const doneOf = (prefix: string) => done.filter((name) => name.startsWith(prefix));
  return { handlers: [handler], startsOf, doneOf, broken, gates };
}

export const work = (deployment: Deployment, data: z.input<typeof Work.spec.input> | object, fields = {}) =>
  deployment.envelope('work', { data, ...fields });

export const at = (time: number) => ({ meta_data: { behest_run_at: time } });

/** Every record on the parking topic for the first command partition. */
export async function parkingRecords({ broker, namespace }: Deployment) {
  const place = { topic: `${namespace}.parked`, partition: 1 };
  const records = [];
  for (let offset = 0, end = 1; offset < end; ) {
    const page = await broker.read(place, offset, 2 ** 22, { maxHeaders: 100, maxBatchBytes: 2 ** 24 });
    records.push(...page.records);
    [offset, end] = [page.next, page.end];
  }
  return records;
}

/** The commands there that have no tombstone. */
export async function parked(deployment: Deployment) {
  const last = new Map((await parkingRecords(deployment)).map((record) => [String(record.key), record]));
  return [...last.values()].filter((record) => readParkingRecord(record)?.kind === 'command');
}

/** Waits until `count` commands are parked, and none is in memory. */
export const untilParked = (deployment: Deployment, count: number, worker = deployment.worker) =>
  vi.waitUntil(
    async () => worker.status().held === 0 && (await parked(deployment)).length === count && worker.status().held === 0,
    { timeout: PATIENCE_MS, interval: 100 },
  );
