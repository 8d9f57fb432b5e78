import { MAX_ID_BYTES, readId } from '../protocol/command-id.js';
import { isObject, type JsonObject } from '../protocol/json-value.js';
import { CANCEL_REQUEST } from '../protocol/own-names.js';
import { type Command, checkInput } from './command.js';
import { idOption } from './compose.js';
import { expect } from './expect.js';
import type { Schema } from './schema-types.js';

/** The result of `client.cancel`. */
export interface CancelResult {
  /**
   * True if the command's handler never started and never will. False if the command has started, has another outcome,
   * or belongs to another principal.
   */
  readonly cancelled: boolean;
}

/** A Standard Schema for an object with one field, since Behest itself depends on no validator. */
function schemaOf(name: string, type: string, rule: string, read: (value: unknown) => unknown): Schema {
  const json = (): JsonObject => ({ type: 'object', properties: { [name]: { type } }, required: [name] });
  const validate: Schema['~standard']['validate'] = (given) => {
    const value = isObject(given) ? read(given[name]) : undefined;
    return value === undefined
      ? { issues: [{ message: `must be ${rule}`, path: [name] }] }
      : { value: { [name]: value } };
  };
  const standard = { version: 1, vendor: 'behest', validate, jsonSchema: { input: json, output: json } } as const;
  return { '~standard': standard };
}

const spec = {
  input: schemaOf('id', 'string', `the id of a command: text of 1 to ${MAX_ID_BYTES} bytes`, readId),
  result: schemaOf('cancelled', 'boolean', 'true or false', (value) =>
    typeof value === 'boolean' ? value : undefined,
  ),
};

/** The request that every service answers. */
export const CancelCommand: Command = {
  name: CANCEL_REQUEST,
  spec,
  validate: async (input) => checkInput({ spec }, input),
};

/** The input of `CancelCommand`, for `client.cancel` and `ctx.cancel`. */
export function cancelInput(id: string): { readonly id: string } {
  const name = 'the id to cancel';
  const read = idOption(name, id);
  expect(read !== undefined, name, `text of 1 to ${MAX_ID_BYTES} bytes`, id);
  return { id: read };
}
