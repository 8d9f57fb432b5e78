import { byTopic, listOffsets, READ_COMMITTED } from './api.js';
import type { Connection } from './connection.js';

export interface Place {
  readonly topic: string;
  readonly partition: number;
}

/** Each place with its offset at `timestamp`. The connection must be to their leader. */
export async function offsetsAt<Item extends Place>(
  connection: Connection,
  places: readonly Item[],
  timestamp: number,
): Promise<[Item, number][]> {
  const topics = byTopic(places, () => ({ timestamp }));
  const { responses } = await connection.send(listOffsets({ isolationLevel: READ_COMMITTED, topics }));
  return places.map((place) => {
    const found = responses
      .find(({ topic }) => topic === place.topic)
      ?.partitions.find(({ partition }) => partition === place.partition);
    if (!found) throw new Error(`Kafka gave no offset for ${place.topic} partition ${place.partition}`);
    return [place, Number(found.offset)];
  });
}
