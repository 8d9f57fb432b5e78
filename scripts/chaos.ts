import { appendFileSync, mkdirSync, mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { basename, join, relative } from 'node:path';
import { Command, InvalidArgumentError, Option } from 'commander';
import { checkBank } from '../chaos/checker/bank/check-bank.js';
import { check } from '../chaos/checker/check.js';
import { WORKLOADS, type Workload } from '../chaos/deployment.js';
import { BREAKAGES, type Breakage, copyBuild } from '../chaos/harness/build-copy.js';
import { run } from '../chaos/harness/run.js';
import { FAULT_KINDS, MIN_COMMANDS_PER_FAULT, makePlan } from '../chaos/plan/plan.js';
import { describeBooks, describeFindings, describeRun } from '../chaos/summary.js';
import { buildDist } from './build/dist.js';
import { runScript, throwIfInterrupted } from './foreground.js';
import { root } from './stack/paths.js';
import { ensureProgram } from './stack/stack.js';

interface Options {
  readonly workload: Workload;
  readonly seed: number;
  readonly commands: number;
  readonly faults?: number;
  readonly break?: Breakage;
  readonly build: boolean;
  readonly keep?: boolean;
}

const COMMANDS_PER_FAULT = 4000;
const LINES_AT_ONCE = 10_000;

function whole(least: number): (text: string) => number {
  return (text) => {
    if (/^\d{1,15}$/.test(text) && Number(text) >= least) return Number(text);
    throw new InvalidArgumentError(`It must be a whole number, at least ${least}.`);
  };
}

const options = new Command('npm run chaos --')
  .description('Sends commands through three workers while injecting faults, then checks the promises.')
  .addOption(new Option('--workload <name>', 'the service under test').choices(WORKLOADS).default('plain'))
  .option('--seed <n>', 'decides the commands and the faults', whole(0), 1)
  .option(
    '--commands <n>',
    'how many ids to send, without duplicates, cancellations, probes and openings',
    whole(1),
    5000,
  )
  .option('--faults <n>', `default: one of each kind, or one for every ${COMMANDS_PER_FAULT} commands`, whole(0))
  .addOption(new Option('--break <what>', 'run a damaged copy of the build').choices(Object.keys(BREAKAGES)))
  .option('--no-build', 'use dist/ as it is')
  .option('--keep', 'keep the journal and the logs of a run that passes')
  .parse()
  .opts<Options>();

function faultCount({ workload, commands, faults }: Options): number {
  const most = Math.floor(commands / MIN_COMMANDS_PER_FAULT);
  if (faults === undefined)
    return Math.min(most, Math.max(FAULT_KINDS[workload].length, Math.ceil(commands / COMMANDS_PER_FAULT)));
  if (faults <= most) return faults;
  throw new Error(`${faults} faults need at least ${faults * MIN_COMMANDS_PER_FAULT} commands. Raise --commands.`);
}

/** In pieces, since a long run's are more than one string can hold. */
function writeLines(path: string, items: readonly object[]): void {
  for (let from = 0; from < items.length; from += LINES_AT_ONCE) {
    const lines = items.slice(from, from + LINES_AT_ONCE).map((item) => `${JSON.stringify(item)}\n`);
    appendFileSync(path, lines.join(''));
  }
}

await runScript(async () => {
  const interruption = new AbortController();
  for (const signal of ['SIGINT', 'SIGTERM', 'SIGHUP'] as const) process.on(signal, () => interruption.abort());

  const plan = makePlan(options.seed, options.commands, faultCount(options), options.workload);
  await ensureProgram('kcat');
  if (options.build) await buildDist();
  throwIfInterrupted();

  // Inside the checkout, where the copy of the build finds node_modules.
  const runs = join(root, '.stack', '.chaos');
  mkdirSync(runs, { recursive: true });
  const folder = mkdtempSync(join(runs, `seed-${options.seed}-`));
  const startedAt = Date.now();
  const report = (line: string): void =>
    console.log(`${((Date.now() - startedAt) / 1000).toFixed(1).padStart(6)} s  ${line}`);
  let passed = false;
  try {
    const entryPoint = await copyBuild(folder, options.break);
    const stackName = `chaos-${basename(folder)}`;
    const { history, books, stall } = await run({
      plan,
      entryPoint,
      stackName,
      folder,
      signal: interruption.signal,
      report,
    });
    const findings = books ? checkBank(history, books) : check(history);
    report('checked');
    const summary = [...describeRun(history), ...(books ? describeBooks(books, history) : [])];
    console.log(['', ...summary, '', ...describeFindings(findings), ''].join('\n'));

    const sent = new Set(history.commands.filter(({ order }) => !order.cancels).map(({ id }) => id)).size;
    const planned = plan.prelude.length + options.commands + plan.probes.length;
    if (stall) console.log(`The run was cut short. ${stall}`);
    if (sent !== planned) console.log(`The command topic holds ${sent} of the ${planned} planned commands.`);
    passed = !stall && sent === planned && Object.values(findings).every((found) => found.length === 0);
    if (!passed || options.keep) {
      writeFileSync(join(folder, 'findings.json'), JSON.stringify(findings, null, 2));
      if (books) writeFileSync(join(folder, 'books.json'), JSON.stringify(books));
      for (const name of ['commands', 'replies', 'deadLetters', 'parked'] as const)
        writeLines(join(folder, `${name}.jsonl`), history[name]);
    }
    console.log(`Seed ${options.seed} ${passed ? 'passed' : 'failed'}.`);
    return passed ? 0 : 1;
  } finally {
    if ((passed || interruption.signal.aborted) && !options.keep) rmSync(folder, { recursive: true, force: true });
    else console.log(`The run's files are in ${relative(root, folder)}`);
  }
});
