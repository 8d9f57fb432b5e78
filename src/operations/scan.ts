import { type Range, sizeOf } from '../broker/admin-port.js';
import type { IncomingRecord } from '../broker/port.js';
import type { Progress, ServiceConnections } from './service-connections.js';

/** More than a worker adds to a dead letter, whose record may already have had as many as the limit allows. */
const ADDED_HEADERS = 32;

export interface ScanOptions {
  /** Without it, a range that cannot be read ends the scan. */
  readonly onUnreadable?: (error: unknown) => void;
  /** The scan then throws its reason. */
  readonly signal?: AbortSignal;
}

/** Reads ranges one after another, a page at a time. */
export async function* scan(
  connections: ServiceConnections,
  ranges: readonly Range[],
  progress: Progress,
  { onUnreadable, signal }: ScanOptions = {},
): AsyncGenerator<IncomingRecord[]> {
  const admin = await connections.brokerAdmin();
  const limits = {
    maxHeaders: connections.settings.maxHeaders + ADDED_HEADERS,
    maxBatchBytes: connections.settings.maxBatchBytes,
  };
  const total = sizeOf(ranges);
  let done = 0;
  for (const range of ranges) {
    const onPassed = (offsets: number): void => {
      done += offsets;
      progress(`reading ${range.topic}`, done, total);
    };
    try {
      yield* admin.read(range, limits, onPassed, signal);
      signal?.throwIfAborted();
    } catch (error) {
      if (!onUnreadable || signal?.aborted) throw error;
      onUnreadable(error);
    }
  }
}
