import type { PartialAddress } from '../../../protocol/address.js';
import { namespaceOf } from '../../../protocol/topics.js';
import { complain } from '../../output/print.js';
import { announcedFor, findDev } from './find-dev.js';

export interface DestinationFlags {
  readonly to?: PartialAddress;
  readonly url?: string;
  readonly topic?: string;
  readonly replyTopic?: string;
  readonly wait: boolean;
  readonly format?: 'json' | 'avro';
}

/** Without a `url`, commands go through Kafka. */
export interface Destination {
  readonly to: PartialAddress;
  readonly url?: string;
  /** For when it is out of reach. It is set if nobody chose Kafka, which is only the last resort. */
  readonly advice?: string;
}

/** The first flag that only Kafka can obey. */
function kafkaFlagIn({ topic, format, replyTopic, wait }: DestinationFlags): string | undefined {
  if (topic !== undefined) return '--topic';
  if (format === 'avro') return '--format avro';
  return replyTopic !== undefined && wait ? '--reply-topic' : undefined;
}

/** Where the commands go: to `--url`, to Kafka if a flag or a variable asks for it, or else to a running `behest dev`. */
export async function destinationOf(flags: DestinationFlags): Promise<Destination> {
  const { to, url } = flags;
  const kafkaFlag = kafkaFlagIn(flags);
  if (url !== undefined && kafkaFlag) throw new Error(`${kafkaFlag} is for Kafka, so it cannot go with --url`);
  const asksForKafka = kafkaFlag ?? (to && process.env.KAFKA_BROKERS?.trim() ? 'KAFKA_BROKERS' : undefined);
  const dev = url === undefined && !asksForKafka ? await findDev(to) : undefined;
  if (dev) {
    complain(`sending to ${namespaceOf(dev.identity)} in behest dev`);
    return { to: to ?? dev.identity, url: dev.url };
  }
  if (!to) {
    const reason = url === undefined && !kafkaFlag ? ', or start behest dev in this project' : '';
    throw new Error(`name the service with --to <domain.context>${reason}`);
  }
  if (url === undefined && asksForKafka && announcedFor(to).length > 0) {
    complain(`sending through Kafka, and not straight to behest dev, because ${asksForKafka} is set`);
  }
  if (url !== undefined || asksForKafka) return { to, url };
  return { to, advice: `No behest dev runs ${namespaceOf(to)} in this project either` };
}
