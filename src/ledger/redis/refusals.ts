import type { RedisTarget } from '../../settings/redis-target.js';
import { certificateRemedy } from '../../settings/tls.js';

const SENTINEL_LOGIN = 'check BEHEST_REDIS_SENTINEL_USERNAME and BEHEST_REDIS_SENTINEL_PASSWORD';
const NEEDS = 'check that the server runs Lua scripts, with the commands that docs/reference/connections.md lists';

/** Causes that trying again would not mend, each with its remedy. The first that fits counts. */
const REFUSALS: readonly (readonly [RegExp, string])[] = [
  [/^Sentinel .*(WRONGPASS|NOAUTH|NOPERM|ERR AUTH)/, SENTINEL_LOGIN],
  [/knows no primary named/, "put the primary's name in REDIS_URL, in place of a host"],
  [/^WAIT .*(NOPERM|ERR)/, 'give the user +wait, or unset BEHEST_REDIS_REPLICAS if this server has no WAIT'],
  [/^Sentinel .*unknown command/, 'check that BEHEST_REDIS_SENTINELS lists Sentinels'],
  [/cluster support disabled/, 'it is not a Cluster, so unset BEHEST_REDIS_CLUSTER'],
  [/^(CROSSSLOT|MOVED)/, 'it is a Cluster, so set BEHEST_REDIS_CLUSTER=true'],
  [/unknown command .cluster/i, 'it is not a Cluster, so unset BEHEST_REDIS_CLUSTER'],
  [/\bselect\b/i, 'take the database out of REDIS_URL, or give its user +select'],
  [
    /NOPERM|user executing the script|ACL failure/,
    'give the user in REDIS_URL the commands and keys that docs/reference/connections.md lists',
  ],
  [/WRONGPASS|NOAUTH|ERR AUTH|DB index|value is not an integer/, 'check the user, password and database in REDIS_URL'],
  [/unknown command|unsupported command|not supported|script attempted|user_script/i, NEEDS],
];

/** Answers of a Redis that cannot serve at present, and will by itself or once it has room. */
const PASSING =
  /\b(LOADING|BUSY|OOM|READONLY|MASTERDOWN|CLUSTERDOWN|TRYAGAIN|NOREPLICAS|MISCONF|UNBLOCKED)\b|max number of clients|with replica instances/;

export function isPassing(cause: string, { cluster }: RedisTarget): boolean {
  return PASSING.test(cause) || (cluster !== undefined && /\b(MOVED|ASK)\b/.test(cause));
}

/** What to do about an answer that is not passing, once the worker runs. */
export function remedyForFault(cause: string): string {
  if (cause.includes('WRONGTYPE')) return "something else has written one of the namespace's keys, so delete that key";
  return remedyForRefusal(cause) ?? NEEDS;
}

/** What to do, if a start that failed for this cause would fail again. */
export function remedyForRefusal(cause: string): string | undefined {
  return REFUSALS.find(([pattern]) => pattern.test(cause))?.[1] ?? certificateRemedy(cause, 'BEHEST_REDIS');
}

/** What to look at when Redis could not be reached in time. */
export function remedyForSilence(cause: string, { url, sentinels, cluster }: RedisTarget): string {
  if (cause.includes('replica')) return 'check that it is a primary with its replicas, or lower BEHEST_REDIS_REPLICAS';
  if (/MOVED|ASK/.test(cause) || (PASSING.test(cause) && !cause.includes('LOADING'))) return 'check that it is healthy';
  const more = sentinels ? ' and BEHEST_REDIS_SENTINELS' : cluster ? ' and BEHEST_REDIS_CLUSTER' : '';
  if (/ECONNREFUSED|ENOTFOUND|EAI_AGAIN|LOADING|no slot/.test(cause)) return `check REDIS_URL${more}`;
  const tls = url.startsWith('rediss:') ? 'has TLS on that port' : 'does not expect TLS, which needs rediss://';
  return `check REDIS_URL${more}, and that the server ${tls}`;
}
