import { pino } from 'pino';
import { formatLogLine } from './log-format.js';

type LogMethod = {
  /** Logs a message. */
  (message: string): void;
  /** Logs an object's fields, with a message if you give one. */
  (fields: object, message?: string): void;
};

/** The part of a pino logger that Behest uses. It is the type of `ctx.log`, and of the option `log`. */
export interface Logger {
  /** Logs at the level `debug`, which is hidden by default. */
  readonly debug: LogMethod;
  /** Logs at the level `info`. */
  readonly info: LogMethod;
  /** Logs at the level `warn`. */
  readonly warn: LogMethod;
  /** Logs at the level `error`. */
  readonly error: LogMethod;
  /** Returns a logger that adds these fields to every line. */
  child(fields: Record<string, unknown>): Logger;
}

export const LOG_LEVELS = ['debug', 'info', 'warn', 'error', 'silent'] as const;
export type LogLevel = (typeof LOG_LEVELS)[number];

/** Logs to standard error: lines for people on a terminal, JSON anywhere else. */
export function createLog(level: LogLevel): Logger {
  const write = (json: string): void => {
    process.stderr.write(formatLogLine(json));
  };
  const formatters = { level: (label: string): object => ({ level: label }) };
  return pino({ level, formatters, timestamp: pino.stdTimeFunctions.isoTime }, { write });
}
