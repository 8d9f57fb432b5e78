import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { createInterface } from 'node:readline';
import type { Order } from '../order.js';
import type { CommandRecord, DeadLetter, ParkingRecord, Reply } from './history.js';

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
  readonly key: string;
  readonly payload: string;
}

interface WireCommand {
  readonly id: string;
  readonly correlation_id: string;
  readonly reply_to: string;
  readonly data: unknown;
  readonly meta_data?: { readonly order?: Order; readonly behest_run_at?: number };
}

interface WireReply {
  readonly id: string;
  readonly correlation_id: string;
  readonly causation_id: string;
  readonly timestamp: string;
  readonly response: number;
  readonly data: { readonly run?: string; readonly cancelled?: boolean } | null;
  readonly errors: readonly { readonly title: string; readonly detail: string }[];
}

const READ_MS = 300_000;

/** By the first letter of a parked command's name. */
const REASONS: Readonly<Record<string, string>> = {
  d: 'delayed',
  r: 'retry',
  l: 'later',
  u: 'unavailable',
  k: 'key',
  v: 'rival',
  c: 'duplicate',
  y: 'reply',
};

/** Reads with kcat, so that not even the Kafka client is the product's. */
async function readTopic<Item>(cluster: Cluster, topic: string, parse: (record: KcatRecord) => Item): Promise<Item[]> {
  const args = ['-b', cluster.KAFKA_BROKERS, '-C', '-t', topic, '-o', 'beginning', '-e', '-q', '-J'];
  const kcat = spawn('kcat', args, { stdio: ['ignore', 'pipe', 'pipe'], timeout: READ_MS, killSignal: 'SIGKILL' });
  const items: Item[] = [];
  let complaint = '';
  kcat.stderr.on('data', (chunk: Buffer) => {
    complaint += chunk.toString();
  });
  const closed = once(kcat, 'close');
  for await (const line of createInterface(kcat.stdout)) items.push(parse(JSON.parse(line) as KcatRecord));
  const [code, signal] = (await closed) as [number | null, string | null];
  if (code !== 0) throw new Error(`kcat ended with ${signal ?? code} while reading ${topic}: ${complaint.trim()}`);
  return items;
}

export function readCommands(cluster: Cluster, topic: string): Promise<CommandRecord[]> {
  return readTopic(cluster, topic, ({ partition, offset, ts, payload }) => {
    const { id, correlation_id, reply_to, data, meta_data } = JSON.parse(payload) as WireCommand;
    const order = meta_data?.order ?? (data as Order);
    const runAt = meta_data?.behest_run_at;
    return { id, delivery: correlation_id, partition, offset, sentAt: ts, replyTo: reply_to, order, runAt };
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
      cancelled: data?.cancelled,
      decidedAt: Date.parse(timestamp),
      sentAt: ts,
    };
  });
}

/** Without the notes, which are in partition 0. */
export async function readParked(cluster: Cluster, topic: string): Promise<ParkingRecord[]> {
  const records = await readTopic(cluster, topic, ({ partition, offset, key, headers = [], payload }) => {
    if (partition === 0) return [];
    const { kind, epoch, name = '' } = JSON.parse(headers[1] ?? '') as ParkingRecord & { name?: string };
    const record = { kind, epoch, partition, offset, key };
    if (kind !== 'command') return [record];
    return [{ ...record, id: (JSON.parse(payload) as WireCommand).id, reason: REASONS[name.charAt(0)] ?? name }];
  });
  return records.flat();
}

export function readDeadLetters(cluster: Cluster, topic: string): Promise<DeadLetter[]> {
  return readTopic(cluster, topic, ({ headers = [], payload }) => {
    const { id, correlation_id } = JSON.parse(payload) as WireCommand;
    return { id, delivery: correlation_id, reason: headers[headers.indexOf('behest-reason') + 1] ?? '' };
  });
}
