import type { IncomingRecord } from '../../broker/port.js';
import { isAvro } from '../../codec/avro/frame.js';
import type { DecodedRecord } from '../../codec/decoded-record.js';
import { readRecord } from '../../codec/read-record.js';
import type { Awaitable } from '../../definition/validation.js';
import type { Job } from '../job.js';
import { whyNotReplyTo } from '../reply-topics.js';
import type { EventIn } from '../states.js';
import { refusedWith } from '../verdict.js';
import { isForeign } from './route.js';

/** `reading` is undefined for a tombstone. */
function take(job: Job, reading: DecodedRecord | undefined): EventIn<'decoding'> {
  const { env } = job;
  if (!reading || (env.service.spec.foreign === 'skip' && isForeign(env, reading.command))) {
    env.observer.counts.skipped++;
    return 'skipped';
  }
  const { command, form } = reading;
  job.replyForm = form;
  job.observation = env.observer.begin(command, job.record);
  job.asyncContext = job.observation?.asyncContext ?? job.asyncContext;
  // Its dead letter, if it needed one, was written before its reply was parked.
  const parkedVerdict = job.returned?.command.verdict && { ...job.returned.command.verdict, deadLettered: true };
  if (parkedVerdict) job.verdict = parkedVerdict;
  if (!('errors' in command)) {
    job.command = job.replyAddress = command;
    return parkedVerdict ? 'answered' : 'decoded';
  }
  const { sender } = command;
  job.replyAddress = sender?.reply_to && whyNotReplyTo(env, sender.reply_to) ? { ...sender, reply_to: null } : sender;
  job.verdict ??= refusedWith(command.errors);
  return 'refused';
}

export function decode(job: Job): Awaitable<EventIn<'decoding'>> {
  const { avro, settings, service } = job.env;
  const record = job.record as IncomingRecord;
  const reading = isAvro(record) ? avro.read(record, job) : readRecord(record, settings, service.handlers);
  return reading instanceof Promise ? reading.then((read) => take(job, read)) : take(job, reading);
}
