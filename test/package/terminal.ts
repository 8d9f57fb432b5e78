// A shell on a pseudo-terminal, so that programs print what a person would see, and Ctrl-C reaches them as it does there.
import { type ChildProcessWithoutNullStreams, spawn } from 'node:child_process';
import { once } from 'node:events';
import { stripVTControlCharacters } from 'node:util';
import { vi } from 'vitest';
import { PATIENCE_MS } from '../support/service.js';

const PROMPT = /<exit (\d+)>\n/;

export class Terminal {
  readonly #child: ChildProcessWithoutNullStreams;
  readonly #closed: Promise<unknown>;
  #raw = '';
  #prompts = 0;
  /** Where in `text` the last line that was typed begins to print. */
  #typedAt = 0;

  constructor(cwd: string, env: NodeJS.ProcessEnv) {
    const shell = "stty -echo cols 200; PS1='<exit $?>\\n' exec bash --norc --noediting +o history -i";
    this.#child = spawn('script', ['--quiet', '--flush', '--command', shell, '/dev/null'], { cwd, env });
    this.#closed = once(this.#child, 'close');
    this.#child.stdout.setEncoding('utf8').on('data', (text) => {
      this.#raw += text;
    });
  }

  /** All that has been printed. Of a line that was overwritten, as progress is, only the last state is left. */
  get text(): string {
    const lines = stripVTControlCharacters(this.#raw).split(/\r*\n/);
    return lines.map((line) => line.slice(line.lastIndexOf('\r') + 1)).join('\n');
  }

  get isBusy(): boolean {
    return this.text.split('<exit ').length - 1 <= this.#prompts;
  }

  /** Types a line at the prompt, and does not wait for it to end. */
  async type(line: string): Promise<void> {
    await this.#prompt();
    this.#prompts++;
    this.#typedAt = this.text.length;
    this.#child.stdin.write(`${line}\n`);
  }

  async run(line: string): Promise<{ output: string; code: number }> {
    await this.type(line);
    await this.#prompt();
    const [output, code] = this.text.slice(this.#typedAt).split(PROMPT);
    return { output, code: Number(code) };
  }

  /** Presses Ctrl-C, and waits for the prompt. */
  async interrupt(): Promise<void> {
    this.#child.stdin.write('\x03');
    await this.#prompt();
  }

  /** The hang-up ends whatever still runs here. */
  async close(): Promise<void> {
    this.#child.kill('SIGKILL');
    await this.#closed;
  }

  #prompt(): Promise<void> {
    const check = (): void => {
      if (this.isBusy) throw new Error(`The prompt has not come back after:\n${this.text.slice(this.#typedAt)}`);
    };
    return vi.waitFor(check, { timeout: 3 * PATIENCE_MS, interval: 20 });
  }
}
