import { rmSync, statSync } from 'node:fs';
import { join } from 'node:path';
import { pathToFileURL } from 'node:url';
import { type Options, POSTGRES_SCENARIOS, parseOptions, takesPart, USAGE } from '../bench/src/options.js';
import { buildDist } from './build/dist.js';
import { runInForeground, runScript, throwIfInterrupted } from './foreground.js';
import { nodeLts } from './node-lts.js';
import { buildRelease, LATEST_RELEASE } from './releases.js';
import { runQuietly } from './stack/child.js';
import { withLock } from './stack/lock.js';
import { npmBin, root } from './stack/paths.js';
import { openStack, stackDirOf } from './stack/stack.js';

const STACK = 'bench';
/** The last commit without parking. */
const BEFORE_PARKING = '50989706d08ad497b94277365a9a9772ae371928';
const bench = join(root, 'bench');

async function installPeers(): Promise<void> {
  const changedAt = (path: string): number => statSync(join(bench, path), { throwIfNoEntry: false })?.mtimeMs ?? 0;
  // npm writes this file last, so an interrupted install counts as missing.
  if (changedAt('node_modules/.package-lock.json') >= changedAt('package-lock.json')) return;
  console.error("Installing the benchmark's packages with npm ci");
  await runQuietly('npm', ['ci', '--no-audit', '--no-fund'], { cwd: bench });
}

/** Ahead of time, so that no measured process holds a transpiler. */
async function compile(): Promise<void> {
  rmSync(join(bench, 'dist'), { recursive: true, force: true });
  const code = await runInForeground(npmBin('tsc'), ['-p', bench]);
  if (code !== 0) throw new Error('The benchmark does not compile. Fix what tsc reports above.');
}

async function libraryAt(commit: string): Promise<string> {
  return pathToFileURL(join(await buildRelease(commit), 'dist/index.js')).href;
}

async function measure(args: readonly string[], options: Options): Promise<number> {
  const { scenarios } = options;
  await installPeers();
  await buildDist();
  await compile();
  const node24 = scenarios.includes('backlog') && takesPart(options, 'fast-echo') ? await nodeLts(24) : '';
  const release = takesPart(options, 'released') ? await libraryAt(LATEST_RELEASE) : '';
  const beforeParking = scenarios.includes('no-parking') ? await libraryAt(BEFORE_PARKING) : '';

  const stack = openStack({ name: STACK, fullSpeed: true });
  try {
    console.error("Starting the benchmark's own Kafka and Redis");
    // A run that was killed leaves its servers and their data behind.
    await stack.down();
    throwIfInterrupted();
    await stack.up();
    if (POSTGRES_SCENARIOS.some((name) => scenarios.includes(name))) {
      console.error('Starting its own PostgreSQL');
      await stack.start('postgres');
    }
    if (scenarios.includes('features')) {
      console.error('Starting its own schema registry');
      await stack.start('registry');
    }
    const { KAFKA_BROKERS, REDIS_URL, DATABASE_URL, SCHEMA_REGISTRY_URL } = stack.env();
    const env = {
      BENCH_KAFKA_BROKERS: KAFKA_BROKERS,
      BENCH_REDIS_URL: REDIS_URL,
      BENCH_DATABASE_URL: DATABASE_URL,
      BENCH_REGISTRY_URL: SCHEMA_REGISTRY_URL,
      BENCH_STACK_DIR: stackDirOf(STACK),
      BENCH_NODE_24: node24,
      BENCH_RELEASE: release,
      BENCH_BEFORE_PARKING: beforeParking,
    };
    return await runInForeground(process.execPath, [join(bench, 'dist', 'main.js'), ...args], env);
  } finally {
    await stack.down();
  }
}

await runScript(async () => {
  const args = process.argv.slice(2);
  const options = parseOptions(args);
  if (options.help) {
    console.log(USAGE);
    return 0;
  }
  // A second run waits its turn: it would take the first one's cores, and then its servers.
  return withLock(`${stackDirOf(STACK)}.run.lock`, () => measure(args, options));
});
