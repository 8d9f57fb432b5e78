import type { Command } from 'commander';
import { stringifyJson } from '../../codec/json/json.js';
import type { ClaimSelector, UniqueValue } from '../../definition/claim.js';
import type { ImportedClaim, KeptClaims } from '../../ledger/kept-claims.js';
import type { ServiceConnections } from '../../operations/service-connections.js';
import { claimRules } from '../../wiring/checked-claims.js';
import { formsOf } from '../../wiring/claim-forms.js';
import { EXIT } from '../exit-codes.js';
import { type ChangeFlags, changing, confirmIfWatched, declined } from '../input/confirm.js';
import { complain, print } from '../output/print.js';
import { progress } from '../output/progress.js';
import { counted, table } from '../output/table.js';
import { serviceCommand, withConnections } from '../service-command.js';

interface Flags extends ChangeFlags {
  readonly tenant?: string;
  readonly scope?: string;
  readonly ignoreCase?: boolean;
  readonly owner?: string;
  readonly asGiven?: boolean;
  readonly encoding?: string;
}

const HELP = `
Examples:
  behest claims get service.ts username kim
  behest claims release service.ts username kim --owner user-1
  behest claims release service.ts --owner user-1
  behest claims import service.ts usernames.csv

A value gets its case, its spelling and a fixed scope from the handlers that
claim its field. Give --scope where that depends on the command. Only Redis is
needed, at REDIS_URL. Set BEHEST_NAMESPACE if the workers do.

Exit codes: 0 yes; 1 an error; 2 nobody has the value, nothing was released,
another owner has a value that was to be imported, or the answer to the
question was no.`;

const IMPORT_HELP = `
Each row or object is one claim, and may also have scope, ignoreCase and ttlMs:
  field,value,owner
  username,kim,user-1
or
  {"field":"username","value":"kim","owner":"user-1"}`;

const PARTS = 'the value; several make a composite value';

const IMPORT_STEP = 10_000;

/** `work` says whether the answer is yes. */
function withClaims(path: string, work: (connections: ServiceConnections) => Promise<boolean>): Promise<void> {
  return withConnections(path, async (connections) => {
    process.exitCode = (await work(connections)) ? EXIT.done : EXIT.refused;
  });
}

const claimsOf = (connections: ServiceConnections, { dryRun }: Flags): Promise<KeptClaims> =>
  dryRun ? connections.dryRunClaims() : connections.claims();

/** After a value was not found: says if the handlers would have named it otherwise. */
async function explainMiss({ service }: ServiceConnections, value: UniqueValue, { asGiven }: Flags): Promise<void> {
  const { fault, doubt } = asGiven ? {} : formsOf(value, await claimRules(service));
  const why = fault ?? doubt;
  if (why !== undefined) complain(why);
}

/** Throws for the first claim that would protect nothing, and gives the doubts about the others. */
async function review(
  { service }: ServiceConnections,
  given: readonly ImportedClaim[],
  places: readonly string[],
): Promise<string[]> {
  const known = await claimRules(service);
  if (known.rules.length === 0 && known.unclear.length === 0 && given.length > 0)
    complain('no handler of this service claims a value, so the import protects nothing until one does');
  const doubts = new Set<string>();
  for (const [index, claim] of given.entries()) {
    const { fault, doubt } = formsOf(claim, known);
    if (fault !== undefined) {
      throw new Error(
        `${places[index]}: this claim would protect nothing, since ${fault}. Nothing was imported. Mend it, or add --as-given`,
      );
    }
    if (doubt !== undefined) doubts.add(doubt);
  }
  return [...doubts];
}

