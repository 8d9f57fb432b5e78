// A handler whose behaviour each test supplies, so that the tests of a file can share one worker.
import { randomUUID } from 'node:crypto';
import { type Claim, type Context, defineCommand, handle } from 'behest';
import { z } from 'zod';

export interface Script {
  /** What a command passes as its data to run this script. */
  readonly data: { script: string };
  /** The context of each run so far. */
  readonly runs: Context[];
}

const scripts = new Map<string, { run: (ctx: Context) => unknown; claims: Claim[]; runs: Context[] }>();

export function script(run: (ctx: Context) => unknown = () => 'done', claims: Claim[] = []): Script {
  const data = { script: randomUUID() };
  const runs: Context[] = [];
  scripts.set(data.script, { run, claims, runs });
  return { data, runs };
}

export const commandNamed = (name: string) => defineCommand(name, { input: z.looseObject({ script: z.string() }) });

export const Act = commandNamed('act');

export function scripted(command = Act, options: Partial<Parameters<typeof handle>[1]> = {}) {
  return handle(command, {
    retry: { backoffMs: 1 },
    timeoutMs: 60_000,
    unique: (input) => scripts.get(input.script).claims,
    run(input, ctx) {
      const { run, runs } = scripts.get(input.script);
      runs.push(ctx);
      return run(ctx);
    },
    ...options,
  });
}

export function fail(): never {
  throw new Error('the disk is full');
}
