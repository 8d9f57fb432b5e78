import type { Range } from '../broker/admin-port.js';
import { type DeadLetter, readDeadLetter } from '../codec/dead-letter.js';
import type { Undecodable } from '../codec/json/command-record.js';
import { normalizeId } from '../protocol/command-id.js';
import type { Envelope } from '../protocol/envelope.js';
import type { Mask } from '../protocol/mask.js';
import { causeOfLetter } from './letter-cause.js';
import { maskOf } from './masking.js';
import { scan } from './scan.js';
import type { Progress, ServiceConnections } from './service-connections.js';

/** A dead letter, with its command as today's code and settings read it. */
export interface Letter extends DeadLetter {
  readonly command: Envelope | Undecodable | undefined;
  /** Each is undefined if it cannot be read. */
  readonly id: string | undefined;
  readonly request: string | undefined;
  /** For showing it. `command` and `original` have the real data, which a replay sends. */
  readonly mask: Mask;
}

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

export async function letterOf(connections: ServiceConnections, letter: DeadLetter): Promise<Letter> {
  const command = await connections.read(letter.original);
  const mask = maskOf(connections.service, command && !('errors' in command) ? command : undefined);
  if (!command || 'errors' in command) return { ...letter, command, mask, id: command?.sender?.id, request: undefined };
  return { ...letter, command, mask, id: command.id, request: command.request };
}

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

/** The dead letters that fit, a page at a time, in the order of the topic. */
export async function* findLetters(
  connections: ServiceConnections,
  ranges: readonly Range[],
  { names = [], reason, request, group, since = -Infinity, until = Infinity }: LetterFilter,
  progress: Progress,
  signal?: AbortSignal,
): AsyncGenerator<Letter[]> {
  const places = new Set(names.filter((name) => PLACE.test(name)));
  const ids = new Set(names.filter((name) => !PLACE.test(name)).map((id) => normalizeId(id.trim())));
  const reasons = reason?.map((name) => name.toLowerCase());
  let strays = 0;
  for await (const records of scan(connections, ranges, progress, { signal })) {
    const letters: Letter[] = [];
    for (const record of records) {
      const dead = readDeadLetter(record);
      if (!dead) strays++;
      if (!dead || dead.failedAt < since || dead.failedAt > until) continue;
      if (reasons && !reasons.includes(dead.reason.toLowerCase())) continue;
      const letter = await letterOf(connections, dead);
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
