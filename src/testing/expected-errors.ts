import { type ReplyError, TITLE_PREFIX } from '../protocol/rejection.js';

/**
 * A code, or the parts of an error that must match. A code is what `reject` was given, such as `account_closed`, or
 * the end of one of Behest's own titles, such as `InvalidField` or `AlreadyTaken`.
 */
export type ExpectedError =
  | string
  | Partial<
      Omit<ReplyError, 'title'> & {
        /**
         * What `reject` was given, such as `account_closed`, or the end of one of Behest's titles, such as
         * `AlreadyTaken`.
         */
        readonly code: string;
      }
    >;

function codeOf({ title }: ReplyError): string {
  return title.replace(`${TITLE_PREFIX}HandleSpecificError.`, '').replace(TITLE_PREFIX, '');
}

/** @internal */
export function describeError(error: ReplyError): string {
  return [`${error.status} ${codeOf(error)}`, error.field, error.detail].filter(Boolean).join(': ');
}

/** @internal Both lists in one shape. What an expectation leaves out is filled in from the error in its place. */
export function sideBySide(errors: readonly ReplyError[], expected: readonly ExpectedError[]): [object[], object[]] {
  const found = errors.map(({ title, ...parts }) => ({ code: codeOf({ title, ...parts }), ...parts }));
  const wanted = expected.map((one, index) => ({
    ...found[index],
    ...(typeof one === 'string' ? { code: one } : one),
  }));
  return [found, wanted];
}
