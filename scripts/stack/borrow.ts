import type { ServerName } from './servers.js';
import { DEFAULT_STACK, openStack, type StackEnv, stackDirOf } from './stack.js';
import { readState } from './state.js';

export interface BorrowedStack {
  env: StackEnv;
  /** Leaves the stack as it was found. */
  giveBack(): Promise<void>;
}

/** Has these servers of the default stack up for a while. One that existed before keeps its data and its running servers. */
export async function borrowStack(names: readonly ServerName[]): Promise<BorrowedStack> {
  const stack = openStack();
  const existed = readState(stackDirOf(DEFAULT_STACK)) !== undefined;
  const stopped: ServerName[] = [];
  for (const name of names) if (!(await stack.isUp([name]))) stopped.push(name);

  async function giveBack(): Promise<void> {
    if (!existed) return stack.down();
    for (const name of stopped) await stack.stop(name);
  }

  try {
    if (stopped.length > 0) console.error(`Starting ${new Intl.ListFormat('en-GB').format(stopped)}`);
    await stack.up(names);
  } catch (error) {
    await giveBack();
    throw error;
  }
  return { env: stack.env(), giveBack };
}
