import { Rejection, replyError, TITLE_PREFIX } from '../protocol/rejection.js';
import { expect, expectOnly, expectText, expectWhole } from './expect.js';

export interface RejectOptions {
  /** From 400 to 499. Default 400. */
  readonly status?: number;
  /** The path of the field at fault. */
  readonly field?: string;
}

/**
 * Makes the error that a step throws to refuse a command for good. It is not retried, and the sender reads `detail`
 * under the title `CommandHandler.HandleSpecificError.<code>`.
 */
export function reject(code: string, detail: string = code, options: RejectOptions = {}): Rejection {
  expectOnly('reject', options, ['status', 'field']);
  const { status = 400, field } = options;
  expectText("a rejection's code", code);
  expectWhole("a rejection's status", status, 400, 499);
  const error = { status, title: `${TITLE_PREFIX}HandleSpecificError.${code}`, detail: String(detail) };
  return new Rejection([field === undefined ? error : { ...error, field }]);
}

/** Like `reject`, but reads as failed validation: 422, with one `InvalidField` error for each field. */
export function rejectFields(details: Readonly<Record<string, string>>): Rejection {
  const [first, ...rest] = Object.entries(details).map(([field, text]) =>
    replyError('InvalidField', String(text), field),
  );
  expect(first !== undefined, 'the argument of rejectFields', 'an object with at least one field', details);
  return new Rejection([first, ...rest]);
}
