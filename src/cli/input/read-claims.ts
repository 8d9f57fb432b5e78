import type { ImportedClaim } from '../../ledger/kept-claims.js';
import { quote } from '../../protocol/text.js';
import { type ClaimFlags, claimOf, keyOf } from './claim-entry.js';
import { claimRows } from './claim-table.js';
import { type Input, objectsIn, readInput } from './read-input.js';
import type { Entry } from './split-objects.js';
import { tableText } from './table-text.js';

export interface ClaimsFile {
  readonly claims: readonly ImportedClaim[];
  /** Where each claim is in the file. */
  readonly places: readonly string[];
  readonly warnings: readonly string[];
}

const MAX_NAMED = 20;

/** By its start, in any encoding. A table's title may start with a bracket too, but not with a list of objects. */
function isJson({ bytes, name }: Input): boolean {
  const start = bytes.toString('latin1', 0, 4096).replace(/[\0\s\xbb\xbf\xef\xfe\xff]/g, '');
  return /^(?:\{|\[[{\]]|\[?$)/.test(start) || /\.(?:json|jsonl|ndjson)$/i.test(name);
}

function entriesIn(input: Input, encoding: string | undefined): { entries: Entry[]; warning?: string } {
  if (input.bytes.length === 0) throw new Error(`${input.name} is empty`);
  if (isJson(input) && encoding === undefined) return { entries: objectsIn(input) };
  const { text, warning } = tableText(input.bytes, input.name, encoding);
  return {
    entries: isJson(input) ? objectsIn({ ...input, bytes: Buffer.from(text) }) : claimRows(text, input.name),
    warning,
  };
}

function ignoredIn(entries: readonly Entry[]): string | undefined {
  const names = new Set<string>();
  for (const { object } of entries) for (const name of Object.keys(object)) names.add(name);
  const ignored = [...names].filter((name) => keyOf(name) === undefined);
  if (ignored.length === 0) return undefined;
  const more = ignored.length > MAX_NAMED ? ` and ${ignored.length - MAX_NAMED} more` : '';
  return `ignored, as no part of a claim: ${ignored.slice(0, MAX_NAMED).map(quote).join(', ')}${more}`;
}

/** Every claim in a file of CSV or JSON, or on standard input. One fault fails the whole input. */
export async function readClaims(
  file: string | undefined,
  flags: ClaimFlags & { encoding?: string },
): Promise<ClaimsFile> {
  const { entries, warning } = entriesIn(await readInput(file), flags.encoding);
  return {
    claims: entries.map((entry) => claimOf(entry, flags)),
    places: entries.map(({ place }) => place),
    warnings: [warning, ignoredIn(entries)].filter((text) => text !== undefined),
  };
}
