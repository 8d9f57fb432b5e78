// `behest dev` in a project, as a developer has it in one terminal while they type in another.
import { mkdirSync, renameSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { expect, vi } from 'vitest';
import { PATIENCE_MS } from '../support/service.js';
import { MAIN, start } from './behest.js';

export const NO_SERVERS = { KAFKA_BROKERS: undefined, REDIS_URL: undefined };

export class Dev {
  readonly running: ReturnType<typeof start>;
  readonly #cwd: string;
  readonly #behest: readonly [string, string];
  #read = 0;

  constructor(cwd: string, args: string[], { env = {}, node = process.execPath, main = MAIN } = {}) {
    this.#cwd = cwd;
    this.#behest = [node, main];
    this.running = start(node, [main, 'dev', ...args], { cwd, env: { ...NO_SERVERS, ...env } });
  }

  /** Waits for output that comes after what the last call found. */
  async prints(pattern: RegExp): Promise<RegExpExecArray> {
    const unread = (): string => this.running.stdout.slice(this.#read);
    const check = (): void =>
      expect(pattern.test(unread()), `${pattern} in: ${unread()}${this.running.stderr}`).toBe(true);
    await vi.waitFor(check, { timeout: PATIENCE_MS, interval: 20 });
    const found = pattern.exec(unread());
    this.#read += found.index + found[0].length;
    return found;
  }

  /** As an editor does: a new file takes the place of the old. */
  save(name: string, content: string | Buffer): void {
    const file = join(this.#cwd, name);
    mkdirSync(dirname(file), { recursive: true });
    writeFileSync(`${file}~`, content);
    renameSync(`${file}~`, file);
  }

  send(request: string, data: object, flags: string[] = [], folder = '.'): ReturnType<typeof start>['ended'] {
    const [node, main] = this.#behest;
    const args = [main, 'send', request, '--data', JSON.stringify(data), '--timeout', '1m', ...flags];
    // A send that falls back on Kafka stops at this wrong setting, before it tries the default address.
    const env = { ...NO_SERVERS, BEHEST_CONNECT_TIMEOUT_MS: 'no Kafka' };
    return start(node, args, { cwd: join(this.#cwd, folder), env }).ended;
  }

  async stop(): Promise<number> {
    this.running.child.kill('SIGINT');
    return (await this.running.ended).code;
  }
}

/** Posts a command as curl would, and gives the status with the result or the first error. */
export async function post(
  url: string,
  request: string,
  data = {},
  id: string = crypto.randomUUID(),
): Promise<unknown[]> {
  const headers = { 'content-type': 'application/json', 'idempotency-key': id };
  const response = await fetch(`${url}/commands/${request}`, { method: 'POST', headers, body: JSON.stringify(data) });
  const body = (await response.json()) as {
    data?: { attributes: { response: { data: unknown } } };
    errors?: { detail: string }[];
  };
  return [response.status, body.data ? body.data.attributes.response.data : body.errors[0].detail];
}
