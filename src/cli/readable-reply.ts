import { stringifyJson } from '../codec/json.js';
import type { Reply } from '../definition/dispatch.js';
import { type ReplyError, TITLE_PREFIX } from '../protocol/rejection.js';

function readableError({ title, field, detail }: ReplyError): string {
  const name = title.startsWith(TITLE_PREFIX) ? title.slice(TITLE_PREFIX.length) : title;
  return `  ${[name, field, detail].filter(Boolean).join(': ')}`;
}

/** A reply as lines for people. They are not yet escaped. */
export function readableReply(reply: Reply): string[] {
  const word = reply.ok ? 'done' : reply.status >= 500 ? 'failed' : 'refused';
  const heading = `${reply.status} ${word}  id ${reply.envelope.causation_id}`;
  if (!reply.ok) return [heading, ...reply.errors.map(readableError)];
  return reply.result === null ? [heading] : [heading, `  ${stringifyJson(reply.result)}`];
}
