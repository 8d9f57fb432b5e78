// Hides a command's sensitive fields, and their values wherever else they are quoted. The data is what a sender wrote,
// and the commands that get shown are mostly the faulty ones, so nothing here expects it to fit its schema.
import { hasDataItems, unwrapDataItems } from './data-items.js';
import { REDACTED } from './issues.js';
import { SecretTexts, withoutSeparators } from './secret-texts.js';

/** The part of a command's definition that says what is sensitive. */
export interface Sensitivity {
  readonly sensitive?: readonly string[];
  readonly dataItems?: boolean;
  normalize?(data: unknown): unknown;
}

/** `card_number`, `cardNumber` and `Card-Number` are one name. */
const plain = (name: string): string => name.toLowerCase().replace(/[_-]/g, '');

/** What is left of `path` inside the field `name`: empty if it ends there, and undefined if it goes elsewhere. */
export function pathInside(path: string, name: string): string | undefined {
  const step = [name, '*'].find((first) => path === first || path.startsWith(`${first}.`));
  return step === undefined ? undefined : path.slice(step.length + 1);
}

const isContainer = (value: unknown): value is object =>
  typeof value === 'object' && value !== null && !(value instanceof Date) && !ArrayBuffer.isView(value);

function mapEntries(value: object, change: (item: unknown, name: string) => unknown): object {
  return Array.isArray(value)
    ? value.map((item) => change(item, ''))
    : Object.fromEntries(Object.entries(value).map(([name, item]) => [name, change(item, name)]));
}

/**
 * Replaces what is at `path`. An object without that field may be a wrapper, so the search goes on inside it, `astray`.
 * A single value where the path expects an object may be the secret itself.
 */
function replaceAt(value: unknown, path: string, hide: (found: unknown) => unknown, astray: boolean): unknown {
  if (value === undefined || value === null) return value;
  if (path === '') return hide(value);
  if (!isContainer(value)) {
    const holdsJson = typeof value === 'string' && plain(value).includes(`"${path.split('.').at(-1)}"`);
    return astray && !holdsJson ? value : hide(value);
  }
  if (Array.isArray(value)) return value.map((item) => replaceAt(item, path, hide, astray));
  const isHere = Object.keys(value).some((name) => pathInside(path, plain(name)) !== undefined);
  return mapEntries(value, (item, name) => {
    if (!isHere) return replaceAt(item, path, hide, true);
    const rest = pathInside(path, plain(name));
    return rest === undefined ? item : replaceAt(item, rest, hide, false);
  });
}

/** Each single value in `value`, as text. */
function textsIn(value: unknown): string[] {
  const texts: string[] = [];
  const open = new Set([value]);
  for (const found of open) {
    if (found instanceof Date) texts.push(String(found), found.toJSON()?.slice(0, 10) ?? '', found.toJSON() ?? '');
    else if (found instanceof Uint8Array)
      texts.push(...(['utf8', 'hex', 'base64'] as const).map((as) => Buffer.from(found).toString(as)));
    else if (found instanceof Set || found instanceof Map) for (const item of found.values()) open.add(item);
    else if (isContainer(found)) for (const item of Object.values(found)) open.add(item);
    else if (['string', 'number', 'bigint'].includes(typeof found)) texts.push(String(found));
  }
  return texts;
}

/** One command's mask. It does no work until something is to be shown, and never changes what it is given. */
export class Mask {
  readonly #spec: Sensitivity;
  readonly #data: unknown;
  readonly #secrets = new SecretTexts();
  readonly #values = new Set<string>();
  readonly #unread: (() => unknown)[];

  constructor(spec: Sensitivity, data: unknown) {
    this.#spec = spec;
    this.#data = data;
    this.#unread = this.isEmpty ? [] : [() => this.#sent(), () => this.#normalized()];
  }

  /** True if the command has no sensitive fields. */
  get isEmpty(): boolean {
    return !this.#spec.sensitive?.length;
  }

  /** Adds the validated input, whose values a schema may have changed. */
  include(input: unknown): void {
    this.#unread.push(() => input);
  }

  /** The command's data, as it may be shown. */
  data(): unknown {
    if (this.isEmpty) return this.#data;
    const shown = this.value(this.#replace(this.#data, () => REDACTED, false));
    if (!this.#spec.normalize) return shown;
    // The paths name what `normalize` gives. A value that it changes or drops may be a secret under another name.
    const harmless = new Set(textsIn(this.#replace(this.#normalized(), () => null, false)));
    const keepHarmless = (value: unknown): unknown => {
      if (isContainer(value)) return mapEntries(value, keepHarmless);
      return textsIn(value).every((text) => harmless.has(text)) ? value : REDACTED;
    };
    return keepHarmless(shown);
  }

  /** A message or a stack, without the sensitive values. */
  text(text: string): string {
    this.#read();
    return this.#values.has(text) ? REDACTED : this.#secrets.removeFrom(text);
  }

  /** Any other JSON, without the sensitive values, and without fields of the same names. */
  value(given: unknown): unknown {
    if (this.isEmpty) return given;
    this.#read();
    const clean = (value: unknown): unknown => {
      if (isContainer(value)) return mapEntries(value, clean);
      if (!['string', 'number', 'bigint'].includes(typeof value)) return value;
      const text = String(value);
      const cleaned = this.#secrets.removeFrom(text);
      if (cleaned !== text) return cleaned;
      return this.#secrets.removeFrom(withoutSeparators(text)) === REDACTED ? REDACTED : value;
    };
    return clean(this.#replace(given, () => REDACTED, true));
  }

  #replace(data: unknown, hide: (found: unknown) => unknown, astray: boolean): unknown {
    return (this.#spec.sensitive ?? []).reduce((rest, path) => replaceAt(rest, plain(path), hide, astray), data);
  }

  #sent(): unknown {
    return this.#spec.dataItems || hasDataItems(this.#data) ? unwrapDataItems(this.#data) : this.#data;
  }

  #normalized(): unknown {
    try {
      return this.#spec.normalize?.(structuredClone(this.#spec.dataItems ? this.#sent() : this.#data));
    } catch {
      // Nothing then says which values are harmless.
      for (const text of textsIn(this.#data)) this.#secrets.add(text);
      return undefined;
    }
  }

  #read(): void {
    const note = (found: unknown): unknown => {
      for (const text of textsIn(found)) {
        if (text !== '') this.#values.add(text);
        this.#secrets.add(text);
      }
      return found;
    };
    for (const source of this.#unread.splice(0)) {
      try {
        this.#replace(source(), note, false);
      } catch {
        // A handler's input may have become circular, or have a getter that throws. What was sent has been read.
      }
    }
  }
}
