// zod and valibot nest only their own schemas. Behest depends on neither, so the caller hands the library over.
import { expect } from './expect.js';

/** The zod or valibot module, usually imported as `z` or `v`. */
export interface SchemaLibrary {
  /** The library's schema for text. */
  string(): unknown;
}

/** The library's own schema for text, with `Output` put wherever zod 4, zod 3 and valibot look for what it gives. */
export type FieldOf<Library, Output> = (Library extends { string: { (): infer Text; (...other: never): unknown } }
  ? Text
  : never) & {
  readonly _zod: { readonly output: Output };
  readonly _output: Output;
  readonly '~types'?: { readonly output: Output } | undefined;
  readonly '~standard': { readonly types?: { readonly output: Output } | undefined };
};

interface Rule {
  /** Undefined if an id never travels without its prefix. */
  readonly addPrefix: ((text: string) => string) | undefined;
  readonly is: (value: unknown) => boolean;
  readonly message: string;
}

type Maker = (...given: unknown[]) => Made;
type Made = Readonly<Record<'check' | 'transform' | 'refine', Maker>>;
type Library = Readonly<Record<'string' | 'pipe' | 'check' | 'transform' | 'refine' | 'overwrite', Maker>>;

export function fieldOf(given: SchemaLibrary, { addPrefix, is, message }: Rule): unknown {
  const library = given as Library;
  const text = typeof library?.string === 'function' ? library.string() : undefined;
  const vendor = (text as { '~standard'?: { vendor?: string } } | undefined)?.['~standard']?.vendor;
  const known = text !== undefined && (vendor === 'zod' || vendor === 'valibot');
  expect(known, 'the argument of field', 'zod or valibot itself, as in OrderId.field(z)', given);
  if (vendor === 'valibot')
    return library.pipe(text, ...(addPrefix ? [library.transform(addPrefix)] : []), library.check(is, message));
  const isZod3 = !('_zod' in text);
  if (isZod3) return (addPrefix ? text.transform(addPrefix) : text).refine(is, message);
  return text.check(...(addPrefix ? [library.overwrite(addPrefix)] : []), library.refine(is, message));
}
