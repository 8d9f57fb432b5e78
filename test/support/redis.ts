// Redis as other programs see it.
import { Redis } from 'ioredis';

/** The server that all tests share. A test may touch only its own namespace there. */
export function sharedRedisUrl(): string {
  const url = process.env.REDIS_URL;
  if (!url) throw new Error('REDIS_URL is not set. Run the tests with: npm test');
  return url;
}

export async function withRedis<T>(url: string, work: (redis: Redis) => Promise<T>): Promise<T> {
  const redis = new Redis(url, { lazyConnect: true, protocol: 2, retryStrategy: () => null }).on('error', () => {});
  await redis.connect();
  return work(redis).finally(() => redis.disconnect());
}

export function keysOf(namespace: string, url = sharedRedisUrl()): Promise<string[]> {
  return withRedis(url, async (redis) => {
    const found = new Set<string>();
    for await (const keys of redis.scanStream({ match: `${namespace}:*`, count: 10_000 })) {
      for (const key of keys) found.add(key);
    }
    return [...found].sort();
  });
}

export async function deleteNamespace(namespace: string): Promise<void> {
  const keys = await keysOf(namespace);
  if (keys.length > 0) await withRedis(sharedRedisUrl(), (redis) => redis.unlink(keys));
}
