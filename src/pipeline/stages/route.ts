import { formatAddress, isAddressedTo } from '../../protocol/address.js';
import type { Envelope } from '../../protocol/envelope.js';
import { quote } from '../../protocol/text.js';
import { noteSensitive } from '../../telemetry/cause.js';
import { UNDELIVERABLE_REPLY } from '../dead-letters.js';
import type { Environment } from '../environment.js';
import type { Job } from '../job.js';
import { whyNotReplyTo } from '../reply-topics.js';
import type { EventIn } from '../states.js';
import { refused } from '../verdict.js';

export function isForeign({ service }: Environment, { reactor }: Pick<Envelope, 'reactor'>): boolean {
  return reactor !== null && !isAddressedTo(reactor, service.identity);
}

export function route(job: Job): EventIn<'routing'> {
  const { env, command } = job;
  const replyTo = job.record && command.reply_to;
  const unanswerable = replyTo && whyNotReplyTo(env, replyTo);
  const handler = env.service.handlers.get(command.request);
  if (unanswerable) {
    const verdict = refused('InvalidCommand', `${unanswerable}, so the command was not run`);
    job.verdict = replyTo.type === 'http' ? verdict : { ...verdict, reason: UNDELIVERABLE_REPLY };
    job.replyAddress = { id: command.id, correlation_id: command.correlation_id, requestor: null, reply_to: null };
  } else if (isForeign(env, command)) {
    job.verdict = refused('InvalidReactor', `the command is not addressed to ${formatAddress(env.service.identity)}`);
  } else if (!handler) {
    job.verdict = refused('UnknownRequest', `no handler has the name ${quote(command.request)}`);
  } else {
    job.handler = handler;
    noteSensitive(command, handler.command.spec);
    return 'routed';
  }
  return 'refused';
}