function get(path: string, field: string, value: string[], flags: Flags): Promise<void> {
  const { tenant, asGiven, scope, ignoreCase } = flags;
  return withClaims(path, async (connections) => {
    const kept = await (await connections.claims()).get({ field, value, scope, ignoreCase }, { tenant, asGiven });
    await print({ taken: kept !== undefined, owner: kept?.owner ?? null }, () => {
      if (!kept) return ['Nobody has that value.'];
      return [kept.owner === undefined ? 'Taken, by a claim that named no owner' : `Taken by ${kept.owner}`];
    });
    if (!kept) await explainMiss(connections, { field, value, scope, ignoreCase }, flags);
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
  const { tenant, asGiven, dryRun } = flags;
  return withClaims(path, async (connections) => {
    const question = async (): Promise<string | undefined> => {
      const matches = await (await connections.dryRunClaims()).release(selector, { tenant, asGiven });
      return matches === 0
        ? undefined
        : `This frees ${counted(matches, 'value')} in ${connections.settings.namespace} for anyone to take.`;
    };
    if (!(await confirmIfWatched(flags, question))) {
      declined('released');
      return false;
    }
    const released = await (await claimsOf(connections, flags)).release(selector, { tenant, asGiven });
    await print({ released, dry_run: dryRun }, () => {
      if (released > 0) return [`${dryRun ? 'Would release' : 'Released'} ${counted(released, 'value')}`];
      return ['Nothing was released: no value matches.'];
    });
    if (released === 0 && selector.value !== undefined) await explainMiss(connections, selector, flags);
    return released > 0;
  });
}

async function importAll(path: string, file: string | undefined, flags: Flags): Promise<void> {
  if (file === undefined && process.stdin.isTTY) throw new Error('give a file of claims, or standard input');
  const { readClaims } = await import('../input/read-claims.js');
  const { claims: given, places, warnings: aboutFile } = await readClaims(file, flags);
  const { tenant, asGiven, dryRun } = flags;
  return withClaims(path, async (connections) => {
    const warnings = [...aboutFile, ...(asGiven ? [] : await review(connections, given, places))];
    for (const warning of warnings) complain(warning);
    if (
      !(await confirmIfWatched(
        flags,
        () => `This claims ${counted(given.length, 'value')} in ${connections.settings.namespace}.`,
      ))
    ) {
      declined('imported');
      return false;
    }
    const claims = await claimsOf(connections, flags);
    const taken: ImportedClaim[] = [];
    // Even with no claims there is one step, which checks the tenant.
    for (let start = 0; start === 0 || start < given.length; start += IMPORT_STEP) {
      const step = given.slice(start, start + IMPORT_STEP);
      taken.push(...(await claims.import(step, { tenant, asGiven })).taken);
      progress(dryRun ? 'checking' : 'importing', start + step.length, given.length);
    }
    const imported = given.length - taken.length;
    const rows = taken.map(({ field, value, owner = '' }) => [field, stringifyJson(value), owner]);
    await print({ imported, taken, warnings: warnings.length > 0 ? warnings : undefined, dry_run: dryRun }, () => [
      `${dryRun ? 'Would import' : 'Imported'} ${imported} of ${given.length}`,
      ...(rows.length === 0 ? [] : ['Another owner has these:', ...table(['FIELD', 'VALUE', 'WANTED FOR'], rows)]),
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
    serviceCommand(claims, name, description)
      .option('--tenant <tenant>', 'the tenant, in a service that has them')
      .option('--scope <scope>', "the claim's scope, if it names one")
      .option('--ignore-case', "the claim ignores case (default: as the handler's does)")
      .option('--as-given', "do not compare values with the handlers' claims");

  declare('get', 'show who has a value')
    .argument('<field>', "the claim's field")
    .argument('<value...>', PARTS)
    .action(get);
  changing(declare('release', "free a value, or all of an owner's values"))
    .argument('[field]', "the claim's field")
    .argument('[value...]', PARTS)
    .option('--owner <owner>', 'free only what this owner has')
    .action(release);
  changing(declare('import', 'claim values that already exist; it is safe to repeat'))
    .argument('[file]', 'CSV, JSON or JSON Lines (default: standard input)')
    .option('--encoding <name>', "the file's encoding, such as windows-1250 (default: told from its bytes)")
    .addHelpText('after', IMPORT_HELP)
    .action(importAll);
}
