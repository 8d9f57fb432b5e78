import { pino } from 'pino';
import { formatLogLine } from './log-format.js';

type LogMethod = {
  (message: string): void;
  (fields: object, message?: string): void;
};

/** The part of a pino logger that Behest uses. */
export interface Logger {
  readonly debug: LogMethod;
  readonly info: LogMethod;
  readonly warn: LogMethod;
  readonly error: LogMethod;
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
