import { afterAll, expect, it } from 'vitest';
import { PlainKafka, uniqueName } from '../support/kafka.js';
import { behest, project, startBehest } from './behest.js';

const kafka = new PlainKafka();
const BEHEST_NAMESPACE = uniqueName('hooks');
for (const kind of ['commands', 'dead-letters']) kafka.deleteOnClose(`${BEHEST_NAMESPACE}.${kind}`);
afterAll(() => kafka.close());

const cwd = project({
  'service.mjs': `
import { once } from 'node:events';
import { defineService } from 'behest';

const { START, STOP } = process.env;
export default defineService({
  identity: { domain: 'a', context: 'b' },
  handlers: [],
  async onStart({ signal }) {
    console.log('onStart');
    if (START === 'hangs') await new Promise(() => {});
    if (START === 'is slow') await once(signal, 'abort');
  },
  onStop() {
    console.log('onStop');
    if (STOP === 'throws') throw new Error('not flushed');
  },
});`,
});

async function stoppedInOnStart(env) {
  const worker = startBehest(['run', 'service.mjs'], { cwd, env: { BEHEST_NAMESPACE, ...env } });
  await expect.poll(() => worker.stdout + worker.stderr).toMatch(/^onStart$/m);
  worker.child.kill('SIGTERM');
  return worker.ended;
}

it('a signal during onStart aborts it, and behest run calls onStop and exits without joining the group', async () => {
  const { code, stdout, stderr } = await stoppedInOnStart({ START: 'is slow' });
  expect({ code, stdout }).toEqual({ code: 0, stdout: 'onStart\nonStop\n' });
  expect(stderr).not.toContain('worker started');
});

it('a signal ends behest run though onStart hangs', async () => {
  expect(await stoppedInOnStart({ START: 'hangs', BEHEST_STOP_TIMEOUT_MS: '50' })).toEqual({
    code: 0,
    stdout: 'onStart\n',
    stderr: expect.stringContaining('onStart has not ended'),
  });
});

it('behest run exits with 1 if onStop throws', async () => {
  const worker = startBehest(['run', 'service.mjs'], { cwd, env: { BEHEST_NAMESPACE, STOP: 'throws' } });
  await expect.poll(() => worker.stderr).toContain('worker started');
  worker.child.kill('SIGTERM');
  expect(await worker.ended).toMatchObject({ code: 1, stderr: expect.stringContaining('onStop failed: not flushed') });
});

it.each(['describe', 'status'])('behest %s calls neither hook', async (verb) => {
  const { stdout } = await behest([verb, 'service.mjs'], { cwd, env: { BEHEST_NAMESPACE } });
  expect(stdout).toContain(BEHEST_NAMESPACE);
  expect(stdout).not.toMatch(/onStart|onStop/);
});
