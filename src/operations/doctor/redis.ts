import { infoField } from '../../ledger/redis/durability.js';
import { messageOf } from '../../protocol/text.js';
import { findRedisLoss, LOSS_REMEDY } from '../redis-loss.js';
import type { ServiceConnections } from '../service-connections.js';
import { type CheckResult, Examination, type Finding, fail, ok, warn } from './finding.js';
import { judgeParkingRights } from './parking.js';

type Field = (name: string) => string | undefined;

const NEARLY_FULL = 0.9;

function judgePersistence(field: Field): CheckResult {
  if (field('aof_enabled') !== '1')
    return fail('no append-only file: a restart forgets ids and unique values', 'Set appendonly yes');
  if (field('aof_last_write_status') === 'err') return fail('its append-only file cannot be written', 'Check its disk');
  return ok('appendonly yes');
}

function judgeEviction(field: Field): CheckResult {
  const found = `maxmemory-policy ${field('maxmemory_policy')}`;
  if (field('maxmemory_policy') === 'noeviction') return ok(found);
  return fail(`${found}: when it is full, it drops ids and unique values`, 'Set maxmemory-policy noeviction');
}

function judgeMemory(field: Field): CheckResult {
  const [used, most] = [Number(field('used_memory')), Number(field('maxmemory'))];
  if (!most) return ok(`${field('used_memory_human')} used, with no limit`);
  const found = `${field('used_memory_human')} of ${field('maxmemory_human')} used`;
  if (used < most * NEARLY_FULL) return ok(found);
  return (used < most ? warn : fail)(
    `${found}: when it is full, workers wait`,
    'Raise maxmemory, or lower BEHEST_RETENTION_MS',
  );
}

function judgeRole(field: Field): CheckResult {
  if (field('role') === 'master') return ok('a primary');
  return fail('a replica, which takes no writes', 'Point REDIS_URL at the primary');
}

const BY_INFO = { role: judgeRole, persistence: judgePersistence, eviction: judgeEviction, memory: judgeMemory };

/** A Cluster is as safe as the least safe of its primaries. */
function worst(verdicts: readonly CheckResult[]): CheckResult {
  const at = (level: CheckResult['level']): CheckResult | undefined =>
    verdicts.find((result) => result.level === level);
  return (
    at('fail') ?? at('warn') ?? at('ok') ?? warn('it does not tell this user', "Check it in the server's settings")
  );
}

async function judgeData(connections: ServiceConnections): Promise<CheckResult> {
  const { loss, isSure } = await findRedisLoss(connections);
  if (loss) return fail(loss, LOSS_REMEDY);
  if (isSure) return ok('no sign of lost data');
  return warn(
    "no worker has recorded a loss, but the group's offsets could not be compared",
    'See the checks of Kafka',
  );
}

export async function examineRedis(connections: ServiceConnections): Promise<Finding[]> {
  const exam = new Examination(connections, 'Redis');
  const reached = await exam.run('connection', "Set REDIS_URL and BEHEST_REDIS_* as the workers' are", async () => {
    await connections.redis();
    return ok(`${new URL(connections.settings.redisUrl).host}, which runs scripts`);
  });
  if (!reached) return exam.findings;
  const redis = await connections.redis();
  // Hosted services and ACLs often forbid these commands.
  const ask = (command: string, ...args: string[]): Promise<unknown[]> =>
    connections.inTime('Redis', redis.askPrimaries(command, ...args)).catch(() => []);

  const infos = (await ask('INFO')) as string[];
  for (const [check, judge] of Object.entries(BY_INFO)) {
    const verdicts = infos.map((info) => judge((name) => infoField(info, name)));
    exam.note(check, worst(verdicts));
  }
  const syncs = ((await ask('CONFIG', 'GET', 'appendfsync')) as string[][]).map(([, policy]) =>
    policy === 'always'
      ? ok('appendfsync always')
      : warn(`appendfsync ${policy}: a machine that fails loses its last writes`, 'Set appendfsync always'),
  );
  exam.note('fsync', worst(syncs));
  await exam.compareClocks(async () =>
    ((await ask('TIME')) as string[][]).map(([seconds, micros]) => Number(seconds) * 1000 + Number(micros) / 1000),
  );
  await exam.run('parking', 'Check that it is healthy', () => judgeParkingRights(connections));
  exam.note('data', await judgeData(connections).catch((error) => fail(messageOf(error), 'Check that it is healthy')));
  return exam.findings;
}
