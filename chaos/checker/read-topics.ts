import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { createInterface } from 'node:readline';
import type { Order } from '../order.js';
import type { CommandRecord, DeadLetter, Reply } from './history.js';

interface Cluster {
  readonly KAFKA_BROKERS: string;
}

/** A line of `kcat -J`. */
interface KcatRecord {
  readonly partition: number;
  readonly offset: number;
  readonly ts: number;
  /** Names and values in turn. */
  readonly headers?: readonly string[];
  readonly payload: string;
}

interface WireCommand {
  readonly id: string;
  readonly correlation_id: string;
  readonly reply_to: string;
  readonly data: unknown;
  readonly meta_data?: { readonly order: Order };
}

interface WireReply {
  readonly id: string;
  readonly correlation_id: string;
  readonly causation_id: string;
  readonly timestamp: string;
  readonly response: number;
  readonly data: { readonly run: string } | null;
  readonly errors: readonly { readonly title: string; readonly detail: string }[];
}

const READ_MS = 300_000;

/** Reads with kcat, so that not even the Kafka client is the product's. */
async function readTopic<Item>(cluster: Cluster, topic: string, parse: (record: KcatRecord) => Item): Promise<Item[]> {
  const args = ['-b', cluster.KAFKA_BROKERS, '-C', '-t', topic, '-o', 'beginning', '-e', '-q', '-J'];
  const kcat = spawn('kcat', args, { stdio: ['ignore', 'pipe', 'pipe'], timeout: READ_MS, killSignal: 'SIGKILL' });
  const lines: string[] = [];
  let complaint = '';
  createInterface(kcat.stdout).on('line', (line) => lines.push(line));
  kcat.stderr.on('data', (chunk: Buffer) => {
    complaint += chunk.toString();
  });
  const [code, signal] = (await once(kcat, 'close')) as [number | null, string | null];
  if (code !== 0) throw new Error(`kcat ended with ${signal ?? code} while reading ${topic}: ${complaint.trim()}`);
  return lines.map((line) => parse(JSON.parse(line) as KcatRecord));
}

export function readCommands(cluster: Cluster, topic: string): Promise<CommandRecord[]> {
  return readTopic(cluster, topic, ({ partition, offset, ts, payload }) => {
    const { id, correlation_id, reply_to, data, meta_data } = JSON.parse(payload) as WireCommand;
    const order = meta_data?.order ?? (data as Order);
    return { id, delivery: correlation_id, partition, offset, sentAt: ts, replyTo: reply_to, order };
  });
}

export function readReplies(cluster: Cluster, topic: string): Promise<Reply[]> {
  return readTopic(cluster, topic, ({ ts, payload }) => {
    const { id, correlation_id, causation_id, timestamp, response, data, errors } = JSON.parse(payload) as WireReply;
    return {
      id: causation_id,
      delivery: correlation_id,
      status: response,
      outcome: JSON.stringify({ response, data, errors, timestamp, id }),
      run: data?.run ?? errors.find(({ title }) => title.endsWith('.as_asked'))?.detail,
      decidedAt: Date.parse(timestamp),
      sentAt: ts,
    };
  });
}

export function readDeadLetters(cluster: Cluster, topic: string): Promise<DeadLetter[]> {
  return readTopic(cluster, topic, ({ headers = [], payload }) => {
    const { id, correlation_id } = JSON.parse(payload) as WireCommand;
    return { id, delivery: correlation_id, reason: headers[headers.indexOf('behest-reason') + 1] ?? '' };
  });
}
