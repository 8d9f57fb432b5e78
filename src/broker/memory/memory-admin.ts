import type { BrokerAdmin, GroupDescription } from '../admin-port.js';
import type { Broker } from '../port.js';
import type { MemoryPartition } from './memory-feed.js';

const PAGE_BYTES = 256 * 1024;

export function memoryAdmin(
  broker: Pick<Broker, 'read'>,
  topics: ReadonlyMap<string, readonly MemoryPartition[]>,
  membersOf: (group: string) => GroupDescription['members'],
): BrokerAdmin {
  const offsets = async (topic: string, at: 'start' | 'end' | number): Promise<number[]> => {
    const partitions = topics.get(topic);
    if (!partitions) throw new Error(`there is no topic ${topic}: start a worker to create it`);
    return partitions.map(({ records }) =>
      at === 'start' ? 0 : at === 'end' ? records.length : records.findIndex(({ timestamp }) => timestamp >= at),
    );
  };
  return {
    partitions: async (topic) => topics.get(topic)?.length ?? 'missing',
    mayRead: async () => true,
    offsets,
    async ranges(topic, since) {
      const [starts, ends] = await Promise.all([offsets(topic, since ?? 'start'), offsets(topic, 'end')]);
      return ends.map((to, partition) => {
        const from = starts[partition] ?? -1;
        return { topic, partition, from: from < 0 ? to : from, to };
      });
    },
    async *read(range, limits, onPassed, signal) {
      for (let from = range.from; from < range.to; ) {
        const { records, next, end } = await broker.read(range, from, PAGE_BYTES, limits);
        signal?.throwIfAborted();
        yield records.filter(({ offset }) => offset < range.to);
        onPassed(Math.min(next, range.to) - from);
        from = next < end ? next : range.to;
      }
    },
    async group(name) {
      const members = membersOf(name);
      return { state: members.length > 0 ? 'Stable' : 'Empty', members };
    },
    committed: async (group, places) =>
      places.map(({ topic, partition }) => topics.get(topic)?.[partition]?.committed.get(group)),
  };
}
