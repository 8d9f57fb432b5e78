import { expect, test } from 'vitest';
import { serve } from '../support/service.js';
import { failing, operator } from './operator.js';
import { SPECS } from './service.mjs';

const app = serve('servers', SPECS.plain());
const ops = operator(app, 'plain');

test('the command line groups dead letters, marks what is mended, and inspects a key', async () => {
  const [mended, open] = [1, 2].map(() => app.envelope('plain', { data: failing().data }));
  for (const command of [mended, open]) await app.ask(command, { key: 'account-1' });
  await app.ask(app.envelope('unheard'), { key: 'account-2' });
  await ops.replay(mended.id);
  await app.repliesTo(mended.id, 2);

  const [groups, inspected] = await Promise.all([
    ops.run('dead-letters groups', ['--reason', 'Failed']),
    ops.run('inspect', ['--key', 'account-1']),
  ]);
  expect(groups.lines).toMatchObject([{ request: 'plain', cause: 'Error: the disk is full', count: 2, mended: 1 }]);
  expect(inspected.lines[0].commands).toMatchObject([
    { id: mended.id, status: 201 },
    { id: open.id, status: 500 },
  ]);
  expect((await ops.run('dead-letters list', ['--group', groups.lines[0].id])).lines).toMatchObject([
    { id: mended.id, state: 'mended' },
    { id: open.id, state: 'open' },
  ]);
});
