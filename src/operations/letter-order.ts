// Dead letters are not in the order of their commands. A 404 is dead-lettered ahead of its turn, a command that fails
// again gets a later one, and a key moves when the topic gains partitions. So a replay first reads them all, keeping a
// few numbers of each and none of its data, and then fetches them again in the order in which they must be sent.
import { createHash } from 'node:crypto';
import type { Range } from '../broker/admin-port.js';
import { readDeadLetter } from '../codec/dead-letter.js';
import { normalizeId } from '../protocol/command-id.js';
import { MIB } from '../settings/limits.js';
import { type Letter, letterOf } from './letter.js';
import { causeOfLetter } from './letter-cause.js';
import { findLetters, type LetterFilter } from './letters.js';
import { scan } from './scan.js';
import type { Progress, ServiceConnections } from './service-connections.js';

interface Slot {
  /** These two are its place in the dead-letter topic. */
  readonly partition: number;
  readonly offset: number;
  readonly bytes: number;
  /** Digests of its command's partition and key, and of its id. */
  readonly key: number;
  readonly id: number;
  /** The offset at which its command first came. */
  rank: number;
  /** False if it only tells the rank of a later dead letter of its command. */
  readonly wanted: boolean;
}

const FETCHED_LETTERS = 5000;
const FETCHED_BYTES = 8 * MIB;
const PAGE_LETTERS = 500;
/** Reading past so many records is cheaper than starting to read anew. */
const MAX_GAP = 2000;

const digestOf = (text: string): number => createHash('sha1').update(text).digest().readUIntBE(0, 6);

function slotOf({ place, original, id }: Letter, wanted: boolean): Slot {
  const [partition = 0, offset = 0] = place.split(':').map(Number);
  // A command without a key has no order to keep.
  const key = original.key ? `${original.topic} ${original.partition} ${original.key.toString('latin1')}` : place;
  const digests = { key: digestOf(key), id: digestOf(normalizeId(id ?? place)) };
  return { partition, offset, bytes: original.size, key: digests.key, id: digests.id, rank: original.offset, wanted };
}

/** The wanted slots in the order of the topic, except that each key's swap places until they are in their own order. */
function arranged(slots: Slot[]): Slot[] {
  let first: Slot | undefined;
  for (const slot of slots.toSorted((a, b) => a.key - b.key || a.id - b.id || a.rank - b.rank)) {
    if (first?.key === slot.key && first.id === slot.id) slot.rank = first.rank;
    else first = slot;
  }
  const wanted = slots.filter((slot) => slot.wanted);
  const places = [...wanted.keys()].sort((a, b) => (wanted[a] as Slot).key - (wanted[b] as Slot).key);
  for (const [at, slot] of wanted.toSorted((a, b) => a.key - b.key || a.rank - b.rank).entries())
    wanted[places[at] as number] = slot;
  return wanted;
}

function* batchesOf(slots: readonly Slot[]): Generator<Slot[]> {
  for (let from = 0, to = 0; from < slots.length; from = to) {
    for (let bytes = 0; to < slots.length && to - from < FETCHED_LETTERS && bytes < FETCHED_BYTES; to++)
      bytes += (slots[to] as Slot).bytes;
    yield slots.slice(from, to);
  }
}

/** The parts of `whole` that hold these slots. */
function rangesAround(slots: readonly Slot[], whole: readonly Range[]): Range[] {
  const ranges: Range[] = [];
  for (const { partition, offset } of slots.toSorted((a, b) => a.partition - b.partition || a.offset - b.offset)) {
    const last = ranges.at(-1);
    const from = last?.partition === partition && offset - last.to < MAX_GAP ? (ranges.pop() as Range).from : offset;
    ranges.push({ ...(whole.find((range) => range.partition === partition) as Range), from, to: offset + 1 });
  }
  return ranges;
}

async function fetchLetters(
  connections: ServiceConnections,
  whole: readonly Range[],
  slots: readonly Slot[],
  signal: AbortSignal | undefined,
): Promise<Letter[]> {
  const found = new Map<string, Letter | undefined>(slots.map((at) => [`${at.partition}:${at.offset}`, undefined]));
  for await (const records of scan(connections, rangesAround(slots, whole), () => {}, { signal })) {
    for (const record of records) {
      const dead = found.has(`${record.partition}:${record.offset}`) && readDeadLetter(record);
      if (dead) found.set(dead.place, letterOf(connections, dead, await connections.read(dead.original)));
    }
  }
  return [...found.values()].filter((letter) => letter !== undefined);
}

/** As `findLetters`, but each key's letters come in the order in which their commands were first sent. */
export async function* lettersInKeyOrder(
  connections: ServiceConnections,
  ranges: readonly Range[],
  { group, ...filter }: LetterFilter,
  progress: Progress,
  signal?: AbortSignal,
): AsyncGenerator<Letter[]> {
  const all: Slot[] = [];
  for await (const letters of findLetters(connections, ranges, filter, progress, { signal })) {
    for (const letter of letters) {
      const wanted = group === undefined || causeOfLetter(letter).group === group;
      if (wanted || letter.original.key) all.push(slotOf(letter, wanted));
    }
  }
  const slots = arranged(all.splice(0));
  let done = 0;
  for (const batch of batchesOf(slots)) {
    const letters = await fetchLetters(connections, ranges, batch, signal);
    // Kafka has deleted those that were not found.
    done += batch.length - letters.length;
    while (letters.length > 0) {
      signal?.throwIfAborted();
      const page = letters.splice(0, PAGE_LETTERS);
      yield page;
      done += page.length;
      progress('replaying the dead letters', done, slots.length);
    }
  }
}
