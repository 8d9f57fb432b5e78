import { useEffect, useState } from 'preact/hooks';

/** A value that lives outside any page, and redraws whoever uses it. */
export class Store<Value> {
  #value: Value;
  readonly #listeners = new Set<(value: Value) => void>();

  constructor(value: Value) {
    this.#value = value;
  }

  get value(): Value {
    return this.#value;
  }

  set(value: Value): void {
    this.#value = value;
    for (const listener of this.#listeners) listener(value);
  }

  /** Gives the function that ends the listening. */
  listen(listener: (value: Value) => void): () => void {
    this.#listeners.add(listener);
    return () => this.#listeners.delete(listener);
  }
}

export function useStore<Value>(store: Store<Value>): Value {
  const [, redraw] = useState(store.value);
  useEffect(() => {
    redraw(store.value);
    return store.listen(redraw);
  }, [store]);
  return store.value;
}

/** Undefined is kept as nothing. Where the browser forbids storage, the value lasts as long as the page. */
export function kept(key: string): Store<string | undefined> {
  const store = new Store<string | undefined>(undefined);
  const attempt = (work: () => void): void => {
    try {
      work();
    } catch {
      // See above.
    }
  };
  attempt(() => store.set(localStorage.getItem(key) ?? undefined));
  store.listen((value) => attempt(() => (value ? localStorage.setItem(key, value) : localStorage.removeItem(key))));
  addEventListener('storage', (event) => event.key === key && store.set(event.newValue ?? undefined));
  return store;
}
