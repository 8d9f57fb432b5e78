import { expect } from '../../definition/expect.js';
import { storedClaim } from '../../ledger/claim-names.js';
import type { ImportedClaim } from '../../ledger/kept-claims.js';
import type { JsonObject } from '../../protocol/json-value.js';
import { rememberNames } from '../../protocol/remember.js';
import { messageOf, quote } from '../../protocol/text.js';
import type { Entry } from './split-objects.js';

export interface ClaimFlags extends Pick<ImportedClaim, 'scope' | 'ignoreCase'> {
  readonly tenant?: string;
}

const KEYS = ['field', 'value', 'owner', 'scope', 'ignoreCase', 'ttlMs'];
/** Ignoring `owner_id` or `ttl` would keep a value from its own owner, or keep it for good. */
const LOOKALIKES = { owner: /^own/, ttlMs: /^ttl/ };

const loosely = rememberNames((name) => name.toLowerCase().replace(/[^\p{L}\p{N}]/gu, ''));

/** The part of a claim that a column or key names, in any case and spelling: `Ignore case` and `ignore_case` are one. */
export const keyOf = (name: string): string | undefined => KEYS.find((key) => loosely(key) === loosely(name));

/** `keyOf` each name. Throws if it is not clear which of them is meant. */
export function keysOf(names: readonly string[], place: string): (string | undefined)[] {
  const keys = names.map(keyOf);
  for (const [index, key] of keys.entries()) {
    const first = keys.indexOf(key);
    if (key !== undefined && first < index)
      throw new Error(`${place}: both ${quote(names[first])} and ${quote(names[index])} give the ${key}. Remove one`);
  }
  for (const [key, pattern] of Object.entries(LOOKALIKES)) {
    const name = keys.includes(key) ? undefined : names.find((each) => pattern.test(loosely(each)));
    if (name !== undefined)
      throw new Error(`${place}: ${quote(name)} may be meant as ${key}. Call it that, or remove it`);
  }
  return keys;
}

/** An import is for one tenant, so a column that names others cannot be ignored. */
function expectTenant(given: JsonObject, tenant: string): void {
  for (const [name, named] of Object.entries(given)) {
    if (/^tenant(?:id)?$/.test(loosely(name)) && String(named ?? tenant) !== tenant)
      throw new Error(`it names the tenant ${quote(named)}, but the import is for ${quote(tenant)}`);
  }
}

/** One object of a file to import, as a claim. Other keys are left out. A fault throws with its place in the file. */
export function claimOf({ object: given, place }: Entry, defaults: ClaimFlags): ImportedClaim {
  const keys = keysOf(Object.keys(given), place);
  const object: JsonObject = {};
  for (const [index, part] of Object.values(given).entries()) object[keys[index] ?? ''] = part;
  try {
    if (defaults.tenant !== undefined) expectTenant(given, defaults.tenant);
    // Exports from a database have null for what is absent, often a number for an owner, and text for a 64-bit number.
    const { field, value, owner, ttlMs } = object;
    const claim = {
      field,
      value,
      owner: typeof owner === 'number' || typeof owner === 'bigint' ? String(owner) : (owner ?? undefined),
      scope: object.scope ?? defaults.scope,
      ignoreCase: object.ignoreCase ?? defaults.ignoreCase,
      ttlMs: typeof ttlMs === 'string' && /^\d+$/.test(ttlMs) ? Number(ttlMs) : (ttlMs ?? undefined),
    };
    const { scope = '', ignoreCase = false } = claim;
    expect(typeof scope === 'string', 'scope', 'text', scope);
    const flags = [ignoreCase].flat().every((flag) => typeof flag === 'boolean');
    expect(flags, 'ignoreCase', 'true, false or a list of them', ignoreCase);
    // The ledger would refuse the same faults, but could not say where they are.
    storedClaim(claim as ImportedClaim, 'import');
    return claim as ImportedClaim;
  } catch (error) {
    throw new Error(`${place}: ${messageOf(error)}`);
  }
}
