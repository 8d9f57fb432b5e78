import { Rejection, replyError, TITLE_PREFIX } from '../protocol/rejection.js';
import { expect, expectOnly, expectText, expectWhole } from './expect.js';

/** The options of `reject`. */
export interface RejectOptions {
  /** The status of the reply, from 400 to 499. Default: 400. */
  readonly status?: number;
  /** The path of the field at fault, such as `items.0.sku`. Default: none. */
  readonly field?: string;
}

/**
 * Makes the error that a handler throws to refuse a command. The refusal is the command's outcome, and is not retried.
 * The sender gets an error with the title `CommandHandler.HandleSpecificError.<code>` and with `detail`, which defaults
 * to the code.
 *
 * @example
 * ```ts
 * if (input.quantity > 10) throw reject('out_of_stock', 'only 10 are left', { status: 409 });
 * ```
 */
export function reject(code: string, detail: string = code, options: RejectOptions = {}): Rejection {
  expectOnly('reject', options, ['status', 'field']);
  const { status = 400, field } = options;
  expectText("a rejection's code", code);
  expectWhole("a rejection's status", status, 400, 499);
  const error = { status, title: `${TITLE_PREFIX}HandleSpecificError.${code}`, detail: String(detail) };
  return new Rejection([field === undefined ? error : { ...error, field }]);
}

/**
 * Like `reject`, but the refusal looks like failed validation: 422, with one `InvalidField` error for each entry. Each
 * key is the path of a field, and its value says what is wrong.
 *
 * @example
 * ```ts
 * if (input.quantity % 2 === 1) throw rejectFields({ quantity: 'must be even' });
 * ```
 */
export function rejectFields(details: Readonly<Record<string, string>>): Rejection {
  const [first, ...rest] = Object.entries(details).map(([field, text]) =>
    replyError('InvalidField', String(text), field),
  );
  expect(first !== undefined, 'the argument of rejectFields', 'an object with at least one field', details);
  return new Rejection([first, ...rest]);
}
