import { readableLine } from './readable-line.js';

type LogFormat = (json: string) => string;

let format: LogFormat = (json) => (process.stderr.isTTY ? readableLine(json, process.stderr.hasColors()) : json);

/** Sets how every log of this process is written. Only the command line, which owns its process, may call it. */
export function formatLogsWith(chosen: LogFormat): void {
  format = chosen;
}

/** Unless the command line chose otherwise: a line for people on a terminal, and JSON anywhere else. */
export function formatLogLine(json: string): string {
  return format(json);
}
