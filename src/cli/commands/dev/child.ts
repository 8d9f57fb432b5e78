import { type ChildProcess, fork } from 'node:child_process';
import { deferred } from '../../../async/deferred.js';
import { endsWithin, MAX_TIMER_MS } from '../../../async/time.js';
import { messageOf } from '../../../protocol/text.js';
import type { Message } from './messages.js';

const ENTRY = new URL('./service-process/main.js', import.meta.url);
/** On top of the worker's own time to stop. It passes when the service's code never yields. */
const GRACE_MS = 3000;

/** The service's process, as the supervisor holds it. */
export class Child {
  /** Resolves with how it ended, in words. */
  readonly ended: Promise<string>;
  readonly #process: ChildProcess;
  #stopMs = GRACE_MS;

  constructor(args: readonly string[], env: NodeJS.ProcessEnv, onMessage: (message: Message) => void) {
    const ended = deferred<string>();
    this.ended = ended.promise;
    this.#process = fork(ENTRY, args, { env, stdio: ['ignore', 'inherit', 'inherit', 'ipc'] })
      .on('message', (message: Message | null) => {
        if (message?.behest === 'started') this.#stopMs = Math.min(MAX_TIMER_MS, message.stopTimeoutMs + GRACE_MS);
        if (message?.behest) onMessage(message);
      })
      .on('error', (error) => ended.resolve(`the service's process failed: ${messageOf(error)}`))
      .on('exit', (code, signal) => {
        process.off('exit', this.#kill);
        ended.resolve(signal ? `the service was ended by ${signal}` : `the service exited with code ${code}`);
      });
    process.on('exit', this.#kill);
  }

  /** Resolves with whether it had to be killed. */
  async stop(): Promise<boolean> {
    if (this.#process.connected) this.#process.disconnect();
    if (await endsWithin(this.#stopMs, this.ended)) return false;
    this.#kill();
    await this.ended;
    return true;
  }

  readonly #kill = (): void => void this.#process.kill('SIGKILL');
}
