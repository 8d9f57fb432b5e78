import { hash } from 'node:crypto';
import { normalizeId } from '../protocol/command-id.js';
import { canonical, jsonString } from '../protocol/json-value.js';
import { rememberNames } from '../protocol/remember.js';

/*
 * Everything in this file is a stored format. docs/reference/redis.md lists the keys. A digest is SHA-256 in base64url,
 * cut to 22 characters unless another length is given:
 *
 *   id                the tenant as JSON ("" if there is none), then the id. A UUID is in lower case, without braces
 *   fingerprint (11)  the request name as JSON, then the data as `canonical` writes it, with sorted keys
 *   space (16)        `<namespace>:1:`, then the tenant as JSON
 *
 * The keys that end in `:t`, `:limit` and `:turn` have the form of an id's key. `:t` is under the digest of the bearer's
 * digest and the id. `:limit` is under that of the limit's `by` (11), a space and its name. `:turn` holds a token.
 */

/** The version of the keys and of what they hold. */
const FORMAT = 1;

export const ID_DIGEST_LENGTH = 22;
export const FINGERPRINT_LENGTH = 11;
/** The characters of base64url, each of which is the hash tag of some ids. */
export const ID_TAGS = 'ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz0123456789-_';

/** Senders' text reaches a key only through this, so it can never add a hash tag or collide with another key. */
export function digest(text: string, length = ID_DIGEST_LENGTH): string {
  return hash('sha256', text, 'base64url').slice(0, length);
}

export function idDigest(tenant: string, id: string): string {
  return digest(jsonString(tenant) + normalizeId(id));
}

/** Tells a duplicate from a reused id. */
export function fingerprintOf(request: string, data: unknown): string {
  return digest(jsonString(request) + canonical(data), FINGERPRINT_LENGTH);
}

export class Keys {
  readonly #prefix: string;
  readonly #tagged = rememberNames((tag) => [this.#prefix, '{', tag, '}'].join(''));

  constructor(namespace: string) {
    this.#prefix = `${namespace}:${FORMAT}:`;
  }

  /** The first character of the digest is the hash tag, which spreads ids over 64 of them. */
  id(idDigest: string): string {
    return this.#tagged(idDigest.charAt(0)) + idDigest.slice(1);
  }

  /** Holds an id's tenant, for a delivery whose bearer has expired and so names none. */
  tenantOf(bearerDigest: string, id: string): string {
    return `${this.id(digest(bearerDigest + normalizeId(id)))}:t`;
  }

  /** Shows whether the server that has the ids of `tag` has lost data. */
  mark(tag: string): string {
    return `${this.#prefix}{${tag}}:mark`;
  }

  get sessions(): string {
    return `${this.#prefix}{sessions}`;
  }

  /** The mirror of the notes on the parking topic. */
  get notes(): string {
    return `${this.#prefix}{notes}`;
  }

  get outages(): string {
    return `${this.#prefix}{outages}`;
  }

  /** `name` has a limit's name and one value of its `by`. */
  limit(name: string): string {
    return `${this.id(digest(name))}:limit`;
  }

  /** The prefix of one tenant's unique values, which share a hash tag. */
  readonly space = rememberNames((tenant) => `${this.#prefix}{${digest(this.#prefix + jsonString(tenant), 16)}}`);
}
