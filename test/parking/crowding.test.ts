import { setTimeout as sleep } from 'node:timers/promises';
import { expect, it, vi } from 'vitest';
import { serveOnce } from '../support/service.js';
import { parkingRecords, work, workbench } from './support.js';

it("keeps a command's place in a slow key's order when its duplicate is in the backlog that is parked", async () => {
  const { handlers, gates, doneOf } = workbench();
  const deployment = await serveOnce('memory', { handlers }, { partitions: 1, maxHeldRecords: 120 });
  vi.spyOn(gates, 'get').mockImplementation(() => sleep(doneOf('k-').length < 12 ? 100 : 0));
  const names = Array.from({ length: 80 }, (_, n) => `k-${n}`);
  const commands = names.map((name) => work(deployment, { name }));
  const withDuplicates = [...commands.slice(0, 40), ...commands.slice(0, 15).reverse(), ...commands.slice(40)];
  await Promise.all(withDuplicates.map((command) => deployment.post(command, { key: 'k' })));
  await Promise.all(commands.map(({ id }) => deployment.repliesTo(id)));

  expect(doneOf('k-')).toEqual(names);
  expect((await parkingRecords(deployment)).length).toBeGreaterThan(1);
});
