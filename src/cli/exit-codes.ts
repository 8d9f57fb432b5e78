/** Scripts branch on these. */
export const EXIT = {
  done: 0,
  /** Wrong usage, input or settings, a server out of reach, or a command that was not sent. */
  error: 1,
  /** The answer is no: a refused command, or a value that is taken, free or another owner's. */
  refused: 2,
  /** No answer came in time, so the command may still run. */
  timeout: 3,
} as const;
