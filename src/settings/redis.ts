import { readCertificates } from './certificates.js';
import { address, credential } from './network.js';
import { flag, type Kind, listOf, readSetting, whole } from './read.js';
import type { RedisTarget } from './redis-target.js';

/** Each option wins over its variable: `BEHEST_` and its name, as in `BEHEST_REDIS_SENTINELS`. */
export interface RedisOptions {
  /**
   * The certificate authorities to trust for a `rediss://` URL: PEM text, or the path of a file. Default: Node's own.
   */
  readonly redisCa?: string;
  /** A client certificate, for a Redis that asks for one: PEM text, or the path of a file. */
  readonly redisCert?: string;
  /** The private key of `redisCert`: PEM text, or the path of a file. */
  readonly redisKey?: string;
  /**
   * The `host:port` addresses of Redis Sentinels. The host in `redisUrl` is then the name under which they know the
   * primary. Default: no Sentinels.
   */
  readonly redisSentinels?: string | readonly string[];
  /** The user name for Sentinels that have users of their own. Default: their default user. */
  readonly redisSentinelUsername?: string;
  /** The password for Sentinels that ask for one. They are never sent the password in `redisUrl`. */
  readonly redisSentinelPassword?: string;
  /**
   * True if `redisUrl` leads to a node of a Redis Cluster. In place of true, you can list the `host:port` addresses of
   * more of its nodes. Default: false.
   */
  readonly redisCluster?: boolean | string | readonly string[];
  /**
   * How many Redis replicas must confirm an outcome and its claims before the reply is sent, so that a failover does
   * not lose them. While fewer confirm, the worker waits as in an outage. Default: 0, which waits for none.
   */
  readonly redisReplicas?: number;
  /**
   * True makes commands that claim unique values wait after Redis has lost data, until an operator runs
   * `behest redis clear-loss`. Default: false, so they run and may get a value that was already taken.
   */
  readonly redisHoldClaimsAfterLoss?: boolean;
}

export const REDIS_OPTIONS = [
  'redisCa',
  'redisCert',
  'redisKey',
  'redisSentinels',
  'redisSentinelUsername',
  'redisSentinelPassword',
  'redisCluster',
  'redisReplicas',
  'redisHoldClaimsAfterLoss',
] as const satisfies readonly (keyof RedisOptions)[];

const addresses = listOf(address);
const flagOrNodes: Kind<boolean | readonly string[]> = {
  rule: `true, false or ${addresses.rule}`,
  parse: (given) => flag.parse(given) ?? addresses.parse(given),
};

function readSentinels(options: RedisOptions): RedisTarget['sentinels'] {
  const listed = readSetting(options, 'redisSentinels', addresses);
  const username = readSetting(options, 'redisSentinelUsername', credential);
  const password = readSetting(options, 'redisSentinelPassword', credential);
  if (username && !password) throw new TypeError('BEHEST_REDIS_SENTINEL_USERNAME needs BEHEST_REDIS_SENTINEL_PASSWORD');
  if (password && !listed) throw new TypeError('BEHEST_REDIS_SENTINEL_PASSWORD needs BEHEST_REDIS_SENTINELS');
  return listed && { addresses: listed, username, password };
}

function isEncoded(text: string): boolean {
  try {
    decodeURIComponent(text);
    return true;
  } catch {
    return false;
  }
}

export function readRedisTarget(options: RedisOptions, url: string): RedisTarget {
  const { protocol, port, pathname, username, password } = new URL(url);
  if (![username, password].every(isEncoded))
    throw new TypeError('write each % in the user and password of REDIS_URL as %25');
  const certificates = readCertificates(options, 'redis');
  const sentinels = readSentinels(options);
  const nodes = readSetting(options, 'redisCluster', flagOrNodes);
  const cluster = nodes === true ? [] : nodes || undefined;
  if (certificates && protocol !== 'rediss:') {
    throw new TypeError('a certificate for Redis is set, but REDIS_URL does not ask for TLS: start it with rediss://');
  }
  if (sentinels && cluster) throw new TypeError('set BEHEST_REDIS_SENTINELS or BEHEST_REDIS_CLUSTER, but not both');
  if (sentinels && port !== '') {
    throw new TypeError(
      "with BEHEST_REDIS_SENTINELS, REDIS_URL must have the primary's name in place of a host and port, as in " +
        'redis://user:password@mymaster',
    );
  }
  if (cluster && !/^\/?0?$/.test(pathname)) {
    throw new TypeError('a Redis Cluster has only database 0: take the database out of REDIS_URL');
  }
  const replicas = readSetting(options, 'redisReplicas', whole(0, 100));
  const holdClaims = readSetting(options, 'redisHoldClaimsAfterLoss', flag);
  return { url, certificates, sentinels, cluster, replicas, holdClaims };
}
