import type { Principal } from '../definition/context.js';
import { refusal } from '../protocol/rejection.js';
import { type Claims, type JwtOptions, keySourceOf } from './options.js';
import type { Verifier } from './verifier.js';

/** How far the issuer's clock may be ahead. */
const SKEW_MS = 5000;

function withSubject(claims: Claims): Principal {
  if (typeof claims.sub === 'string' && claims.sub !== '') return { ...claims, id: claims.sub } as Principal;
  throw refusal('Unauthorized', 'the token has no sub');
}

/**
 * Makes a service's `authenticate` function for bearers that are JSON Web Tokens. A command whose token is missing,
 * invalid or expired is refused with 401. While `jwksUrl` is out of reach, known keys still work, and commands that
 * need another key wait.
 *
 * @example
 * ```ts
 * const authenticate = jwtAuthenticator({
 *   jwksUrl: 'https://login.example/.well-known/jwks.json',
 *   issuer: 'https://login.example/',
 *   audience: 'orders',
 *   algorithms: ['RS256'],
 *   type: 'at+jwt',
 * });
 * ```
 */
export function jwtAuthenticator(options: JwtOptions): (bearer: string) => Promise<Principal | undefined | null> {
  const source = keySourceOf(options);
  const { toleranceMs = 0, principal = withSubject } = options;
  let verifier: Promise<Verifier> | undefined;
  return async (bearer) => {
    if (bearer === '') throw refusal('Unauthorized', 'the command has no bearer');
    verifier ??= import('./verifier.js').then(({ Verifier }) => new Verifier(source, options));
    const claims = await (await verifier).claimsOf(bearer.replace(/^bearer +/i, ''));
    const now = Date.now();
    if (claims.exp !== undefined && now >= claims.exp * 1000 + toleranceMs)
      throw refusal('Unauthorized', 'the token has expired');
    if (claims.nbf !== undefined && now < claims.nbf * 1000 - SKEW_MS)
      throw refusal('Unauthorized', 'the token is not valid yet');
    // Commands with one token must not see each other's changes to their principal.
    return principal(structuredClone(claims));
  };
}
