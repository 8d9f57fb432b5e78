// All that a view shows is named after the `#` of its address. So any view can be shared, the console works under any
// path, and the ids that people look for reach no proxy's log.
import { Store } from './store.js';
import { takeTokenFromAddress } from './token.js';

export type Params = Readonly<Record<string, string | undefined>>;

export interface Address {
  readonly page: string;
  readonly params: Params;
}

function current(): Address {
  takeTokenFromAddress();
  const [, page = '', query] = /^#\/?([^?]*)\??(.*)$/s.exec(location.hash) ?? [];
  return { page, params: Object.fromEntries([...new URLSearchParams(query)].filter(([, value]) => value)) };
}

export const address = new Store(current());
addEventListener('hashchange', () => address.set(current()));

export function linkTo(page: string, params: Params = {}): string {
  const query = String(new URLSearchParams(Object.entries(params).filter((one): one is [string, string] => !!one[1])));
  return `#/${page}${query && `?${query}`}`;
}

/** Changes a filter of this view. It adds no step to the history, so Back still leaves the view. */
export function refine(params: Params): void {
  history.replaceState(null, '', linkTo(address.value.page, { ...address.value.params, ...params }));
  address.set(current());
}
