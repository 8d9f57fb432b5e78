// A command that runs in place is on no topic, and leaves no dead letter, since its sender is there to hear how it
// ends. A developer still expects to find it in the console, so here it gets both, on the topics in memory.
import type { Broker, IncomingRecord } from '../../../../broker/port.js';
import { deadLetterForms } from '../../../../codec/dead-letter.js';
import { stringifyJson } from '../../../../codec/json/json.js';
import { deadLetterCause, hasCause } from '../../../../pipeline/dead-letters.js';
import { errorsOf, succeeded } from '../../../../protocol/outcome.js';
import { needsDeadLetter } from '../../../../protocol/rejection.js';
import { messageOf } from '../../../../protocol/text.js';
import { formatTimestamp } from '../../../../protocol/timestamp.js';
import { topicOf } from '../../../../protocol/topics.js';
import type { WorkerSettings } from '../../../../settings/worker.js';
import { type InPlaceRun, inPlaceRuns } from '../../../../worker/in-process.js';

/** Gives the function that ends it. */
export async function keepInPlaceCommands(broker: Broker, settings: WorkerSettings): Promise<() => void> {
  const topic = topicOf(settings.namespace, 'in-place');
  await broker.ensureTopic(topic, 1);
  let count = 0;

  const keep = async ({ command, key, ending }: InPlaceRun): Promise<void> => {
    const { authentication_bearer, timestamp } = command;
    const value = stringifyJson({ ...command, authentication_bearer, timestamp: formatTimestamp(timestamp) });
    const kept = { key: key === null ? null : Buffer.from(key), value: Buffer.from(value), headers: [] };
    // Like a follow-up that never left, it has no partition. A replay sends it to the command topic, by its key.
    const place = { topic: settings.topics[0], partition: -1, offset: count++ };
    await broker.publish({ ...kept, topic });

    const verdict = await ending.catch(() => undefined);
    if (!verdict || verdict.retryAfterMs !== undefined || succeeded(verdict.outcome)) return;
    const cause = needsDeadLetter(errorsOf(verdict.outcome)[0]) && deadLetterCause(verdict, undefined);
    if (!cause || !hasCause(cause)) return;
    const record: IncomingRecord = { ...kept, ...place, timestamp, headerCount: 0, size: kept.value.length };
    const [whole] = deadLetterForms(record, cause, settings.deadLetterTopic);
    if (whole) await broker.publish(whole);
  };
  const onRun = (run: unknown): void =>
    void keep(run as InPlaceRun).catch((error: unknown) =>
      settings.log.warn({ cause: messageOf(error) }, 'the console will not show a command that ran in place'),
    );
  inPlaceRuns.subscribe(onRun);
  return () => void inPlaceRuns.unsubscribe(onRun);
}
