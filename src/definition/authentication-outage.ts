const BRAND = Symbol.for('behest.authenticationOutage');

/**
 * Throw this from `authenticate` when it cannot judge a bearer at the moment, for example because an identity server is
 * down. The command is not refused: it waits and is authenticated again. An HTTP request gets 503 instead of waiting.
 * The error's message is logged.
 */
export class AuthenticationOutage extends Error {
  /** Always `AuthenticationOutage`. */
  override readonly name = 'AuthenticationOutage';

  /** @internal */
  get [BRAND](): true {
    return true;
  }

  /** @internal A service may import another copy of the package than the one that runs it. */
  static override [Symbol.hasInstance](value: unknown): boolean {
    return typeof value === 'object' && value !== null && BRAND in value;
  }
}
