import type { Range } from '../broker/admin-port.js';
import { isAvro } from '../codec/avro/frame.js';
import { type DeadLetter, readDeadLetter } from '../codec/dead-letter.js';
import { normalizeId } from '../protocol/command-id.js';
import { type Letter, letterOf } from './letter.js';
import { causeOfLetter } from './letter-cause.js';
import { type ScanOptions, scan } from './scan.js';
import type { Progress, ServiceConnections } from './service-connections.js';

/** A dead letter must fit every part that is given. */
export interface LetterFilter {
  /** Places, as in `0:17`, and commands' ids. It must have one of them. */
  readonly names?: readonly string[];
  readonly reason?: readonly string[];
  readonly request?: readonly string[];
  /** The id of a group of dead letters. */
  readonly group?: string;
  /** Epoch milliseconds. */
  readonly since?: number;
  readonly until?: number;
}

const PLACE = /^(\d+):(\d+)$/;

/** The part of the dead-letter topic, as it is now, that can hold what `filter` asks for. */
export async function letterRanges(
  connections: ServiceConnections,
  { names = [], since }: LetterFilter,
): Promise<Range[]> {
  const admin = await connections.brokerAdmin();
  const ranges = await connections.inTime('Kafka', admin.ranges(connections.settings.deadLetterTopic, since));
  const places = names.map((name) => PLACE.exec(name));
  if (places.length === 0 || places.includes(null)) return ranges;
  return ranges.flatMap((range) => {
    const offsets = places.filter((place) => Number(place?.[1]) === range.partition).map((place) => Number(place?.[2]));
    const [from, to] = [Math.max(range.from, Math.min(...offsets)), Math.min(range.to, Math.max(...offsets) + 1)];
    return from < to ? [{ ...range, from, to }] : [];
  });
}

/**
 * The dead letters that fit, a page at a time, in the order of the topic. With `onUnreadable` it also goes on while the
 * schema registry is away, and gives letters in Avro without their commands.
 */
export async function* findLetters(
  connections: ServiceConnections,
  ranges: readonly Range[],
  { names = [], reason, request, group, since = -Infinity, until = Infinity }: LetterFilter,
  progress: Progress,
  options: ScanOptions = {},
): AsyncGenerator<Letter[]> {
  const places = new Set(names.filter((name) => PLACE.test(name)));
  const ids = new Set(names.filter((name) => !PLACE.test(name)).map((id) => normalizeId(id.trim())));
  const reasons = reason?.map((name) => name.toLowerCase());
  let strays = 0;
  let isRegistryAway = false;
  const read = async ({ original }: DeadLetter): Promise<Letter['command']> => {
    try {
      return isRegistryAway && isAvro(original) ? undefined : await connections.read(original);
    } catch (error) {
      if (!options.onUnreadable) throw error;
      options.onUnreadable(error);
      isRegistryAway = true;
      return undefined;
    }
  };
  for await (const records of scan(connections, ranges, progress, options)) {
    const letters: Letter[] = [];
    for (const record of records) {
      const dead = readDeadLetter(record);
      if (!dead) strays++;
      if (!dead || dead.failedAt < since || dead.failedAt > until) continue;
      if (reasons && !reasons.includes(dead.reason.toLowerCase())) continue;
      const letter = letterOf(connections, dead, await read(dead));
      const named = names.length === 0 || places.has(letter.place) || ids.has(normalizeId(letter.id ?? ''));
      if (!named || request?.includes(letter.request ?? '') === false) continue;
      if (group === undefined || causeOfLetter(letter).group === group) letters.push(letter);
    }
    if (letters.length > 0) yield letters;
  }
  if (strays > 0) {
    const { log, deadLetterTopic: topic } = connections.settings;
    log.warn(
      { topic, records: strays },
      'passed over records that are no dead letters, or are past BEHEST_MAX_HEADERS',
    );
  }
}
