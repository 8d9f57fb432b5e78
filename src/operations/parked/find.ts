import type { Span } from '../../ledger/sorted-sets.js';
import { groupText, type ParkedEntry, REASONS, requestDigest } from '../../parking/entry.js';
import { entriesOf, readEntry } from '../../parking/index-layout.js';
import type { LoadedCommand, ParkedIndex } from '../../parking/parked-index.js';
import type { Reason } from '../../parking/wait.js';
import { MIB } from '../../settings/limits.js';
import { tenantIn } from '../../sourcing/tenant.js';
import { recordOf } from '../command-status.js';
import type { ServiceConnections } from '../service-connections.js';

export interface ParkedFilter {
  /** Commands' ids. With none, all that fit the rest. */
  readonly ids?: readonly string[];
  readonly request?: readonly string[];
  readonly reason?: readonly Reason[];
  readonly tenant?: string;
  /** Leaves out those that were parked after this time. */
  readonly parkedBy?: number;
}

export interface FoundCommand extends LoadedCommand {
  readonly index: ParkedIndex;
}

interface Placed {
  readonly index: ParkedIndex;
  readonly entry: ParkedEntry;
}

/** What is in memory at a time: so many entries of each index, and a page of commands. */
const ENTRIES_AT_ONCE = 500;
const PAGE_COMMANDS = 500;
const PAGE_BYTES = 8 * MIB;

/** The entries of all indexes within `span`, merged in the order of their names. */
async function* entriesWithin(indexes: readonly ParkedIndex[], span: Span): AsyncGenerator<Placed[]> {
  const cursors = indexes.map((index) => ({ index, from: span.from, more: true, held: [] as string[] }));
  const refill = async (cursor: (typeof cursors)[number]): Promise<void> => {
    const read = [{ from: cursor.from, to: span.to, limit: ENTRIES_AT_ONCE }];
    const [members = []] = (await cursor.index.call({ read })).read;
    cursor.held.push(...members);
    cursor.more = members.length === ENTRIES_AT_ONCE;
    cursor.from = `${members.at(-1)} `;
  };
  do {
    await Promise.all(cursors.filter(({ more, held }) => more && held.length < ENTRIES_AT_ONCE).map(refill));
    // Past this, an index may have entries that have not been read.
    const [bound = span.to] = cursors.flatMap(({ more, from }) => (more ? from : [])).sort();
    const ready = cursors.flatMap(({ index, held }) =>
      held.splice(0, held.findLastIndex((member) => member < bound) + 1).map((member) => ({ index, member })),
    );
    ready.sort((one, other) => (one.member < other.member ? -1 : 1));
    yield ready.map(({ index, member }) => ({ index, entry: readEntry(member) }));
  } while (cursors.some(({ more }) => more));
}

async function entriesWithIds(
  connections: ServiceConnections,
  indexes: readonly ParkedIndex[],
  { ids = [], tenant }: ParkedFilter,
): Promise<Placed[]> {
  if (connections.service.spec.tenant && tenant === undefined)
    throw new Error("an id is looked up under its command's tenant: add --tenant");
  const find = async (id: string): Promise<Placed[]> => {
    const record = await recordOf(connections, tenant ?? '', id);
    const mark = record?.state === 'reserved' ? record.parked : undefined;
    const index = indexes.find(({ name }) => name === mark?.index);
    if (!mark || !index) return [];
    const [members = []] = (await index.call({ read: [{ ...entriesOf(mark.name), limit: 1 }] })).read;
    return members.map((member) => ({ index, entry: readEntry(member) }));
  };
  return (await Promise.all([...new Set(ids)].map(find))).flat();
}

function* pagesOf(all: readonly Placed[]): Generator<Placed[]> {
  let page: Placed[] = [];
  let bytes = 0;
  for (const placed of all) {
    bytes += placed.entry.bytes;
    if (page.push(placed) < PAGE_COMMANDS && bytes < PAGE_BYTES) continue;
    yield page;
    [page, bytes] = [[], 0];
  }
  if (page.length > 0) yield page;
}

/** Leaves out those that have ended, and whose records Kafka has removed. */
async function load(page: readonly Placed[]): Promise<FoundCommand[]> {
  const found = new Map<ParkedEntry, FoundCommand>();
  const loadFrom = async (index: ParkedIndex): Promise<void> => {
    const entries = page.flatMap((placed) => (placed.index === index ? placed.entry : []));
    for (const loaded of await index.load(entries)) if (loaded) found.set(loaded.entry, { ...loaded, index });
  };
  await Promise.all([...new Set(page.map(({ index }) => index))].map(loadFrom));
  return page.flatMap(({ entry }) => found.get(entry) ?? []);
}

/**
 * The parked commands that fit, a page at a time: by reason and request, and within those by time. It takes no
 * snapshot, so a command that is parked again meanwhile can be missed or come twice.
 */
export async function* findParked(
  connections: ServiceConnections,
  indexes: readonly ParkedIndex[],
  filter: ParkedFilter,
): AsyncGenerator<FoundCommand[]> {
  const { ids = [], request: requests, tenant, parkedBy = Infinity } = filter;
  const reasons = REASONS.filter((reason) => filter.reason?.includes(reason) ?? true);
  if (tenant !== undefined) tenantIn(connections.service, tenant);
  const fits = ({ entry, command }: FoundCommand): boolean =>
    reasons.includes(entry.reason) &&
    entry.parkedAt <= parkedBy &&
    (requests?.includes(command.request) ?? true) &&
    (tenant === undefined || command.tenant === tenant);
  async function* loaded(entries: readonly Placed[]): AsyncGenerator<FoundCommand[]> {
    for (const page of pagesOf(entries)) yield (await connections.inTime('Kafka', load(page))).filter(fits);
  }
  if (ids.length > 0) return yield* loaded(await entriesWithIds(connections, indexes, filter));
  const digests = requests ? [...new Set(requests.map((request) => requestDigest(request)))] : [''];
  for (const span of reasons.flatMap((reason) => digests.map((digest) => entriesOf(groupText(reason, digest)))))
    for await (const entries of entriesWithin(indexes, span)) yield* loaded(entries);
}
