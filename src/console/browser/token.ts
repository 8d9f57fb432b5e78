import { kept, Store } from './store.js';

/** Kept for this origin and path, so that a shared link opens in a new tab without carrying the token itself. */
export const token = kept(`behest.token ${location.pathname}`);

/** The token that the server last refused. */
export const refusedToken = new Store<string | undefined>(undefined);

/** From the printed address, or from the token alone. */
export const tokenIn = (text: string): string | undefined => /(?:^|#token=)([\w-]+)$/.exec(text.trim())?.[1];

/** Moves the token out of the address, so that whoever copies that does not pass it on. */
export function takeTokenFromAddress(): void {
  if (!location.hash.startsWith('#token=')) return;
  token.set(tokenIn(location.hash));
  history.replaceState(null, '', '#/');
}
