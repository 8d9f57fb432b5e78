import type { Broker, IncomingRecord, Page, ReadLimits } from '../broker/port.js';
import type { SetAnswer, SetCall, SortedSets } from '../ledger/sorted-sets.js';
import { MIB } from '../settings/limits.js';
import { lineText, type ParkedEntry } from './entry.js';
import { alarmOf, ENTRIES, entriesAfter, indexKey, indexName, readEntry } from './index-layout.js';
import { originalOf, type ParkedCommand, parkingPartitionOf, readParkingRecord } from './record.js';

/** Where a service parks. */
export interface ParkingStores {
  readonly broker: Pick<Broker, 'read' | 'publish'>;
  readonly sets: SortedSets;
  readonly namespace: string;
  readonly parkingTopic: string;
  readonly limits: ReadLimits;
}

export interface LoadedCommand {
  readonly entry: ParkedEntry;
  readonly command: ParkedCommand;
  /** As it was on the command topic. */
  readonly record: IncomingRecord;
}

export const PAST_THE_END = Number.MAX_SAFE_INTEGER;

const LINE_SCAN = 100;
/** Records this close together are fetched in one read. */
const NEAR = 64;

/** Has the owner of an index bring an entry back at `time`, whatever it waits for. Nothing happens if it has gone. */
export async function wake(
  { sets, namespace }: Pick<ParkingStores, 'sets' | 'namespace'>,
  { index, name }: { readonly index: string; readonly name: string },
  time: number,
): Promise<void> {
  await sets.call(indexKey(namespace, index), { add: [alarmOf(name, time)] });
}

/** The parked commands of one command partition, as its owner or an operator reads them. */
export class ParkedIndex {
  readonly topic: string;
  readonly partition: number;
  readonly name: string;
  readonly stores: ParkingStores;
  readonly #key: string;

  constructor(stores: ParkingStores, topic: string, partition: number) {
    this.stores = stores;
    this.topic = topic;
    this.partition = partition;
    this.name = indexName(topic, partition);
    this.#key = indexKey(stores.namespace, this.name);
  }

  call(call: SetCall): Promise<SetAnswer> {
    return this.stores.sets.call(this.#key, call);
  }

  /** From its partition of the parking topic, which other command topics share. */
  page(offset: number, bytes: number): Promise<Page> {
    const { broker, parkingTopic: topic, limits } = this.stores;
    const withOwnHeader = { ...limits, maxHeaders: limits.maxHeaders + 1 };
    return broker.read({ topic, partition: parkingPartitionOf(this.partition) }, offset, bytes, withOwnHeader);
  }

  /** The offset after the command partition's last record. */
  async commandsEnd(): Promise<number> {
    const { topic, partition, stores } = this;
    return (await stores.broker.read({ topic, partition }, PAST_THE_END, 0, stores.limits)).end;
  }

  /** The first entry of each line. */
  async *lines(): AsyncGenerator<ParkedEntry> {
    for (let span = ENTRIES, last = ''; ; span = entriesAfter(last)) {
      const [members = []] = (await this.call({ read: [{ ...span, limit: LINE_SCAN }] })).read;
      for (const entry of members.map(readEntry)) {
        if (lineText(entry) === last) continue;
        last = lineText(entry);
        yield entry;
      }
      if (members.length < LINE_SCAN) return;
    }
  }

  /** In the order of `entries`. One whose record compaction has removed is undefined. */
  async load(entries: readonly ParkedEntry[]): Promise<(LoadedCommand | undefined)[]> {
    const runs: ParkedEntry[][] = [];
    for (const entry of entries.toSorted((one, other) => one.at - other.at)) {
      const run = runs.at(-1);
      if (run && entry.at - (run.at(-1) as ParkedEntry).at <= NEAR) run.push(entry);
      else runs.push([entry]);
    }
    const found = new Map<ParkedEntry, LoadedCommand>();
    await Promise.all(runs.map((run) => this.#loadRun(run, found)));
    return entries.map((entry) => found.get(entry));
  }

  async #loadRun(run: readonly ParkedEntry[], found: Map<ParkedEntry, LoadedCommand>): Promise<void> {
    const last = run.at(-1) as ParkedEntry;
    for (let rest = run, from = 0; rest[0]; ) {
      from = Math.max(from, rest[0].at);
      const page = await this.page(from, Math.min(MIB, 2 * (last.at - from) * last.bytes + 1));
      const records = new Map(page.records.map((record) => [record.offset, record]));
      for (const entry of rest) {
        const record = records.get(entry.at);
        const command = record && readParkingRecord(record);
        if (record && command?.kind === 'command' && command.name === entry.name)
          found.set(entry, { entry, command, record: originalOf(record, this.topic, command) });
      }
      if (page.next >= page.end) return;
      from = page.next;
      rest = rest.filter(({ at }) => at >= page.next);
    }
  }
}
