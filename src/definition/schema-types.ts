import type { StandardSchemaV1 } from '@standard-schema/spec';

export type Schema = StandardSchemaV1;
export type In<S> = S extends Schema ? StandardSchemaV1.InferInput<S> : unknown;
export type Out<S> = S extends Schema ? StandardSchemaV1.InferOutput<S> : unknown;

/** A value after a trip through JSON: a Date arrives as text. */
export type AsJson<T> = T extends string | number | boolean | bigint | null
  ? T
  : T extends { toJSON(): infer Json }
    ? Json
    : T extends object
      ? { [Key in keyof T]: AsJson<T[Key]> }
      : T;
