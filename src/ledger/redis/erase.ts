import { Redis } from 'ioredis';

/** Deletes every key of a test's namespace, whose name must have no character that is special in a pattern. */
export async function eraseLedger(url: string, namespace: string): Promise<void> {
  const redis = new Redis(url, { lazyConnect: true, protocol: 2, retryStrategy: () => null }).on('error', () => {});
  try {
    await redis.connect();
    for await (const keys of redis.scanStream({ match: `${namespace}:*`, count: 10_000 })) {
      if (keys.length > 0) await redis.unlink(keys);
    }
  } finally {
    redis.disconnect();
  }
}
