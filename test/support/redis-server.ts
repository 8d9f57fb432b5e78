import { type ChildProcess, spawn } from 'node:child_process';
import { once } from 'node:events';
import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { expect, onTestFinished } from 'vitest';
import { releasePorts, reservePort } from '../../scripts/stack/ports.js';
import { ensureProgram } from '../../scripts/stack/stack.js';
import { withRedis } from './redis.js';

const DURABLE = { appendonly: 'yes', appendfsync: 'always', 'maxmemory-policy': 'noeviction', save: '' };

/** A redis-server for one test, which may kill it or fill it. `settings` are laid over durable ones. */
export async function ownRedis(settings: Record<string, string> = {}) {
  await ensureProgram('redis-server');
  const dir = mkdtempSync(join(tmpdir(), 'behest-redis-'));
  const port = await reservePort(dir);
  const bus = settings['cluster-enabled'] ? { 'cluster-port': await reservePort(dir) } : {};
  const all = { bind: '127.0.0.1', port, dir, ...bus, ...DURABLE, ...settings };
  const args = Object.entries(all).flatMap(([name, value]) => [`--${name}`, String(value)]);
  const url = `redis://${settings.requirepass ? `:${settings.requirepass}@` : ''}127.0.0.1:${port}`;
  let server: ChildProcess | undefined;

  const own = {
    url,
    port,
    call: (command: string, ...rest: (string | number)[]) => withRedis(url, (redis) => redis.call(command, ...rest)),
    async start(): Promise<void> {
      server = spawn('redis-server', args, { stdio: 'ignore' });
      await expect.poll(() => own.call('PING')).toBe('PONG');
    },
    async kill(): Promise<void> {
      if (server?.kill('SIGKILL')) await once(server, 'exit');
    },
  };
  onTestFinished(async () => {
    await own.kill();
    rmSync(dir, { recursive: true });
    await releasePorts(dir);
  });
  await own.start();
  return own;
}
