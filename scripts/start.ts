import { buildDist } from './build/dist.js';
import { runInForeground, runScript, throwIfInterrupted } from './foreground.js';
import { type BorrowedStack, borrowStack } from './stack/borrow.js';
import { npmBin } from './stack/paths.js';
import { coreServers } from './stack/servers.js';

function runDemo(args: readonly string[], env?: Record<string, string>): Promise<number> {
  return runInForeground(npmBin('jiti'), ['examples/quickstart/demo.ts', ...args], env);
}

await runScript(async () => {
  const args = process.argv.slice(2);
  const unknown = args.find((arg) => arg !== '--memory');
  if (unknown !== undefined) throw new Error(`'${unknown}' is not an option. Run: npm start, or npm start -- --memory`);

  await buildDist();
  if (args.includes('--memory')) return runDemo(['--memory']);

  let stack: BorrowedStack;
  try {
    stack = await borrowStack(coreServers);
  } catch (error) {
    throwIfInterrupted();
    console.error(`Kafka and Redis could not start: ${(error as Error).message}`);
    console.error('\nRunning the demo in memory instead, as `npm start -- --memory` does.\n');
    return runDemo(['--memory']);
  }
  try {
    return await runDemo([], stack.env);
  } finally {
    await stack.giveBack();
  }
});
