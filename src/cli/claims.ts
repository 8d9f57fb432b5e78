import type { Command } from 'commander';
import { stringifyJson } from '../codec/json.js';
import type { KeptClaims } from '../ledger/kept-claims.js';
import type { ClaimSelector } from '../protocol/claim.js';
import { claimOf } from './claim-entry.js';
import { EXIT } from './exit-codes.js';
import { loadService } from './load-service.js';
import { quietLogLevel } from './log-level.js';
import { print } from './output.js';
import { readObjects } from './read-input.js';

interface Flags {
  readonly tenant?: string;
  readonly scope?: string;
  readonly ignoreCase?: boolean;
  readonly owner?: string;
}

const HELP = `
Examples:
  behest claims get service.ts username kim --ignore-case
  behest claims release service.ts username kim --ignore-case --owner user-1
  behest claims release service.ts --owner user-1
  behest claims import service.ts usernames.jsonl --ignore-case

Give --scope and --ignore-case as the handler's claim does: without them it is
another value. Only Redis is needed, at REDIS_URL. Set BEHEST_NAMESPACE if the
workers do.

Exit codes: 0 yes; 1 an error; 2 nobody has the value, nothing was released, or
another owner has a value that was to be imported.`;

const IMPORT_HELP = `
Each object is one claim, and may also have scope, ignoreCase and ttlMs:
  {"field":"username","value":"kim","owner":"user-1"}`;

const PARTS = 'the value; several make a composite value';

/** `work` says whether the answer is yes. */
async function withClaims(path: string, work: (claims: KeptClaims) => Promise<boolean>): Promise<void> {
  const service = await loadService(path);
  const { openClaims } = await import('../worker/open-ledger.js');
  const opened = await openClaims(service, { logLevel: quietLogLevel() });
  try {
    process.exitCode = (await work(opened.claims)) ? EXIT.done : EXIT.refused;
  } finally {
    await opened.close();
  }
}

const caseHint = ({ ignoreCase }: Flags): string[] => (ignoreCase ? [] : ['Does its claim need --ignore-case?']);

function get(path: string, field: string, value: string[], flags: Flags): Promise<void> {
  const { tenant, scope, ignoreCase } = flags;
  return withClaims(path, async (claims) => {
    const kept = await claims.get({ field, value, scope, ignoreCase }, { tenant });
    await print({ taken: kept !== undefined, owner: kept?.owner ?? null }, () => {
      if (!kept) return ['Nobody has that value.', ...caseHint(flags)];
      return [kept.owner === undefined ? 'Taken, by a claim that named no owner' : `Taken by ${kept.owner}`];
    });
    return kept !== undefined;
  });
}

function selectorOf(field: string | undefined, value: string[], { owner, scope, ignoreCase }: Flags): ClaimSelector {
  if (field !== undefined && value.length > 0) return { field, value, owner, scope, ignoreCase };
  if (owner !== undefined) return { owner, field, scope };
  throw new Error('say what to release: a field and a value, --owner, or both');
}

function release(path: string, field: string | undefined, value: string[], flags: Flags): Promise<void> {
  const selector = selectorOf(field, value, flags);
  return withClaims(path, async (claims) => {
    const released = await claims.release(selector, { tenant: flags.tenant });
    await print({ released }, () => {
      if (released > 0) return [`Released ${released} ${released === 1 ? 'value' : 'values'}`];
      return ['Nothing was released: no value matches.', ...(value.length > 0 ? caseHint(flags) : [])];
    });
    return released > 0;
  });
}

async function importAll(path: string, file: string | undefined, flags: Flags): Promise<void> {
  if (file === undefined && process.stdin.isTTY) throw new Error('give a file of claims, or standard input');
  const given = (await readObjects(file)).map((entry) => claimOf(entry, flags));
  return withClaims(path, async (claims) => {
    const { imported, taken } = await claims.import(given, { tenant: flags.tenant });
    await print({ imported, taken }, () => [
      `Imported ${imported} of ${given.length}`,
      ...taken.map((claim) => `  another owner has ${claim.field} ${stringifyJson(claim.value)}`),
    ]);
    return taken.length === 0;
  });
}

export function declareClaims(program: Command): void {
  const claims = program
    .command('claims')
    .description("look up, release or import a service's unique values")
    .addHelpText('afterAll', HELP);
  const declare = (name: string, description: string): Command =>
    claims
      .command(name)
      .description(description)
      .argument('<module>', 'the file whose default export is the service')
      .option('--tenant <tenant>', 'the tenant, in a service that has them')
      .option('--scope <scope>', "the claim's scope, if it names one")
      .option('--ignore-case', 'the claim ignores case');

  declare('get', 'show who has a value')
    .argument('<field>', "the claim's field")
    .argument('<value...>', PARTS)
    .action(get);
  declare('release', "free a value, or all of an owner's values")
    .argument('[field]', "the claim's field")
    .argument('[value...]', PARTS)
    .option('--owner <owner>', 'free only what this owner has')
    .action(release);
  declare('import', 'claim values that already exist; it is safe to repeat')
    .argument('[file]', 'JSON or JSON Lines (default: standard input)')
    .addHelpText('after', IMPORT_HELP)
    .action(importAll);
}
