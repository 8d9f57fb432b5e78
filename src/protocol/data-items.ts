import { isObject, type JsonObject } from './json-value.js';

function isItem(value: unknown): value is JsonObject {
  return isObject(value) && Object.hasOwn(value, 'value') && typeof value.type === 'string';
}

function mapValues(object: JsonObject, change: (value: unknown) => unknown): JsonObject {
  return Object.fromEntries(Object.entries(object).map(([key, value]) => [key, change(value)]));
}

function unwrapItem(item: unknown): unknown {
  if (!isItem(item)) return item;
  return item.type === 'json' ? unwrapDataItems(item.value) : item.value;
}

/** Turns F-Command's `{ name: { value, type } }` into `{ name: value }`. What is not an item stays as it is. */
export function unwrapDataItems(data: unknown): unknown {
  if (Array.isArray(data)) return data.map((entry) => (isItem(entry) ? unwrapItem(entry) : unwrapDataItems(entry)));
  return isObject(data) ? mapValues(data, unwrapItem) : data;
}

function wrapItem(value: unknown): JsonObject | undefined {
  if (value === undefined) return undefined;
  if (typeof value === 'string') return { value, type: 'string' };
  if (typeof value === 'boolean') return { value, type: 'bool' };
  if (typeof value === 'bigint' || Number.isInteger(value)) return { value, type: 'int' };
  if (typeof value === 'number') return { value, type: 'float' };
  return { value: wrapDataItems(value), type: 'json' };
}

/** What JSON.stringify would write for `value`: text for a date, and nothing for a function. */
function asJson(value: unknown): unknown {
  if (typeof value === 'function' || typeof value === 'symbol') return undefined;
  return isObject(value) && typeof value.toJSON === 'function' ? value.toJSON() : value;
}

/** The reverse of `unwrapDataItems`. */
export function wrapDataItems(given: unknown): unknown {
  const data = asJson(given);
  if (Array.isArray(data)) return data.map(wrapDataItems);
  return isObject(data) ? mapValues(data, (value) => wrapItem(asJson(value))) : data;
}

export function hasDataItems(data: unknown): boolean {
  return isObject(data) && Object.values(data).some(isItem);
}
