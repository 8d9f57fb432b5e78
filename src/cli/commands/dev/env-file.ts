import { readFileSync, statSync } from 'node:fs';
import { parse } from 'dotenv';
import { decodeText } from '../../../codec/json/text.js';
import { messageOf } from '../../../protocol/text.js';
import { whole } from '../../../settings/read.js';

export interface Variables {
  readonly variables: NodeJS.ProcessEnv;
  /** The .env that was read, if there is one. */
  readonly file?: string;
  /** They name lines by number, since a line may hold a secret. */
  readonly warnings: readonly string[];
}

function textOf(file: string): string {
  try {
    return decodeText(readFileSync(file));
  } catch (error) {
    throw new Error(
      `${file} cannot be read: ${messageOf(error)}${error instanceof SyntaxError ? '. Save it as UTF-8' : ''}`,
    );
  }
}

/** The parser passes over what it does not understand, which would leave a server in memory without a word. */
function ignoredLines(text: string, values: readonly string[]): number[] {
  const inLongValues = values.filter((value) => value.includes('\n')).flatMap((value) => value.split('\n').slice(1));
  const isUnderstood = (line: string): boolean =>
    /^\s*(#|$)/.test(line) ||
    Object.keys(parse(line)).length > 0 ||
    inLongValues.includes(line) ||
    inLongValues.includes(line.replace(/['"`]\s*(#.*)?$/, ''));
  return text.split(/\r\n?|\n/).flatMap((line, index) => (isUnderstood(line) ? [] : [index + 1]));
}

/** This process's variables, over those of the first of `candidates` that exists. */
export function readVariables(candidates: readonly string[]): Variables {
  // A Python environment is often a folder of this name.
  const file = candidates.find((path) => statSync(path, { throwIfNoEntry: false })?.isDirectory() === false);
  if (file === undefined) return { variables: process.env, warnings: [] };
  const text = textOf(file);
  const read = parse(text);
  const warnings = [
    ...ignoredLines(text, Object.values(read)).map((line) => `line ${line} of ${file} is ignored: write NAME=value`),
    ...Object.keys(read)
      .filter((name) => /\$\{\w+/.test(read[name] ?? ''))
      .map((name) => `${name} in ${file} names another variable, and is taken as it is written`),
  ];
  return { variables: { ...read, ...process.env }, file, warnings };
}

/** 0, for any free port, unless `BEHEST_PORT` names one. */
export function portIn({ BEHEST_PORT: given }: NodeJS.ProcessEnv): number {
  const kind = whole(0, 65_535);
  const port = kind.parse(given?.trim() || 0);
  if (port === undefined) throw new Error(`BEHEST_PORT must be ${kind.rule}`);
  return port;
}
