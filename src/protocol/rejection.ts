/** One reason why a command or a query was refused or failed. */
export interface ReplyError {
  /** An HTTP-like status, such as 422. */
  readonly status: number;
  /**
   * The kind of error, such as `CommandHandler.AlreadyTaken`. Titles do not change, so branch on this and not on
   * `detail`.
   */
  readonly title: string;
  /** What was wrong, in words for people. */
  readonly detail: string;
  /** The path of the field at fault, such as `items.0.sku`, if the error is about one field. */
  readonly field?: string;
}

const STATUSES = {
  InvalidCommand: 400,
  InvalidTimestamp: 400,
  InvalidReactor: 400,
  Unauthorized: 401,
  Forbidden: 403,
  UnknownRequest: 404,
  Timeout: 408,
  IdConflict: 409,
  Cancelled: 410,
  TooLarge: 413,
  InvalidField: 422,
  AlreadyTaken: 422,
  Failed: 500,
  GaveUp: 503,
  HandlerTimeout: 504,
} as const;

export type Title = keyof typeof STATUSES;

export const TITLE_PREFIX = 'CommandHandler.';

const DEAD_LETTERED = new Set<string>(
  (
    [
      'InvalidCommand',
      'InvalidTimestamp',
      'InvalidReactor',
      'UnknownRequest',
      'TooLarge',
      'Failed',
      'GaveUp',
      'HandlerTimeout',
    ] satisfies Title[]
  ).map((title) => TITLE_PREFIX + title),
);

export type ReplyErrors = readonly [ReplyError, ...ReplyError[]];

export function replyError(title: Title, detail: string, field?: string): ReplyError {
  const error = { status: STATUSES[title], title: TITLE_PREFIX + title, detail };
  return field === undefined ? error : { ...error, field };
}

/** Whether an operator should see this error even when its sender is told. */
export function needsDeadLetter(error: ReplyError): boolean {
  return DEAD_LETTERED.has(error.title);
}

const BRAND = Symbol.for('behest.rejection');

/**
 * The error that refuses a command, and that is never retried. `reject` and `rejectFields` make one. Middleware can
 * catch it from `next`, and recognise it with `instanceof`.
 */
export class Rejection extends Error {
  /** Always `Rejection`. */
  override readonly name = 'Rejection';
  /** The errors that the sender gets. There is at least one. */
  readonly errors: ReplyErrors;

  /** @internal */
  constructor(errors: ReplyErrors) {
    super(errors[0].detail);
    this.errors = errors;
  }

  /** @internal */
  get [BRAND](): true {
    return true;
  }

  /** @internal A service may import another copy of the package than the one that runs it. */
  static override [Symbol.hasInstance](value: unknown): boolean {
    try {
      return typeof value === 'object' && value !== null && (value as Rejection)[BRAND] === true;
    } catch {
      // Users' code can throw a Proxy that throws in its turn.
      return false;
    }
  }
}

export function refusal(title: Title, detail: string, field?: string): Rejection {
  return new Rejection([replyError(title, detail, field)]);
}
