// Everything that `behest dev` prints of its own, as lines for people or as JSON.
import { relative } from 'node:path';
import { stringifyJson } from '../../../codec/json/json.js';
import type { ReplyError } from '../../../protocol/rejection.js';
import { shorten } from '../../../protocol/text.js';
import { namespaceOf } from '../../../protocol/topics.js';
import { printLines } from '../../output/print.js';
import { readableError, wordFor } from '../../output/readable-reply.js';
import type { Started } from './messages.js';

interface Ready extends Pick<Started, 'identity' | 'requests' | 'real' | 'inMemory' | 'needSql'> {
  readonly event: 'ready';
  readonly url: string;
  /** The console's address, with its token. */
  readonly console: string;
  readonly envFile: string | undefined;
}

/** It has neither the command's data nor its result, which may be sensitive. */
interface Answered {
  readonly event: 'command';
  readonly request: string;
  readonly id: string | undefined;
  readonly status: number;
  readonly ms: number;
  readonly attempts: number;
  readonly duplicate: boolean;
  readonly errors: readonly ReplyError[];
}

export type DevEvent =
  | Ready
  | Answered
  | { readonly event: 'changed'; readonly file: string }
  | { readonly event: 'failed' | 'crashed'; readonly failure: string }
  | { readonly event: 'warning'; readonly message: string };

const HOW_TO_GET_SQL = [
  'Start one with: docker compose up -d postgres (in a project from behest init)',
  '            or: docker run -d -p 127.0.0.1:5432:5432 -e POSTGRES_PASSWORD=postgres postgres:17',
  'Then put this, or the address of any other, in .env:',
  '  DATABASE_URL=postgres://postgres:postgres@localhost:5432/postgres',
];

const shown = (file: string): string => relative('.', file) || '.';
const oneLine = (text: string): string => text.trim().replace(/\s*\n\s*/g, ' ');

/** What was last said of a start. The next says it only if it differs. */
let lastReady = '';

function readyLines(ready: Ready): string[] {
  const { identity, url, requests, real, inMemory, needSql, envFile } = ready;
  const isSame = lastReady === JSON.stringify(ready);
  lastReady = JSON.stringify(ready);
  if (isSame && needSql.length === 0) {
    return [`${namespaceOf(identity)} is ready${inMemory.length > 0 ? ', with its memory empty' : ''}`];
  }
  const servers = [
    ...(real.length > 0 ? [`Real servers: ${real.join(', ')}.`] : []),
    ...(inMemory.length > 0 ? [`In memory until the next restart: ${inMemory.join(', ')}.`] : []),
    ...(envFile ? [`Variables from ${shown(envFile)}.`] : []),
  ];
  const sql = [`These need PostgreSQL, and do not work without it: ${needSql.join(', ')}.`, ...HOW_TO_GET_SQL];
  return [
    `${namespaceOf(identity)} is ready at ${url}`,
    servers.join(' '),
    ...(needSql.length > 0 ? sql : []),
    ...(requests.length > 0 ? [`Commands for behest send: ${shorten(requests.join(', '), 300)}`] : []),
    `Console: ${ready.console}`,
  ];
}

function answeredLine({ request, id, status, ms, attempts, duplicate, errors }: Answered): string {
  return [
    `${status} ${wordFor(status)}`,
    request,
    id !== undefined && `id ${id}`,
    `${ms} ms`,
    duplicate ? 'duplicate' : attempts > 1 && `${attempts} attempts`,
    shorten(errors.map(readableError).join('; '), 300),
  ]
    .filter(Boolean)
    .join('  ');
}

function linesOf(event: DevEvent): string[] {
  switch (event.event) {
    case 'ready':
      return readyLines(event);
    case 'command':
      return [answeredLine(event)];
    case 'changed':
      return [`${shown(event.file)} changed: restarting`];
    case 'crashed':
      return [`${event.failure}: restarting`];
    case 'failed':
      return [oneLine(event.failure), 'Waiting for a change, or for a command, to try again.'];
    case 'warning':
      return [`warning: ${event.message}`];
  }
}

/** The time of day on the developer's clock. */
export const clockTime = (time: Date): string => time.toTimeString().slice(0, 8);

export function report(event: DevEvent, json: boolean): void {
  const time = new Date();
  const margin = (index: number): string => (index === 0 ? clockTime(time) : '').padEnd(9);
  void printLines(
    json ? [stringifyJson({ time: time.toISOString(), ...event })] : linesOf(event).map((line, n) => margin(n) + line),
  );
}
