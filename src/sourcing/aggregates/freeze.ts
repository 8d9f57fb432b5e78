import { printable, shorten } from '../../protocol/text.js';

/** Frozen all the way down. `Object.isFrozen` would also say so of what a user has frozen only on top. */
const done = new WeakSet<object>();
const FEW_PARTS = 16;

function hasPlainPrototype(value: object): boolean {
  const prototype: unknown = Object.getPrototypeOf(value);
  if (prototype === Object.prototype || prototype === Array.prototype || prototype === null) return true;
  // Each realm has its own two, and under Jest `structuredClone` gives another realm's.
  return Array.isArray(value) ? Array.isArray(prototype) : Object.getPrototypeOf(prototype) === null;
}

/**
 * Freezes plain data all the way down, and says whether all of it is plain. Each part is visited once, so the cost
 * follows what is new. What holds a Map or a class instance is left open.
 */
function freeze(value: unknown): boolean {
  if (typeof value !== 'object' || value === null) return true;
  if (!hasPlainPrototype(value)) return false;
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

/** The path to the first part that `freeze` has left open. */
function pathToOpenPart(value: object): string[] {
  const open = hasPlainPrototype(value) && Object.entries(value).find(([, part]) => !freeze(part));
  return open ? [open[0], ...pathToOpenPart(open[1])] : [];
}

/** State is shared between commands and outlives those that fail, so none of them may be able to change it. */
export function frozenState<State>(state: State, owner: string): State {
  if (freeze(state)) return state;
  const path = printable(shorten(['state', ...pathToOpenPart(state as object)].join('.'), 500));
  throw new TypeError(
    `the state of ${owner} must be plain JSON data, without a Map, a Set, a Date or a class instance: see ${path}`,
  );
}
