// `behest dev` is two processes. This one lives throughout: it holds the port, watches the files, and starts the other,
// in service-process/, which loads the service and runs its worker. So nothing that the service does can end it.
import { randomUUID } from 'node:crypto';
import { dirname, join } from 'node:path';
import type { Address } from '../../../protocol/address.js';
import { messageOf } from '../../../protocol/text.js';
import { moduleFile } from '../../input/load-service.js';
import { projectOf } from '../../input/project-folder.js';
import { announce, HOST, withdraw } from './announcement.js';
import { portIn, readVariables } from './env-file.js';
import { openFront } from './front.js';
import { onHangUp } from './hang-up.js';
import { type DevEvent, report } from './report.js';
import { Supervisor } from './supervisor.js';

/** Runs the service at `path` until `stopping` resolves. */
export async function develop(path: string, json: boolean, stopping: Promise<void>): Promise<void> {
  const file = moduleFile(path);
  const cwd = process.cwd();
  // These differ where a workspace's service is started from the workspace's root.
  const projects = [...new Set([projectOf(dirname(file)), projectOf(cwd)])];
  const envFiles = [...new Set([cwd, ...projects])].map((folder) => join(folder, '.env'));
  const id = randomUUID();

  const announceAs = (identity?: Address): void => {
    try {
      for (const project of projects) announce(project, { version: 1, pid: process.pid, id, port, identity });
    } catch (error) {
      const message = `behest send will need --url http://${HOST}:${port}, since it cannot find this: ${messageOf(error)}`;
      report({ event: 'warning', message }, json);
    }
  };
  const tell = (event: DevEvent): void => {
    if (event.event === 'ready') announceAs(event.identity);
    report(event, json);
  };

  const supervisor = new Supervisor({ path, json, projects, envFiles, tell });
  const { port, close } = await openFront(supervisor, id, portIn(readVariables(envFiles).variables));
  process.on('exit', () => projects.forEach(withdraw));
  onHangUp(() => supervisor.stop());
  void stopping.then(() => supervisor.stop());
  announceAs();
  await supervisor.run(`http://${HOST}:${port}`).finally(close);
}
