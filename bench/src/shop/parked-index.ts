import type { Rig } from '../rig.js';

/** The sorted sets of a running worker, as docs/reference/redis.md names them. Call it while Redis is nearly empty. */
export async function findIndexes({ redis }: Rig, namespace: string): Promise<string[]> {
  const keys = await redis.keys(`*${namespace}:1:{parked.*}`);
  if (keys.length === 0) throw new Error('the worker has made no index of parked commands');
  return keys;
}

/** A command is in the index only once the parking topic has it. */
export async function countParked({ redis }: Rig, indexes: readonly string[]): Promise<number> {
  const counts = await Promise.all(indexes.map((key) => redis.zlexcount(key, '[w', '(x')));
  return counts.reduce((sum, count) => sum + count, 0);
}
