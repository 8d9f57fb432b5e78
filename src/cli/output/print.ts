import { stringifyJson } from '../../codec/json/json.js';
import { printable } from '../../protocol/text.js';
import { EXIT } from '../exit-codes.js';
import { clearProgress } from './progress.js';

const { stdout, stderr } = process;
let lost: Error | undefined;
let jsonAsked = false;
let readerGone = false;

// A reader that has gone, as `head` does, must not leave a batch half sent: the work goes on, unprinted.
stdout.on('error', (error: NodeJS.ErrnoException) => {
  readerGone = true;
  if (error.code !== 'EPIPE' && error.code !== 'ECONNRESET') lost ??= error;
});
stderr.on('error', () => {});

function write(stream: NodeJS.WriteStream, text: string): Promise<void> {
  return new Promise((resolve) => stream.write(text, () => resolve()));
}

/** Prints `lines` wherever the output goes, with control characters escaped. */
export function printLines(lines: readonly string[]): Promise<void> {
  clearProgress();
  return write(stdout, `${lines.map(printable).join('\n')}\n`);
}

/** False once nothing more can be printed, so that work which only prints can end. */
export function hasReader(): boolean {
  return !readerGone;
}

/** For `--json`. */
export function printOnlyJson(): void {
  jsonAsked = true;
}

export function isForPeople(): boolean {
  return stdout.isTTY && !jsonAsked;
}

/** Prints `lines` for people, or else `json` as one line. Waits for a reader that is slow. */
export function print(json: unknown, lines: () => readonly string[]): Promise<void> {
  return printLines(isForPeople() ? lines() : [stringifyJson(json)]);
}

/** One line on standard error. */
export function complain(message: string): void {
  clearProgress();
  stderr.write(`behest: ${printable(message.trim().replace(/\s*\n\s*/g, ' '))}\n`);
}

/** Waits until all is written, and fails the run if some of it could not be, as on a full disk. */
export async function flush(): Promise<void> {
  if (stdout.writableLength > 0) await write(stdout, '');
  // A failed write reports its error after its callback.
  await new Promise(setImmediate);
  if (lost) {
    complain(`the output could not be written: ${lost.message}`);
    process.exitCode = EXIT.error;
  }
  if (stderr.writableLength > 0) await write(stderr, '');
}
