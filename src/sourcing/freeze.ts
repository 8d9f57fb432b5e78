/** Frozen all the way down. `Object.isFrozen` would also say so of what a user has frozen only on top. */
const done = new WeakSet<object>();
const FEW_PARTS = 16;

/**
 * Freezes plain data all the way down, and says whether all of it is plain. Each part is visited once, so the cost
 * follows what is new. What holds a Map or a class instance is left open.
 */
export function freeze(value: unknown): boolean {
  if (typeof value !== 'object' || value === null) return true;
  const prototype: unknown = Object.getPrototypeOf(value);
  if (prototype !== Object.prototype && prototype !== Array.prototype && prototype !== null) return false;
  if (done.has(value)) return true;
  const parts = Object.values(value);
  let plain = true;
  for (const part of parts) plain = freeze(part) && plain;
  if (!plain) return false;
  Object.freeze(value);
  // Remembering it costs more than another look at a few plain fields.
  if (parts.length > FEW_PARTS || parts.some((part) => typeof part === 'object')) done.add(value);
  return true;
}

/** State is shared between commands and outlives those that fail, so none of them may be able to change it. */
export function frozenState<State>(state: State, owner: string): State {
  if (freeze(state)) return state;
  throw new TypeError(
    `the state of ${owner} must be plain JSON data, without a Map, a Set, a Date or a class instance`,
  );
}
