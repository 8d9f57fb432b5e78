import { Redis } from 'ioredis';
import { NAMESPACE } from '../deployment.js';

/** Gives the function that counts the entries of the workers' indexes. It only tells the harness when to stop waiting. */
export async function parkedCounter(redisUrl: string): Promise<() => Promise<number>> {
  const ask = async <Answer>(work: (redis: Redis) => Promise<Answer>): Promise<Answer> => {
    const redis = new Redis(redisUrl);
    return work(redis).finally(() => redis.disconnect());
  };
  const indexes = await ask(async (redis) => {
    const keys: string[] = [];
    const pages = redis.scanStream({ match: `${NAMESPACE}:1:{parked.*}`, type: 'zset', count: 20_000 });
    for await (const page of pages) keys.push(...(page as string[]));
    return keys;
  });
  return () =>
    ask(async (redis) => {
      const counts = await Promise.all(indexes.map((key) => redis.zlexcount(key, '[w', '(x')));
      return counts.reduce((sum, count) => sum + count, 0);
    });
}
