import { keyDigest, nameOf, type ParkedEntry, type Position } from './entry.js';
import { PLACES, placeOf, readPlace } from './index-layout.js';
import type { LoadedCommand } from './parked-index.js';
import type { ParkedLog } from './parked-log.js';
import type { ParkedCommand } from './record.js';

/*
 * A delayed command gets its place in its key's order only when it falls due, and its record does not have that place.
 * It may still be running when its partition goes to another worker, which must then keep the key's later commands
 * behind it. So its owner notes the place in the index before it starts, and the next owner parks it behind its key.
 */

const MOST_AT_ONCE = 500;

/** Resolves when any later owner will find these places. It closes the log if there is a later owner already. */
export async function notePlaces(log: ParkedLog, places: readonly (readonly [ParkedEntry, Position])[]): Promise<void> {
  try {
    await log.read([], { add: places.map(([{ name }, position]) => placeOf(name, position)) });
  } catch (error) {
    log.close(error);
  }
}

async function parkBehindKey(
  log: ParkedLog,
  { entry, command, record }: LoadedCommand,
  place: Position,
): Promise<void> {
  const key = keyDigest(record.key?.toString('latin1') ?? '');
  // The tombstone for a record that a replaced owner wrote late must not have this one's name.
  const parkedAt = Math.max(Date.now(), entry.parkedAt + 1);
  const name = nameOf({ ...entry, reason: 'key', key, offset: place.offset, tie: place.tie, parkedAt });
  // With the epoch that it was read with, the new record would count as written late.
  const { epoch: _, ...kept }: ParkedCommand & { epoch?: number } = command;
  // It keeps its generation, so the mark on its id holds for it, whoever has the id now.
  await log.put({ ...kept, name }, record, async () => {});
  await log.end(command);
}

/** For a new owner, before it starts anything. */
export async function restorePlaces(log: ParkedLog): Promise<void> {
  for (;;) {
    const [members = []] = await log.read([{ ...PLACES, limit: MOST_AT_ONCE }]);
    if (members.length === 0) return;
    const places = new Map(members.map(readPlace).map((place) => [place.name, place]));
    const entries = (await log.findIndexed([...places.keys()])).filter((entry) => entry !== undefined);
    const loaded = (await log.index.load(entries)).filter((found) => found !== undefined);
    await Promise.all(loaded.map((found) => parkBehindKey(log, found, places.get(found.entry.name) as Position)));
    await log.index.call({ remove: members });
  }
}
