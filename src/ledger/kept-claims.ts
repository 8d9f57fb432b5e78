import type { Claim, ClaimSelector, UniqueValue } from '../definition/claim.js';
import { ownerFrom, storedClaim } from './claim-names.js';
import type { Claims } from './claims.js';
import type { Keys } from './keys.js';

export interface ClaimOptions {
  /** Whose values are meant. It is required in a service with tenants, and refused in any other. */
  readonly tenant?: string;
  /**
   * True takes each value exactly as you name it. Default: false, and a value gets the `ignoreCase`, the fixed scope
   * and the spelling that the handlers use for its field.
   */
  readonly asGiven?: boolean;
}

export type ImportedClaim = Omit<Claim, 'message' | 'isUnique'>;

/**
 * A service's unique values, outside any command. Each call takes effect at once. A value gets its `ignoreCase`, a
 * fixed scope and its spelling from the handlers that claim its field.
 */
export interface KeptClaims {
  /** Looks up who has a value. Resolves to undefined if nobody has it. */
  get(
    value: UniqueValue,
    options?: ClaimOptions,
  ): Promise<
    | {
        /** The value's owner. Undefined if its claim named none. */
        readonly owner: string | undefined;
      }
    | undefined
  >;
  /** Frees the values that match the selector, at once, and resolves with their number. */
  release(selector: ClaimSelector, options?: ClaimOptions): Promise<number>;
  /**
   * Claims values that your data already has, so that no command can take them. Each value is claimed separately, and
   * does not replace its owner's other values. An import is safe to repeat.
   *
   * If a claim is not well formed, or could never match what a handler claims, this rejects and imports nothing. If
   * that is only in doubt, the import goes ahead with a warning in the log.
   */
  import<Given extends ImportedClaim>(
    claims: Iterable<Given>,
    options?: ClaimOptions,
  ): Promise<{
    /** How many of the claims their owners now have. */
    readonly imported: number;
    /** The claims that were not imported, because another owner has the value. */
    readonly taken: Given[];
  }>;
}

const IMPORTS_AT_ONCE = 2000;

export function keptClaims(claims: Claims, keys: Keys, hasTenants: boolean): KeptClaims {
  const spaceOf = ({ tenant }: ClaimOptions = {}): string => {
    if (hasTenants && !tenant) throw new TypeError('this service has tenants: say which one is meant');
    if (!hasTenants && tenant !== undefined) throw new TypeError('a tenant was given, but this service has none');
    return keys.space(tenant ?? '');
  };
  return {
    async get(value, options) {
      const { field, ignoreCase, scope } = value;
      const [kept] = await claims.find(spaceOf(options), { field, value: value.value, ignoreCase, scope });
      return kept && { owner: ownerFrom(kept.owner) };
    },

    async release(selector, options) {
      const space = spaceOf(options);
      const values = await claims.find(space, selector);
      await claims.call('drop', space, { values });
      return values.length;
    },

    async import(given, options) {
      const space = spaceOf(options);
      const all = Array.from(given, (claim) => ({ claim, stored: [storedClaim(claim, 'import')] }));
      const taken = [];
      for (let start = 0; start < all.length; start += IMPORTS_AT_ONCE) {
        const adding = all.slice(start, start + IMPORTS_AT_ONCE).map(async ({ claim, stored }) => {
          const lost = await claims.retryPastRivals(space, () => claims.call('add', space, { claims: stored }));
          return lost.map(() => claim);
        });
        taken.push(...(await Promise.all(adding)).flat());
      }
      return { imported: all.length - taken.length, taken };
    },
  };
}
