import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { buildDist } from './build/dist.js';
import { runInForeground, runScript } from './foreground.js';
import { borrowStack } from './stack/borrow.js';
import { npmBin, root } from './stack/paths.js';
import { serverNames } from './stack/servers.js';
import { ensureProgram, type StackEnv } from './stack/stack.js';
import { readJson } from './stack/state.js';
import type { Tally } from './test/tally-reporter.js';

async function runVitest(args: readonly string[], env: StackEnv): Promise<{ code: number; tally: Tally | undefined }> {
  const scratch = mkdtempSync(join(tmpdir(), 'behest-test-'));
  const file = join(scratch, 'tally.json');
  const reporters = [`--reporter=${join(root, 'scripts/test/tally-reporter.ts')}`];
  if (!args.some((arg) => arg.startsWith('--reporter'))) reporters.push('--reporter=default');
  try {
    const vitestEnv = { ...env, BEHEST_TALLY_FILE: file };
    const code = await runInForeground(npmBin('vitest'), ['run', ...reporters, ...args], vitestEnv);
    return { code, tally: readJson<Tally>(file) };
  } finally {
    rmSync(scratch, { recursive: true, force: true });
  }
}

let total: Tally = { passed: 0, failed: 0 };

await runScript(async () => {
  await ensureProgram('kcat');
  await buildDist();
  const stack = await borrowStack(serverNames);
  try {
    const { code, tally } = await runVitest(process.argv.slice(2), stack.env);
    total = tally ?? total;
    if (code === 0 && total.passed + total.failed === 0) throw new Error('No test ran. Check the filter.');
    return total.failed > 0 ? 1 : code;
  } finally {
    await stack.giveBack();
  }
});

// A run that broke outside any test, in the build for one, must not end on "0 failed".
console.log(`${total.passed} passed, ${process.exitCode ? Math.max(total.failed, 1) : 0} failed`);
