import { chmodSync, cpSync, existsSync, mkdirSync, mkdtempSync, readdirSync, renameSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { runInForeground } from '../foreground.js';
import { withLock } from '../stack/lock.js';
import { npmBin, root } from '../stack/paths.js';
import { brandErrors } from './brand-errors.js';
import { buildCommonJs } from './commonjs.js';
import { embedConsole } from './console.js';
import { embedFiles } from './embed.js';

/** Builds dist/ anew. Programs may run from it meanwhile, so it is replaced only by a build that is complete. */
export async function buildDist(): Promise<void> {
  // Inside the checkout, because a rename cannot cross file systems. Git ignores every folder named dist.
  const scratch = mkdtempSync(join(root, '.build-'));
  const fresh = join(scratch, 'dist');
  try {
    const code = await runInForeground(npmBin('tsc'), ['-p', 'tsconfig.build.json', '--outDir', fresh]);
    if (code !== 0) throw new Error('The build failed, and dist/ is unchanged. Fix what tsc reports above.');

    for (const file of readdirSync(join(root, 'src'), { recursive: true, encoding: 'utf8' })) {
      if (/\.(lua|sql|cjs)$/.test(file)) cpSync(join(root, 'src', file), join(fresh, file));
    }
    embedFiles(fresh);
    brandErrors(fresh);
    await buildCommonJs(fresh);
    await embedConsole(fresh);
    const cli = join(fresh, 'cli', 'main.js');
    if (existsSync(cli)) chmodSync(cli, 0o755);

    await withLock(join(root, '.stack', '.dist.lock'), async () => {
      const dist = join(root, 'dist');
      mkdirSync(join(scratch, 'old'));
      if (existsSync(dist)) renameSync(dist, join(scratch, 'old', 'dist'));
      renameSync(fresh, dist);
    });
  } finally {
    rmSync(scratch, { recursive: true, force: true });
  }
}
