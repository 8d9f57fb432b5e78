import { embeddedText } from '../../embedded/text.js';

const read = (name: string): string => embeddedText(`event-store/postgres/sql/${name}.sql`);
const onCheckpoint = (name: string): string => read('target') + read(name);

/** In each, `$1` is the namespace. */
export const STATEMENTS = {
  commit: read('commit'),
  recorded: read('recorded'),
  fence: read('fence'),
  readStream: read('read-stream'),
  readAll: read('read-all'),
  head: read('head'),
  snapshot: read('snapshot'),
  saveSnapshot: read('save-snapshot'),
  deleteSnapshot: read('delete-snapshot'),
  outbox: read('outbox'),
  clearOutbox: read('clear-outbox'),
  register: read('register'),
  registered: read('registered'),
  lease: read('lease'),
  checkpoints: read('checkpoints'),
  changedCheckpoints: read('changed-checkpoints'),
  retry: read('retry'),
  setPaused: read('set-paused'),
  remove: read('remove'),
  advance: read('advance'),
  reset: onCheckpoint('reset'),
  stop: onCheckpoint('stop'),
  instances: read('instances'),
  nextTimers: read('next-timers'),
  dueInstances: read('due-instances'),
  timersHandled: read('timers-handled'),
};

export const EXPIRE: string = read('expire');

export type Statement = keyof typeof STATEMENTS;

/** Runs statements for one namespace, on the pool or in a transaction. */
export interface Runner {
  /** Where changes are announced. */
  readonly channel: string;
  run<Row>(statement: Statement, ...values: unknown[]): Promise<{ rows: Row[]; rowCount: number | null }>;
}

/** Printable ASCII, but for the quote and the backslash. */
const ORDINARY = /^[ !#-[\]-~]*$/;

/** PostgreSQL's text cannot hold U+0000 or half a surrogate pair. Ordinary names are unchanged. */
export function toStored(text: string): string {
  return ORDINARY.test(text) ? text : JSON.stringify(text).slice(1, -1);
}

export function fromStored(stored: string): string {
  return stored.includes('\\') ? (JSON.parse(`"${stored}"`) as string) : stored;
}
