import type { ServiceConnections } from './service-connections.js';
import { timeText } from './time-text.js';

/** Sums of offsets at one moment. A rate is the difference between two samples. */
export interface Sample {
  readonly time: string;
  /** The ends of the command topics. */
  readonly received: number;
  /** The group's commits. This and the lag are null for a moment in the past, of which Kafka knows only the arrivals. */
  readonly handled: number | null;
  readonly lag: number | null;
}

const PAST_SAMPLES = 30;

const sum = (numbers: readonly number[]): number => numbers.reduce((total, number) => total + number, 0);

/** A sum that lacked a partition would show as a fall and then a leap. */
async function offsetsOf(connections: ServiceConnections, at: 'start' | 'end' | number): Promise<number[][]> {
  const admin = await connections.brokerAdmin();
  const ofTopic = async (topic: string): Promise<number[]> =>
    (await admin.offsets(topic, at)).map((offset, partition) => {
      if (offset === undefined) throw new Error(`${topic} partition ${partition} has no leader`);
      return offset;
    });
  return Promise.all(connections.settings.topics.map(ofTopic));
}

/** Oldest first, from `pastMs` ago until now. It asks only Kafka, so it costs a worker nothing. */
export async function readSamples(connections: ServiceConnections, pastMs = 0): Promise<Sample[]> {
  const { namespace, topics } = connections.settings;
  const starts = await offsetsOf(connections, 'start');
  const places = topics.flatMap((topic, at) => (starts[at] ?? []).map((_, partition) => ({ topic, partition })));
  // Before the ends, so that no commit is past its end.
  const commits = await (await connections.brokerAdmin()).committed(namespace, places);
  const ends = (await offsetsOf(connections, 'end')).flat();
  const now = Date.now();
  const received = sum(ends);
  const handled = sum(starts.flat().map((start, at) => Math.max(start, commits[at] ?? 0)));

  const pastSample = async (_: unknown, step: number): Promise<Sample> => {
    const time = Math.round(now - pastMs * (1 - step / PAST_SAMPLES));
    const offsets = (await offsetsOf(connections, time)).flat();
    const then = ends.map((end, at) => ((offsets[at] ?? -1) < 0 ? end : Math.min(end, offsets[at] as number)));
    return { time: timeText(time), received: sum(then), handled: null, lag: null };
  };
  const past = await Promise.all(Array.from({ length: pastMs > 0 ? PAST_SAMPLES : 0 }, pastSample));
  return [...past, { time: timeText(now), received, handled, lag: Math.max(0, received - handled) }];
}
