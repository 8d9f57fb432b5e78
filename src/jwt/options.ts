import { createPublicKey, createSecretKey, type KeyObject } from 'node:crypto';
import type { Principal } from '../definition/context.js';
import { expect, expectOnly, expectOptionalFunctions, expectWhole } from '../definition/expect.js';

const ALGORITHMS = [
  ...(['RS256', 'RS384', 'RS512', 'PS256', 'PS384', 'PS512'] as const),
  ...(['ES256', 'ES384', 'ES512', 'EdDSA', 'Ed25519', 'HS256', 'HS384', 'HS512'] as const),
];

export type Claims = Readonly<Record<string, unknown>>;

/** The options of `jwtAuthenticator`. */
export interface JwtOptions {
  /**
   * The key that verifies tokens: a public key or a certificate as PEM, or for the HS algorithms a secret of 32 bytes
   * or more. Give this or `jwksUrl`.
   */
  readonly key?: string | Uint8Array;
  /** The URL at which the issuer publishes its keys. They are fetched on first use. Give this or `key`. */
  readonly jwksUrl?: string | URL;
  /** The value that a token's `iss` must have, or a list of allowed values. */
  readonly issuer: string | readonly string[];
  /** The value that a token's `aud` must include, or a list of which it must include one. */
  readonly audience: string | readonly string[];
  /** The signature algorithms to accept, such as `['RS256']`. The HS algorithms cannot be mixed with others. */
  readonly algorithms: readonly (typeof ALGORITHMS)[number][];
  /**
   * The value that the `typ` in a token's header must have, such as `at+jwt`, or a list of allowed values. Set it to
   * keep out the issuer's other tokens, such as logout tokens. Letter case and a leading `application/` are ignored.
   * Default: any type, or none.
   */
  readonly type?: string | readonly string[];
  /**
   * How long after its expiry a token is still accepted, in milliseconds. Set it to the longest time that a command may
   * wait in a backlog and still run. Default: 0.
   */
  readonly toleranceMs?: number;
  /**
   * Makes the principal from a verified token's claims. If it returns nothing, the command is refused with 401.
   * Default: all of the claims, with `sub` as the `id`.
   */
  principal?(claims: Claims): Principal | undefined | null;
}

const OWNER = 'jwtAuthenticator';
const MIN_SECRET_BYTES = 32;

function keyOf(key: string | Uint8Array, isSecret: boolean): KeyObject {
  const bytes = Buffer.from(key);
  if (isSecret) {
    // Whoever knows a public key could sign with it, if it were taken for a secret.
    if (bytes.includes('-----BEGIN')) throw new TypeError(`${OWNER}: the HS algorithms need a secret, but key is PEM`);
    if (bytes.length >= MIN_SECRET_BYTES) return createSecretKey(bytes);
    throw new TypeError(`${OWNER}: key must have ${MIN_SECRET_BYTES} bytes or more, but has ${bytes.length}`);
  }
  try {
    return createPublicKey(bytes);
  } catch {
    throw new TypeError(`${OWNER}: key must be a public key or a certificate, as PEM`);
  }
}

/** Checks the options, and gives what tokens are verified with. No error repeats a key or an address. */
export function keySourceOf(options: JwtOptions): KeyObject | URL {
  expectOnly(OWNER, options, [
    'key',
    'jwksUrl',
    'issuer',
    'audience',
    'algorithms',
    'type',
    'toleranceMs',
    'principal',
  ]);
  expectOptionalFunctions(OWNER, options, ['principal']);
  const { key, jwksUrl, algorithms, toleranceMs = 0 } = options;
  expectWhole(`${OWNER}: toleranceMs`, toleranceMs, 0, Number.MAX_SAFE_INTEGER);
  for (const name of ['issuer', 'audience', 'type'] as const) {
    if (name === 'type' && options.type === undefined) continue;
    const values = [options[name]].flat();
    const holds = values.length > 0 && values.every((value) => typeof value === 'string' && value !== '');
    expect(holds, `${OWNER}: ${name}`, 'text, or a list of texts', options[name]);
  }
  const known = Array.isArray(algorithms) && algorithms.length > 0 && algorithms.every((a) => ALGORITHMS.includes(a));
  expect(known, `${OWNER}: algorithms`, `a list from ${ALGORITHMS.join(', ')}`, algorithms);
  const secrets = algorithms.filter((name) => name.startsWith('HS')).length;
  if (secrets > 0 && (secrets < algorithms.length || jwksUrl !== undefined))
    throw new TypeError(`${OWNER}: the HS algorithms need a secret as key, and cannot be mixed with others`);

  if (jwksUrl === undefined && (typeof key === 'string' || key instanceof Uint8Array)) return keyOf(key, secrets > 0);
  if (jwksUrl === undefined || key !== undefined) throw new TypeError(`${OWNER} needs either key or jwksUrl`);
  const url = URL.canParse(String(jwksUrl)) ? new URL(jwksUrl) : undefined;
  if (url && /^https?:$/.test(url.protocol) && url.username + url.password === '') return url;
  throw new TypeError(`${OWNER}: jwksUrl must be an http or https URL, without a user or a password`);
}
